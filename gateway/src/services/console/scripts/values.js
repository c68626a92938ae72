// The fields of keys, agents and organizations, under the names and in the words that the forms use.

/** @import { Content } from "#console/dom.js" */
import { make } from "#console/dom.js";
import { clockTime, lifeInWords } from "#console/format.js";
import { keyLink } from "#console/links.js";
import { code, codeList, userText } from "#console/parts.js";

/** @type {Record<string, { label: string, show: (value: any, other: any) => Content } | undefined>} */
const FIELDS = {
  scopes: { label: "Scopes", show: markedList },
  expires_at: { label: "Expires", show: (time) => (time ? make("span", {}, clockTime(time), " UTC") : "Never") },
  rotated_to: { label: "Successor", show: (id) => (id ? keyLink(id) : "None") },
  suspended: { label: "Suspended", show: (isSuspended) => (isSuspended ? "Yes" : "No") },
  rate_limit: { label: "Rate limit", show: (rate) => (rate ? code(rate) : "The default") },
  allow_from: { label: "Allowed addresses", show: (networks, other) => (networks ? markedList(networks, other) : "No list") },
  require_mfa: { label: "Second factor", show: (isRequired) => (isRequired ? "Required" : "Not required") },
  max_key_life: { label: "Longest key life", show: (life) => (life ? lifeInWords(life) : "No limit") },
};

/**
 * The old and the new value of each field of `after`.
 * @param {Record<string, unknown>} before
 * @param {Record<string, unknown>} after
 */
export function valueChanges(before, after) {
  const rows = Object.keys(after).map((name) => {
    const { label, show } = FIELDS[name] ?? { label: name, show: (value) => userText(JSON.stringify(value)) };
    const values = make("dd", {}, make("div", { className: "old" }, show(before[name], after[name])), " → ", make("div", { className: "new" }, show(after[name], before[name])));
    return make("div", {}, make("dt", {}, label), values);
  });
  return make("dl", { className: "changes" }, ...rows);
}

/**
 * Marks the items that the other list lacks, since one changed address is easy to miss among many.
 * @param {string[]} items
 * @param {string[] | null} other
 */
function markedList(items, other) {
  const list = codeList(items);
  items.forEach((item, index) => list.children[index].classList.toggle("differs", !other?.includes(item)));
  return list;
}

/**
 * Those of `values` that `record` does not have as they are. An undefined value is left out.
 * @param {Record<string, unknown>} record
 * @param {Record<string, unknown>} values
 */
export function differences(record, values) {
  const differs = (/** @type {[string, unknown]} */ [name, value]) =>
    value !== undefined && JSON.stringify(value) !== JSON.stringify(record[name]);
  return Object.fromEntries(Object.entries(values).filter(differs));
}
