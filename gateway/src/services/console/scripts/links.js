// Links between the console's pages.

import { make } from "#console/dom.js";
import { code, userText } from "#console/parts.js";
import { hasAgents } from "#console/session.js";

/**
 * A link to an agent's page, or only its name where there are no such pages.
 * @param {string} name
 */
export function agentLink(name) {
  if (!hasAgents()) return userText(name);
  return make("a", { href: `#agent?${new URLSearchParams({ name })}` }, userText(name));
}

/**
 * A link to a key's row, which names its agent.
 * @param {string} id
 */
export function keyLink(id) {
  return make("a", { href: `#keys?${new URLSearchParams({ search: id })}` }, code(id));
}
