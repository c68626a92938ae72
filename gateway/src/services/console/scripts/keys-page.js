// Every key of the organization. This page needs only the routes that every config with a console has.

/** @import { Query } from "#console/api.js" */
import { createKeyButton } from "#console/create-key.js";
import { make } from "#console/dom.js";
import { expiringBanner } from "#console/expiring.js";
import { filterMenu, searchBox } from "#console/filters.js";
import { noKeyFound, searchKeys } from "#console/key-search.js";
import { EXPIRES_SOON_DAYS, keyTable } from "#console/key-table.js";
import { code, pageHeading } from "#console/parts.js";
import { refreshButton } from "#console/refresh.js";
import { session } from "#console/session.js";

/** @type {{ id: string, text: string, query: Query }[]} */
const FILTERS = [
  { id: "working", text: "Working keys", query: { status: "working" } },
  { id: "expiring", text: `Expiring within ${EXPIRES_SOON_DAYS} days`, query: { expiring_within: `${EXPIRES_SOON_DAYS}d`, order: "expiry" } },
  { id: "overdue", text: "Due for rotation", query: { overdue: "true" } },
  { id: "rotated", text: "Being replaced", query: { status: "rotated", order: "expiry" } },
  { id: "expired", text: "Expired", query: { status: "expired" } },
  { id: "revoked", text: "Revoked", query: { status: "revoked" } },
  { id: "all", text: "All keys", query: {} },
];

export async function keysPage() {
  const table = keyTable();
  const search = await searchBox("Search keys", "Name, key id or key", load);
  const filter = filterMenu("status", "Which keys to show", FILTERS.map(({ id, text }) => [id, text]), load);

  function load() {
    return table.show(searchKeys(search.text, FILTERS[filter.selectedIndex].query), noKeyFound(search.text));
  }

  const [banner] = await Promise.all([expiringBanner(), load()]);
  const toolbar = make("div", { className: "toolbar", role: "search" }, search.element, filter);
  return [pageHeading(["Keys"], refreshButton(), createKeyButton()), whyNoAgents(), banner, toolbar, table.element];
}

function whyNoAgents() {
  const refusal = session().agentsRefusal;
  if (!refusal) return null;
  const cause =
    refusal.status === 404
      ? ["The gateway's config lacks their routes. Its operator can copy them from the file that ", code("aaf-gateway init"), " writes."]
      : [refusal.message];
  return make("p", { className: "banner" }, make("span", {}, "Agents, usage and settings are not shown. ", ...cause));
}
