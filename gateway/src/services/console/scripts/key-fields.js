// The fields that creating and editing a key share.

import { field, menu } from "#console/dialog.js";
import { fill, make } from "#console/dom.js";

/** A box to tick for each scope. */
export function scopesField() {
  const boxes = make("div", { className: "scopes" });
  return {
    element: make("fieldset", {}, make("legend", {}, "Scopes"), boxes),

    /**
     * @param {string[]} scopes
     * @param {string[]} ticked
     */
    offer(scopes, ticked) {
      const box = (/** @type {string} */ value) => make("input", { type: "checkbox", value, checked: ticked.includes(value) });
      fill(boxes, ...scopes.map((scope) => make("label", { className: "tick" }, box(scope), scope)));
    },

    chosen() {
      const ticked = [...boxes.querySelectorAll("input")].filter((box) => box.checked);
      if (!ticked.length) throw new Error("Choose at least one scope.");
      return ticked.map((box) => box.value).sort();
    },
  };
}

/** @param {string} defaultText What it means to name no expiry. */
export function expiryField(defaultText) {
  const choice = menu([
    ["", defaultText],
    ["7d", "In 7 days"],
    ["30d", "In 30 days"],
    ["90d", "In 90 days"],
    ["365d", "In a year"],
    ["date", "On a date"],
    ["never", "Never"],
  ]);
  const date = make("input", { type: "date", ariaLabel: "Expiry date, in UTC", min: "2000-01-01", max: "2999-12-31", hidden: true });
  const offerDate = () => {
    date.required = choice.value === "date";
    date.hidden = !date.required;
    date.disabled = !date.required;
  };
  choice.addEventListener("change", offerDate);
  const element = field("Expires", choice);
  element.append(date);
  return {
    element,

    /** Goes back to the default. The choices are relative, so none of them can stand for a key's present expiry. */
    set() {
      choice.value = "";
      offerDate();
    },

    /** `undefined` for the default, which leaves the field out of a request. */
    chosen() {
      return date.required ? date.value : choice.value || undefined;
    },
  };
}
