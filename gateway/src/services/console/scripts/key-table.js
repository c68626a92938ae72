// Tables of keys, with what can be done to each.

/** @import { Column } from "#console/table.js" */
/** @import { Key } from "#console/types.js" */
import { actorLabel } from "#console/actors.js";
import { editKey, revokeKey, rotateKey } from "#console/change-key.js";
import { make } from "#console/dom.js";
import { DAY_MS, age, ago, until } from "#console/format.js";
import { agentLink } from "#console/links.js";
import { badge, button, code, codeList, userText } from "#console/parts.js";
import { isOwnKey, session } from "#console/session.js";
import { PagedTable } from "#console/table.js";

export const EXPIRES_SOON_DAYS = 14;

/** @satisfies {Record<string, Column<Key>>} */
const COLUMNS = {
  name: { title: "Agent and key", cell: (key) => [make("strong", {}, agentLink(key.name)), id(key), kind(key)], className: "name" },
  id: { title: "Key", cell: (key) => [id(key), kind(key)] },
  label: { title: "Child key", cell: (key) => [make("strong", {}, userText(key.label ?? "")), id(key)], className: "name" },
  parent: { title: "Parent", cell: (key) => [code(key.parent ?? "")], className: "tight" },
  scopes: { title: "Scopes", cell: (key) => [codeList(key.scopes)] },
  status: { title: "Status", cell: status, className: "tight" },
  creator: { title: "Created", cell: creation, className: "actor" },
  expiry: { title: "Expires", cell: (key) => [expiry(key)], className: "tight" },
  lastUse: { title: "Last used", cell: (key) => [key.parent ? "as its parent" : ago(key.last_used_at)], className: "tight" },
  actions: { title: "Actions", cell: actions, className: "row-actions" },
};

/** For keys of any agent. */
export function keyTable() {
  return tableOf("key", ["name", "scopes", "status", "expiry", "lastUse", "actions"]);
}

/** For the keys of one agent. */
export function agentKeyTable() {
  return tableOf("key", ["id", "scopes", "status", "creator", "expiry", "lastUse", "actions"]);
}

export function childKeyTable() {
  return tableOf("child key", ["label", "scopes", "status", "parent", "expiry", "actions"]);
}

/** @param {Key} key */
export function isWorking(key) {
  return key.status === "active" || key.status === "rotated";
}

/** @param {Key} key */
export function expiresSoon(key) {
  return isWorking(key) && !!key.expires_at && -age(key.expires_at) < EXPIRES_SOON_DAYS * DAY_MS;
}

/**
 * @param {string} noun
 * @param {(keyof typeof COLUMNS)[]} names
 * @returns {PagedTable<Key>}
 */
function tableOf(noun, names) {
  return new PagedTable(noun, names.map((name) => COLUMNS[name]));
}

/** @param {Key} key */
function id(key) {
  return make("code", { className: "id" }, key.id);
}

/** @param {Key} key */
function kind(key) {
  return make("small", {}, key.parent ? "child key" : key.type, key.hint && " · ", key.hint && code(key.hint));
}

/** @param {Key} key */
function status(key) {
  const remarks = [key.overdue && make("small", {}, "Due for rotation"), isOwnKey(key) && make("small", {}, "Signed in")];
  if (!key.suspension || !isWorking(key)) return [badge(key.status), ...remarks];
  const { reason } = key.suspension;
  const why = make("small", { className: "why" }, "Its agent is suspended", reason && ": ", reason && userText(reason));
  return [badge("refused"), why, key.status === "rotated" && make("small", {}, "Being replaced"), ...remarks];
}

/** @param {Key} key */
function creation(key) {
  return [ago(key.created_at), !!key.created_by && make("small", {}, "by ", actorLabel(key.created_by))];
}

/** @param {Key} key */
function expiry(key) {
  if (key.status === "revoked") return "–";
  return make("span", { className: !key.parent && expiresSoon(key) ? "soon" : "" }, until(key.expires_at));
}

/** @param {Key} key */
function actions(key) {
  const action = (/** @type {string} */ text, /** @type {(key: Key) => Promise<void>} */ change) =>
    button(text, () => change(key), { ariaLabel: `${text} ${key.id} of ${key.name}` });
  if (key.parent) return [isWorking(key) && action("Revoke", revokeKey)];
  // A config without the route for agents has none for editing either.
  const hasEditRoute = session().agentsRefusal?.status !== 404;
  const canRotate = key.status !== "revoked" && !key.rotated_to;
  return [
    hasEditRoute && key.status === "active" && action("Edit", editKey),
    canRotate && action("Rotate", rotateKey),
    isWorking(key) && action("Revoke", revokeKey),
  ];
}
