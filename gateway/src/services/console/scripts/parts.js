// The small pieces that pages are made of.

/** @import { Content } from "#console/dom.js" */
/** @import { AgentStatus, Key } from "#console/types.js" */
import { make, messageOf, newId } from "#console/dom.js";

const STATUS_NAMES = {
  working: "Working",
  suspended: "Suspended",
  inactive: "No working key",
  active: "Active",
  rotated: "Being replaced",
  expired: "Expired",
  revoked: "Revoked",
  refused: "Refused",
};

/**
 * Sets a user's text apart, so that right-to-left characters in it cannot reorder the words around it.
 * @param {string} text
 */
export function userText(text) {
  return make("bdi", {}, text);
}

/** @param {string} text An id, a scope or a network. */
export function code(text) {
  return make("code", {}, text);
}

/** @param {string[]} items */
export function codeList(items) {
  return make("ul", { className: "codes" }, ...items.map((item) => make("li", {}, code(item))));
}

/** @param {AgentStatus | Key["status"] | "refused"} status */
export function badge(status) {
  return make("span", { className: `badge ${status}` }, STATUS_NAMES[status]);
}

/** @param {...Content} content */
export function note(...content) {
  return make("p", { className: "note" }, ...content);
}

/** @param {...Content} content */
export function warning(...content) {
  return make("p", { className: "banner warning" }, ...content);
}

/** @param {unknown} [error] Without one the line is hidden until it gets a text. */
export function errorLine(error) {
  return make("p", { className: "error", role: "alert" }, error ? messageOf(error) : null);
}

/**
 * Stands in for what could not be loaded.
 * @param {unknown} error
 * @param {() => unknown} retry
 */
export function failure(error, retry) {
  return make("div", { className: "failure" }, errorLine(error), button("Try again", retry));
}

/**
 * @param {string} text
 * @param {() => unknown} action
 * @param {Partial<HTMLButtonElement>} [properties]
 */
export function button(text, action, properties) {
  return make("button", { type: "button", onclick: () => action(), ...properties }, text);
}

/**
 * @param {Content[]} title
 * @param {...Content} actions
 */
export function pageHeading(title, ...actions) {
  const heading = make("h1", { tabIndex: -1 }, ...title);
  return make("div", { className: "heading" }, heading, make("div", { className: "actions" }, ...actions));
}

/**
 * A titled part of a page.
 * @param {string} title
 * @param {Content} action
 * @param {...Content} content
 */
export function panel(title, action, ...content) {
  const heading = make("h2", { id: newId() }, title);
  const section = make("section", { className: "panel" }, make("div", { className: "heading" }, heading, action), ...content);
  section.setAttribute("aria-labelledby", heading.id);
  return section;
}

/** @param {[string, ...Content[]][]} rows Each is a term and its value. */
export function facts(rows) {
  const pairs = rows.flatMap(([term, ...value]) => [make("dt", {}, term), make("dd", {}, ...value)]);
  return make("dl", {}, ...pairs);
}
