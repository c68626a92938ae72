// An audit trail, newest first.

/** @import { Column } from "#console/table.js" */
/** @import { AuditEntry } from "#console/types.js" */
import { actorLabel } from "#console/actors.js";
import { make } from "#console/dom.js";
import { clockTime } from "#console/format.js";
import { agentLink, keyLink } from "#console/links.js";
import { userText } from "#console/parts.js";
import { PagedTable } from "#console/table.js";
import { valueChanges } from "#console/values.js";

/** @type {Record<string, string | undefined>} */
const ACTIONS = {
  "key.create": "Key created",
  "key.import": "Key imported",
  "key.edit": "Key edited",
  "key.rotate": "Key rotated",
  "key.revoke": "Key revoked",
  "agent.suspend": "Agent suspended",
  "agent.resume": "Agent resumed",
  "agent.set": "Agent's settings changed",
  "org.suspend": "Organization suspended",
  "org.resume": "Organization resumed",
  "org.set": "Organization's settings changed",
};

/** @type {Column<AuditEntry>[]} */
const COLUMNS = [
  { title: "Change", cell: (entry) => [make("strong", {}, ACTIONS[entry.action] ?? entry.action), make("small", {}, target(entry))] },
  { title: "Detail", cell: detail },
  { title: "By", cell: (entry) => [actorLabel(entry.actor)], className: "actor" },
  { title: "Time (UTC)", cell: (entry) => [clockTime(entry.at)], className: "tight" },
];

export function auditTable() {
  return new PagedTable("change", COLUMNS);
}

/**
 * The old and new values where they say more than the sentence, which for a new or revoked key names its agent.
 * @param {AuditEntry} entry
 */
function detail({ action, actor, detail, old, new: values, reason }) {
  const changes = !!old && !!values && action !== "key.revoke" && valueChanges(old, values);
  // The gateway's own entries say in words why it made the change.
  const hasSentence = !changes || actor === "gateway";
  const sentence = reason ? detail.replace(`; reason: ${reason}`, "") : detail;
  return [changes, hasSentence && userText(sentence), reason && make("div", {}, make("span", { className: "quiet" }, "Reason: "), userText(reason))];
}

/** @param {AuditEntry} entry */
function target(entry) {
  if (entry.action.startsWith("key.")) return keyLink(entry.target);
  return entry.action.startsWith("agent.") ? agentLink(entry.target) : userText(entry.target);
}
