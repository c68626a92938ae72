// One agent: what it is doing, its keys and limits, and what has been done to it.

/** @import { Agent, Key, Organization } from "#console/types.js" */
import { get, listing } from "#console/api.js";
import { auditTable } from "#console/audit-table.js";
import { resumeAgent, suspendAgent, suspensionBanner } from "#console/change-agent.js";
import { createKeyButton } from "#console/create-key.js";
import { make } from "#console/dom.js";
import { filterMenu } from "#console/filters.js";
import { until } from "#console/format.js";
import { agentKeyTable, childKeyTable, expiresSoon } from "#console/key-table.js";
import { badge, button, codeList, failure, note, pageHeading, panel, userText, warning } from "#console/parts.js";
import { reachPanel } from "#console/reach.js";
import { refresh, refreshButton } from "#console/refresh.js";
import { rotationPanel } from "#console/rotation.js";
import { agentSettings } from "#console/settings.js";
import { usagePanel } from "#console/usage-chart.js";

const ROWS = 10;
/** @type {[string, string][]} */
const KEY_STATUSES = [
  ["working", "Working keys"],
  ["expired", "Expired keys"],
  ["revoked", "Revoked keys"],
  ["", "All keys"],
];

/** @param {string} name */
export async function agentPage(name) {
  /** @type {[Agent, { keys: Key[], next_cursor: string | null }]} */
  const [agent, working] = await Promise.all([get("/agent", { name }), get("/agent/keys", { name, status: "working" })]);
  // A part that fails says so in its own place, so that the agent can still be suspended.
  const failed = (/** @type {unknown} */ error) => failure(error, refresh);
  const { issuers = [] } = agent;
  const isWorkload = issuers.length > 0;
  // Somebody may have made a key with a workload's name. That key is this agent too, so it must not be hidden.
  const hasKeys = !isWorkload || working.keys.length > 0;
  const [progress, usage, settings, ...lists] = await Promise.all([
    rotationPanel(name).catch(failed),
    usagePanel("/agent/usage", { name }),
    settingsPanel(agent).catch((error) => panel("Limits and addresses", null, failed(error))),
    isWorkload && issuerPanel(issuers),
    hasKeys && keysPanel(name, working.keys.at(-1)),
    hasKeys && childrenPanel(name),
    reachPanel(agent),
    auditPanel(name),
  ]);
  const status = isWorkload || working.keys.length ? "working" : "inactive";
  return [
    pageHeading([userText(name), " ", badge(agent.suspension ? "suspended" : status)], refreshButton(), suspensionButton(agent)),
    agent.suspension && suspensionBanner(agent.suspension),
    !isWorkload && !working.next_cursor && lastKeyWarning(working.keys),
    progress,
    make("div", { className: "overview" }, usage, settings),
    ...lists,
  ];
}

/** @param {Agent} agent */
function suspensionButton(agent) {
  const { name, suspension } = agent;
  if (!suspension) return button("Suspend", () => suspendAgent(name), { className: "risky" });
  return suspension.by === "organization" && button("Resume", () => resumeAgent(agent), { className: "primary" });
}

/**
 * Warns when the agent is about to be left without a key, as it is after the successor of its key is revoked.
 * @param {Key[]} working
 */
function lastKeyWarning(working) {
  if (!working.length || !working.every(expiresSoon)) return null;
  const lastExpiry = working.map((key) => key.expires_at).sort().at(-1) ?? null;
  return warning(make("span", {}, "Its last working key expires ", until(lastExpiry), ". Rotate that key to keep the agent working."));
}

/** @param {Agent} agent */
async function settingsPanel(agent) {
  /** @type {Organization} */
  const org = await get("/org");
  return agentSettings(agent, org);
}

/** @param {string[]} issuers */
function issuerPanel(issuers) {
  const explanation =
    "This agent is a workload: it calls with a token that is signed there, and needs no key. Suspend it to stop it. " +
    "Only the gateway's operator can change its scopes or remove it.";
  return panel(issuers.length === 1 ? "Issuer" : "Issuers", null, codeList(issuers), note(explanation));
}

/**
 * @param {string} name
 * @param {Key} [newest] Its newest working key.
 */
async function keysPanel(name, newest) {
  const table = agentKeyTable();
  const load = () => {
    const keys = listing("/agent/keys", "keys", { name, status: status.value, limit: ROWS });
    return table.show(keys, status.value ? `It has no ${status.value} key.` : "It has no keys.");
  };
  const status = filterMenu("status", `Which keys of ${name} to show`, KEY_STATUSES, load);
  await load();
  const model = newest ?? (await get("/agent/keys", { name }).catch(() => null))?.keys.at(-1);
  return panel("Keys", make("div", { className: "actions" }, status, createKeyButton(name, model)), table.element);
}

/** @param {string} name */
async function childrenPanel(name) {
  const table = childKeyTable();
  const whenEmpty = "None. An agent mints these short-lived keys for its sandboxes and sub-agents.";
  await table.show(listing("/agent/children", "keys", { name, limit: ROWS }), whenEmpty);
  return panel("Live child keys", null, table.element);
}

/** @param {string} name */
async function auditPanel(name) {
  const table = auditTable();
  await table.show(listing("/agent/audit", "entries", { name, limit: ROWS }), "Nothing is recorded.");
  return panel("Audit trail", null, table.element);
}
