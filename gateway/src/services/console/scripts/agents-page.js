// The first page: every agent of the organization, and what it did in the last day.

/** @import { Column } from "#console/table.js" */
/** @import { ListedAgent } from "#console/types.js" */
import { listing } from "#console/api.js";
import { sparkline } from "#console/bars.js";
import { createKeyButton } from "#console/create-key.js";
import { fill, make } from "#console/dom.js";
import { expiringBanner } from "#console/expiring.js";
import { filterMenu, searchBox } from "#console/filters.js";
import { ago, number } from "#console/format.js";
import { namesKey, noKeyFound, searchKeys } from "#console/key-search.js";
import { keyTable } from "#console/key-table.js";
import { agentLink } from "#console/links.js";
import { badge, pageHeading, userText } from "#console/parts.js";
import { refreshButton } from "#console/refresh.js";
import { session } from "#console/session.js";
import { PagedTable } from "#console/table.js";

/** @type {Column<ListedAgent>[]} */
const COLUMNS = [
  { title: "Agent", cell: (agent) => [make("strong", {}, agentLink(agent.name))], className: "name" },
  { title: "Status", cell: (agent) => [badge(agent.status), reason(agent)] },
  { title: "Keys", cell: keyCounts, className: "tight" },
  { title: "Last used", cell: lastUse, className: "tight" },
  { title: "Last 24 hours", cell: (agent) => [sparkline(agent.last_day)], className: "tight" },
];
/** @type {[string, string][]} */
const STATUSES = [
  ["", "Any status"],
  ["working", "Working"],
  ["suspended", "Suspended"],
  ["inactive", "No working key"],
];
/** @type {[string, string][]} */
const ORDERS = [
  ["status", "Working first"],
  ["requests", "Busiest first"],
  ["last_used", "Last used first"],
  ["name", "By name"],
];

export async function agentsPage() {
  const agents = new PagedTable("agent", COLUMNS);
  const keys = keyTable();
  const results = make("div", {});
  const search = await searchBox("Search agents", "Name, key id or key", load);
  const status = filterMenu("status", "Status", STATUSES, load);
  const scope = filterMenu("scope", "Scope", scopeChoices(), load);
  const sort = filterMenu("sort", "Order", ORDERS, load);

  function load() {
    const { text } = search;
    const isForKey = namesKey(text);
    fill(results, isForKey ? keys.element : agents.element);
    if (isForKey) return keys.show(searchKeys(text), noKeyFound(text));
    const query = { search: text, status: status.value, scope: scope.value, sort: sort.value, limit: 50 };
    const isFiltered = text || status.value || scope.value;
    return agents.show(listing("/agents", "agents", query), isFiltered ? "No agent matches." : "No agents yet. Create a key to add one.");
  }

  const [banner] = await Promise.all([expiringBanner(), load()]);
  const toolbar = make("div", { className: "toolbar", role: "search" }, search.element, status, scope, sort);
  return [pageHeading(["Agents"], refreshButton(), createKeyButton()), banner, toolbar, results];
}

/** @returns {[string, string][]} */
function scopeChoices() {
  const scopes = new Set(session().keyTypes.flatMap((type) => type.scopes));
  /** @type {[string, string][]} */
  const choices = [...scopes].sort().map((scope) => [scope, scope]);
  return [["", "Any scope"], ...choices];
}

/** @param {ListedAgent} agent */
function reason({ suspension }) {
  return !!suspension?.reason && make("small", {}, userText(suspension.reason));
}

/** @param {ListedAgent} agent */
function keyCounts(agent) {
  const { issuers = [] } = agent;
  const workload = issuers.length > 0 && make("small", {}, "Tokens of ", userText(issuers.join(", ")));
  if (workload && !agent.keys) return ["Workload", workload];
  const ended = agent.keys - agent.working_keys;
  const state = agent.suspension && agent.working_keys ? "refused" : "working";
  return [`${number(agent.working_keys)} ${state}`, ended > 0 && make("small", {}, `${number(ended)} ended`), workload];
}

/**
 * Only a key's last use is recorded. A workload's shows in its chart.
 * @param {ListedAgent} agent
 */
function lastUse({ last_used_at, issuers = [] }) {
  return [issuers.length && !last_used_at ? "–" : ago(last_used_at)];
}
