// The organization's audit trail.

import { listing } from "#console/api.js";
import { auditTable } from "#console/audit-table.js";
import { make } from "#console/dom.js";
import { filterMenu, searchBox } from "#console/filters.js";
import { pageHeading } from "#console/parts.js";
import { refreshButton } from "#console/refresh.js";

/** @type {[string, string][]} */
const ROLES = [
  ["by", "Changes that it made"],
  ["key", "Changes made to it"],
];

const NO_MATCH =
  "No change matches. Enter a whole key id, a person's subject or cli:NAME, and try both choices in the menu. " +
  "An agent's whole trail is on its own page.";

export async function auditPage() {
  const table = auditTable();
  const search = await searchBox("Search the audit trail", "A whole key id, or a person's subject", load);
  const role = filterMenu("role", "Which changes to show", ROLES, load);

  function load() {
    const who = search.text;
    return table.show(listing("/audit", "entries", { [role.value]: who, limit: 50 }), who ? NO_MATCH : "Nothing is recorded.");
  }

  await load();
  const toolbar = make("div", { className: "toolbar", role: "search" }, search.element, role);
  return [pageHeading(["Audit trail"], refreshButton()), toolbar, table.element];
}
