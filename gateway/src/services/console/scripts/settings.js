// The settings of an agent and of the organization: how they are shown, and the forms that change them.

/** @import { Content } from "#console/dom.js" */
/** @import { Agent, Organization } from "#console/types.js" */
import { call, get } from "#console/api.js";
import { make } from "#console/dom.js";
import { editForm } from "#console/edit-form.js";
import { lifeInWords } from "#console/format.js";
import { button, code, codeList, facts, note, panel, userText } from "#console/parts.js";
import { session } from "#console/session.js";
import { addressesField, lifeField, mfaField } from "#console/settings-fields.js";
import { reviewAgent, reviewOrg } from "#console/settings-review.js";

const RATES_NOTE = "Only the gateway's operator can change a rate limit.";

/**
 * @param {Agent} agent
 * @param {Organization} org
 */
export function agentSettings(agent, org) {
  const defaults = session().caller.default_rates;
  const isInherited = !agent.allow_from && !!org.allow_from;
  const rows = facts([
    ["Rate limit", ...rate(agent.rate_limit, defaults.agent)],
    ["Organization's rate limit", ...rate(org.rate_limit, defaults.org)],
    ["Allowed addresses", addresses(agent.allow_from ?? org.allow_from), isInherited && make("small", {}, "The organization's list")],
  ]);
  const edit = button("Edit", () => editAgent(agent), { ariaLabel: "Edit addresses" });
  return panel("Limits and addresses", edit, rows, note(RATES_NOTE));
}

/** @param {Organization} org */
export function orgSettings(org) {
  const defaults = session().caller.default_rates;
  const rows = facts([
    ["Second factor", org.require_mfa ? "Required of people" : "Only where a route asks for it"],
    ["Longest key life", org.max_key_life ? lifeInWords(org.max_key_life) : "No limit"],
    ["Allowed addresses", addresses(org.allow_from)],
    ["Rate limit", ...rate(org.rate_limit, defaults.org)],
  ]);
  const edit = button("Edit", () => editOrg(org), { ariaLabel: "Edit settings" });
  return panel("Settings", edit, rows, note(RATES_NOTE));
}

/**
 * @param {string | null} own
 * @param {string | null} byDefault
 * @returns {Content[]}
 */
function rate(own, byDefault) {
  if (own) return [code(own)];
  return byDefault ? [code(byDefault), make("small", {}, "The gateway's default")] : ["None"];
}

/** @param {string[] | null} networks */
function addresses(networks) {
  return networks ? codeList(networks) : "Any";
}

/** @param {Agent} agent */
function editAgent(agent) {
  const { name } = agent;
  return editForm({
    title: ["Addresses of ", userText(name)],
    record: agent,
    inputs: { allow_from: addressesField("This list replaces the organization's. Leave it empty to use theirs.") },
    review: ({ allow_from }) => reviewAgent(name, allow_from),
    save: (body) => call("PATCH", "/agent", { query: { name }, body }),
    read: () => get("/agent", { name }),
    news: ["Saved the addresses of ", userText(name), "."],
  });
}

/** @param {Organization} org */
function editOrg(org) {
  return editForm({
    title: ["Settings of ", userText(org.org)],
    record: org,
    inputs: {
      require_mfa: mfaField(),
      max_key_life: lifeField(),
      allow_from: addressesField("It covers people, and agents that have no list of their own. Leave it empty to allow any."),
    },
    review: reviewOrg,
    save: (body) => call("PATCH", "/org", { body }),
    read: () => get("/org"),
    news: ["Saved the settings of ", userText(org.org), "."],
  });
}
