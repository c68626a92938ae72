// Creating a key.

/** @import { Question } from "#console/dialog.js" */
/** @import { Agent, IssuedKey, Key } from "#console/types.js" */
import { call, get, listing, nullIfMissing, someItem } from "#console/api.js";
import { ask, field, menu } from "#console/dialog.js";
import { make } from "#console/dom.js";
import { clearFilters } from "#console/filters.js";
import { expiryField, scopesField } from "#console/key-fields.js";
import { button, userText, warning } from "#console/parts.js";
import { refresh } from "#console/refresh.js";
import { showSecret } from "#console/secret.js";
import { hasAgents, session } from "#console/session.js";

/**
 * @param {string} [agent] The name that the key is to have.
 * @param {Key} [model] A key of that agent. The form starts with its type and scopes, so that no right is added by default.
 */
export function createKeyButton(agent, model) {
  if (!session().keyTypes.length) return null;
  return button(agent ? "Add a key" : "Create key", () => createKey(agent, model), { className: agent ? "" : "primary" });
}

/**
 * @param {string} [agent]
 * @param {Key} [model]
 */
async function createKey(agent, model) {
  const { keyTypes } = session();
  const name = make("input", { value: agent ?? "", required: true, readOnly: !!agent, autocomplete: "off" });
  const type = menu(keyTypes.map(({ type }) => [type, type]));
  const scopes = scopesField();
  const expiry = expiryField("In 90 days, or at the organization's limit");
  const offerScopes = () => {
    const chosen = keyTypes[type.selectedIndex];
    scopes.offer(chosen.scopes, model?.scopes ?? chosen.default_scopes);
  };
  type.selectedIndex = Math.max(0, keyTypes.findIndex(({ type }) => type === model?.type));
  type.addEventListener("change", offerScopes);
  offerScopes();

  function request() {
    // An existing name is taken as it is, since it may hold what a text box drops.
    const body = { name: agent ?? name.value.trim(), type: type.value, scopes: scopes.chosen(), expires_at: expiry.chosen() };
    if (!body.name) throw new Error("Give the key a name.");
    return body;
  }

  /** @type {IssuedKey | null} */
  const issued = await ask({
    title: ["Create a key"],
    content: [field("Name", name, "Services see this as the agent's identity."), field("Type", type), scopes.element, expiry.element],
    confirm: "Create key",
    review: () => reviewName(request().name),
    submit: () => call("POST", "", { body: request() }),
  });
  if (!issued) return;
  await showSecret(issued);
  clearFilters();
  refresh("Created a key for ", userText(issued.name), ".");
}

/**
 * A name is an identity, so a key that joins one is that agent. Asks first, unless the name is new.
 * @param {string} name
 * @returns {Promise<Question | null>}
 */
async function reviewName(name) {
  /** @type {Agent | null} */
  const agent = hasAgents() ? await nullIfMissing(get("/agent", { name })) : null;
  if (hasAgents() && !agent) return null;
  const isInUse = await hasWorkingKey(name);
  if (!agent && !isInUse) return null;

  return {
    title: [userText(name), isInUse ? " already has a working key" : " is an existing agent"],
    content: [
      warning("Services cannot tell keys of one name apart as agents. They share its limits, its usage and any suspension."),
      !!agent?.suspension && make("p", {}, "This agent is suspended, so the new key will be refused until it is resumed."),
      make("p", {}, isInUse ? "To replace a key, rotate it. " : "", "For a different agent, choose another name."),
    ],
    confirm: "Add the key to this agent",
  };
}

/** @param {string} name */
function hasWorkingKey(name) {
  // Without the routes for agents there is only a search, which also finds longer names.
  const candidates = hasAgents()
    ? listing("/agent/keys", "keys", { name, status: "working", limit: 1 })
    : listing("", "keys", { search: name, status: "working", limit: 1000 });
  return someItem(candidates, (key) => key.name === name);
}
