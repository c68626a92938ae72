// Who is signed in, and what this gateway lets them do.

/** @import { Caller, Key, KeyType } from "#console/types.js" */
import { ApiError, forgetCredential, get, useCredential } from "#console/api.js";

/**
 * @typedef {object} Session
 * @property {Caller} caller
 * @property {KeyType[]} keyTypes Those that the caller may create.
 * @property {ApiError | null} agentsRefusal Why agents cannot be shown, if they cannot.
 * @property {Map<string, Promise<Key | null>>} actingKeys The keys that have been named as actors, by id.
 */

/** How a gateway refuses the list of agents when its config or its store has no place for them. */
const LACKS_AGENTS = [403, 404, 405, 409];

/** @type {Session | null} */
let current = null;

/**
 * @param {string} credential
 * @param {() => void} onEnded Runs if the credential stops working later.
 */
export async function signIn(credential, onEnded) {
  useCredential(credential, () => {
    if (current) onEnded();
  });
  try {
    /** @type {{ types: KeyType[] }} */
    const { types } = await get("/options");
    const [caller, agentsRefusal] = await Promise.all([get("/me"), probeAgents()]);
    const keyTypes = types.filter(({ scopes }) => scopes.length);
    current = { caller, keyTypes, agentsRefusal, actingKeys: new Map() };
  } catch (error) {
    forgetCredential();
    throw error;
  }
}

export function signOut() {
  forgetCredential();
  current = null;
}

export function isSignedIn() {
  return current !== null;
}

export function session() {
  if (!current) throw new Error("You are signed out.");
  return current;
}

export function hasAgents() {
  return !session().agentsRefusal;
}

/** @param {Key} key */
export function isOwnKey(key) {
  return key.id === session().caller.key?.id;
}

/** @returns {Promise<ApiError | null>} */
async function probeAgents() {
  try {
    await get("/agents", { limit: 1 });
    return null;
  } catch (error) {
    if (!(error instanceof ApiError && LACKS_AGENTS.includes(error.status))) throw error;
    // If keys are refused too, as they are when another program owns them, there is nothing to sign in to.
    await get("", { limit: 1 });
    return error;
  }
}
