// The search boxes and menus above a list. Each keeps its value in the address.

import { fill, make } from "#console/dom.js";
import { failure } from "#console/parts.js";
import { recall, remember } from "#console/place.js";
import { searchText } from "#console/search-text.js";

const TYPING_PAUSE_MS = 200;

/**
 * @param {string} label
 * @param {string} placeholder
 * @param {() => unknown} onChange Runs once `text` is new.
 */
export async function searchBox(label, placeholder, onChange) {
  const value = await searchText(recall("search") ?? "");
  const box = make("input", { type: "search", ariaLabel: label, placeholder, value, autocomplete: "off", spellcheck: false });
  const problem = make("div", {});
  const search = { element: make("div", { className: "search" }, box, problem), text: value };

  /** @param {boolean} isPasted What is typed by hand stays in the box as it is, since it may be only half there. */
  async function apply(isPasted) {
    const typed = box.value;
    fill(problem);
    const text = await searchText(typed).catch((error) => fill(problem, failure(error, () => apply(isPasted))));
    if (text === undefined || !box.isConnected || box.value !== typed) return;
    if (isPasted) box.value = text;
    search.text = text;
    remember({ search: text || null });
    onChange();
  }

  let timer = 0;
  box.addEventListener("input", (event) => {
    const isPasted = event instanceof InputEvent && isPaste(event);
    clearTimeout(timer);
    timer = window.setTimeout(() => box.isConnected && apply(isPasted), isPasted ? 0 : TYPING_PAUSE_MS);
  });
  return search;
}

/**
 * @param {string} name Its parameter in the address.
 * @param {string} label
 * @param {[string, string][]} choices Each is a value and its text. The first is the default.
 * @param {() => unknown} onChange
 */
export function filterMenu(name, label, choices, onChange) {
  const options = choices.map(([value, text]) => make("option", { value, selected: value === recall(name) }, text));
  const menu = make("select", { ariaLabel: label }, ...options);
  menu.addEventListener("change", () => {
    remember({ [name]: menu.selectedIndex ? menu.value : null });
    onChange();
  });
  return menu;
}

/** For a page that is about to be built again with something new in its list, which a filter could hide. */
export function clearFilters() {
  remember({ search: null, status: null, scope: null });
}

/** @param {InputEvent} event */
function isPaste({ inputType, data, isComposing }) {
  return inputType.startsWith("insertFrom") || (!isComposing && (data?.length ?? 0) > 1);
}
