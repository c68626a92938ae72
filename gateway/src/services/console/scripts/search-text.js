// Turns what was typed or pasted into what is searched for. The result goes into URLs, so it holds no credential.

import { listing, someItem } from "#console/api.js";
import { hasAgents } from "#console/session.js";

const KEY_PREFIX = "aaf_";
const KEYS = /aaf_(?!\.\.\.)(?:\.?[\w+/=~-])*/g;
/** The gateway refuses a name that starts like this, and every key that it makes does. */
const RANDOM_KEY = /^aaf_[A-Za-z0-9]{20}/;
const TOKEN = /eyJ[\w-]{8,}\./;
const KEY_ID = /\bkey_[0-9a-f]{24}\b/i;
/** What comes along when a value is copied from JSON, a shell or a chat. */
const WRAPPING = /^[\s\p{Cf}\p{Quotation_Mark}`]+|[\s\p{Cf}\p{Quotation_Mark}`,;]+$/gu;
const SHORTEST_KEY_WITH_HINT = 32;

/**
 * An id is taken out of whatever surrounds it, and a key becomes its hint.
 * @param {string} typed
 */
export async function searchText(typed) {
  if (TOKEN.test(typed)) return "(an access token)";
  const id = typed.replace(KEYS, "").match(KEY_ID)?.[0];
  if (id) return id.toLowerCase();
  const text = typed.replace(WRAPPING, "") || typed.trim();
  const key = text.match(KEYS)?.[0];
  // The audit trail writes a key's id as key:ID.
  if (!key) return text.replace(/^key:(?=key_)/, "");
  if (!RANDOM_KEY.test(key) && (await isPartOfName(text))) return text;
  return `aaf_...${key.length >= SHORTEST_KEY_WITH_HINT ? key.slice(-4) : "(too short for a hint)"}`;
}

/**
 * Tells a name such as `aaf_worker` from an imported key. Only the prefix is sent, and the rest is compared here.
 * @param {string} text
 */
function isPartOfName(text) {
  const query = { search: KEY_PREFIX, limit: 1000 };
  const candidates = hasAgents() ? listing("/agents", "agents", query) : listing("", "keys", query);
  return someItem(candidates, ({ name }) => name.toLowerCase().includes(text.toLowerCase()));
}
