// The inputs of the settings of an agent and of the organization.

/** @import { Input } from "#console/edit-form.js" */
import { field } from "#console/dialog.js";
import { fill, make } from "#console/dom.js";

/** Each is a number of one of the API's units. `short` ones are offered only to show a life that is set in them. */
const UNITS = [
  { text: "days", size: 1, unit: "d", most: 36_500 },
  { text: "hours", size: 1, unit: "h", most: 876_000 },
  { text: "weeks", size: 7, unit: "d", most: 5214 },
  { text: "months of 30 days", size: 30, unit: "d", most: 1216 },
  { text: "years of 365 days", size: 365, unit: "d", most: 100 },
  { text: "minutes", size: 1, unit: "m", most: 52_560_000, short: true },
  { text: "seconds", size: 1, unit: "s", most: 3_153_600_000, short: true },
];

/** @returns {Input} */
export function mfaField() {
  const box = make("input", { type: "checkbox" });
  return {
    element: make("label", { className: "tick" }, box, "Require a second factor (MFA) of people"),
    set: (isRequired) => (box.checked = isRequired),
    chosen: () => box.checked,
  };
}

/**
 * A number and a unit, since `6m` is minutes to the gateway and months to many people.
 * @returns {Input}
 */
export function lifeField() {
  const amount = make("input", { type: "number", name: "max_key_life", min: "1", placeholder: "No limit" });
  const units = make("select", { ariaLabel: "Unit of the life" });
  const chosenUnit = () => UNITS.find(({ text }) => text === units.value) ?? UNITS[0];
  const limitAmount = () => (amount.max = String(chosenUnit().most));
  units.addEventListener("change", limitAmount);
  const element = field("Longest key life", amount, "Leave it empty for no limit. Existing keys keep their expiry.");
  const pair = make("div", { className: "pair" });
  amount.replaceWith(pair);
  fill(pair, amount, units);
  return {
    element,

    /** @param {string | null} life */
    set(life) {
      const own = UNITS.find(({ unit }) => life?.endsWith(unit)) ?? UNITS[0];
      const offered = UNITS.filter((choice) => !choice.short || choice === own);
      fill(units, ...offered.map((choice) => make("option", { selected: choice === own }, choice.text)));
      amount.value = life?.slice(0, -1) ?? "";
      limitAmount();
    },

    chosen() {
      const { size, unit } = chosenUnit();
      return amount.value ? `${amount.valueAsNumber * size}${unit}` : null;
    },
  };
}

/**
 * @param {string} help
 * @returns {Input}
 */
export function addressesField(help) {
  const box = make("textarea", { name: "allow_from", rows: 5, spellcheck: false });
  return {
    element: field("Allowed addresses", box, `One address or network, such as 10.0.0.0/8, on each line. ${help}`),
    set: (networks) => (box.value = networks?.join("\n") ?? ""),
    chosen: () => box.value.match(/[^\s,;]+/g),
  };
}
