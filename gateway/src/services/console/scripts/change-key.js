// Editing, rotating and revoking a key.

/** @import { Question } from "#console/dialog.js" */
/** @import { IssuedKey, Key, Organization } from "#console/types.js" */
import { call, get, keyPath } from "#console/api.js";
import { ask, field, menu, reasonField } from "#console/dialog.js";
import { make } from "#console/dom.js";
import { editForm } from "#console/edit-form.js";
import { DAY_MS, ago, lifeInMs, lifeInWords, until } from "#console/format.js";
import { expiryField, scopesField } from "#console/key-fields.js";
import { namesKey } from "#console/key-search.js";
import { code, facts, userText, warning } from "#console/parts.js";
import { recall, remember } from "#console/place.js";
import { refresh } from "#console/refresh.js";
import { showSecret } from "#console/secret.js";
import { hasAgents, isOwnKey, session } from "#console/session.js";

/** The longest overlap that is offered. With no more life than this, a successor can end before the old key. */
const SHORT_LIFE_MS = 7 * DAY_MS;

/** @param {Key} key */
export function editKey(key) {
  const grantable = session().keyTypes.find(({ type }) => type === key.type)?.scopes ?? [];
  const scopes = scopesField();
  const offer = (/** @type {string[]} */ held) => scopes.offer([...new Set([...grantable, ...held])], held);
  return editForm({
    title: ["Edit a key of ", userText(key.name)],
    subject: describe(key),
    record: key,
    inputs: { scopes: { ...scopes, set: offer }, expires_at: expiryField("No change") },
    // A scope that is taken from a key after its rotation stays with the successor.
    assumed: ["rotated_to"],
    save: (body) => call("POST", `${keyPath(key.id)}/edit`, { body }),
    read: () => get(keyPath(key.id)),
    news: ["Saved ", code(key.id), "."],
  });
}

/** @param {Key} key */
export async function rotateKey(key) {
  const overlap = menu([
    ["24h", "24 hours"],
    ["7d", "7 days"],
    ["1h", "1 hour"],
    ["0s", "No time: end it now"],
  ]);
  /** @type {IssuedKey | null} */
  const issued = await ask({
    title: ["Rotate a key of ", userText(key.name)],
    content: [
      isOwnKey(key) && warning("You are signed in with this key. When it ends, sign in with the new one."),
      describe(key),
      make("p", {}, "You get a new key with the same name and scopes. It lasts 90 days, unless the organization allows fewer."),
      key.status === "active" && field("The old key keeps working for", overlap, "It never outlasts its own expiry."),
    ],
    confirm: "Rotate key",
    review: () => reviewLife(key),
    submit: () => call("POST", `${keyPath(key.id)}/rotate`, { body: { overlap: overlap.value } }),
  });
  if (!issued) return;
  await showSecret(issued);
  // A search for the old key would hide its successor.
  if (namesKey(recall("search") ?? "")) remember({ search: key.name });
  refresh("Rotated ", code(key.id), ".");
}

/**
 * Asks again if the new key would soon end. A rotation cannot be undone, so the agent would be left with no key.
 * @param {Key} key
 * @returns {Promise<Question | null>}
 */
async function reviewLife(key) {
  // A key that has leaked must be replaceable even if the settings cannot be read.
  /** @type {Organization | null} */
  const org = hasAgents() ? await get("/org").catch(() => null) : null;
  const life = org?.max_key_life;
  if (!life || lifeInMs(life) > SHORT_LIFE_MS) return null;
  return {
    title: [`The new key will last only ${lifeInWords(life)}`],
    content: [
      warning("That is the organization's longest key life. Rotating also ends the old key, and that cannot be undone."),
      isOwnKey(key) && make("p", {}, "When both have ended, you will need another way to sign in."),
    ],
    confirm: "Rotate anyway",
    isDangerous: true,
  };
}

/** @param {Key} key A key or a child key. */
export async function revokeKey(key) {
  const reason = reasonField();
  // This cannot be undone, so the Enter that opened the dialog must not confirm it too by being pressed twice.
  reason.input.addEventListener("keydown", (event) => {
    if (event.key === "Enter" && !reason.input.value) event.preventDefault();
  });
  const revoked = await ask({
    title: [key.parent ? "Revoke a child key of " : "Revoke a key of ", userText(key.name), "?"],
    content: [
      isOwnKey(key) && warning("You are signed in with this key. Revoking it signs you out, and you need another way in."),
      describe(key),
      make("p", {}, "It stops working at once", !key.parent && ", with its child keys", ". Open streams are cut. This cannot be undone."),
      reason.element,
    ],
    confirm: isOwnKey(key) ? "Revoke and sign out" : "Revoke key",
    isDangerous: true,
    submit: () => call("DELETE", keyPath(key.id), { body: { reason: reason.input.value } }),
  });
  if (revoked) refresh("Revoked ", code(key.id), ".");
}

/** @param {Key} key */
function describe(key) {
  return facts([
    ["Id", code(key.id)],
    // A child key's use is recorded as its parent's.
    key.label ? ["Label", userText(key.label)] : ["Last used", ago(key.last_used_at)],
    ["Expires", until(key.expires_at)],
  ]);
}
