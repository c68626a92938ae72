// Calls the key API. The credential lives in this module's memory, and nowhere else.

/** @import { Key } from "#console/types.js" */

/** @typedef {Record<string, string | number | null>} Query */
/**
 * @template Item
 * @typedef {{ items: Item[], nextCursor: string | null }} Page
 */
/**
 * Gives the page that follows a cursor, or the first.
 * @template Item
 * @typedef {(cursor: string | null) => Promise<Page<Item>>} Listing
 */

/** The gateway gives a call 10 seconds, so a longer silence is the network's. */
const TIMEOUT_MS = 12_000;

/** @type {{ secret: string, onRefused: () => void } | null} */
let credential = null;

export class ApiError extends Error {
  /**
   * @param {number} status
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/**
 * @param {string} secret An admin key or an access token.
 * @param {() => void} onRefused Runs when it gets a 401.
 */
export function useCredential(secret, onRefused) {
  credential = { secret, onRefused };
}

export function forgetCredential() {
  credential = null;
}

/**
 * @param {string} method
 * @param {string} path What follows `/v1/keys`.
 * @param {{ query?: Query, body?: object }} [parts] An empty parameter is left out.
 * @returns {Promise<any>}
 */
export async function call(method, path, { query = {}, body } = {}) {
  const used = credential;
  if (!used) throw new ApiError(401, "You are signed out.");
  const url = new URL(`/v1/keys${path}`, location.origin);
  for (const [name, value] of Object.entries(query)) {
    if (value) url.searchParams.set(name, String(value));
  }
  const headers = new Headers({ "Content-Type": "application/json" });
  if (used.secret.startsWith("aaf_")) headers.set("X-Agent-Key", used.secret);
  else headers.set("Authorization", `Bearer ${used.secret}`);

  const { response, text } = await send(url, { method, headers, body: JSON.stringify(body) });
  const answer = parseJson(text);
  if (response.ok && answer) return answer;
  if (response.status === 401 && used === credential) used.onRefused();
  const message = answer?.message ?? `The answer (${response.status}) is not the key API's.`;
  const wait = response.status === 429 && response.headers.get("Retry-After");
  throw new ApiError(response.status, wait ? `${message} (try again in ${wait} s)` : message);
}

/**
 * @param {URL} url
 * @param {RequestInit} request
 */
async function send(url, request) {
  try {
    // A redirect would take X-Agent-Key along to wherever it leads.
    const response = await fetch(url, { ...request, credentials: "omit", redirect: "error", signal: AbortSignal.timeout(TIMEOUT_MS) });
    return { response, text: await response.text() };
  } catch {
    const doubt = request.method === "GET" ? "" : " Refresh to see whether the change was made.";
    throw new Error(`The gateway did not answer.${doubt}`);
  }
}

/** @param {string} text */
function parseJson(text) {
  try {
    return JSON.parse(text);
  } catch {
    return null;
  }
}

/**
 * @param {string} path
 * @param {Query} [query]
 */
export function get(path, query) {
  return call("GET", path, { query });
}

/**
 * @param {string} path
 * @param {string} field The field of the answer that holds the items.
 * @param {Query} query
 * @returns {Listing<any>}
 */
export function listing(path, field, query) {
  return async (cursor) => {
    const answer = await get(path, { ...query, cursor });
    return { items: answer[field], nextCursor: answer.next_cursor };
  };
}

/**
 * Reads a listing until an item passes the test.
 * @template Item
 * @param {Listing<Item>} items
 * @param {(item: Item) => boolean} test
 */
export async function someItem(items, test) {
  /** @type {string | null} */
  let cursor = null;
  do {
    const page = await items(cursor);
    if (page.items.some(test)) return true;
    cursor = page.nextCursor;
  } while (cursor);
  return false;
}

/** @param {string} id */
export function keyPath(id) {
  return `/${encodeURIComponent(id)}`;
}

/**
 * @param {string} id A key's or a child key's.
 * @returns {Promise<Key | null>}
 */
export function findKey(id) {
  return nullIfMissing(get(keyPath(id)));
}

/**
 * @template Answer
 * @param {Promise<Answer>} request
 * @returns {Promise<Answer | null>}
 */
export async function nullIfMissing(request) {
  try {
    return await request;
  } catch (error) {
    if (error instanceof ApiError && error.status === 404) return null;
    throw error;
  }
}
