// Shows the page that the address names.

/** @import { Content } from "#console/dom.js" */
import { agentPage } from "#console/agent-page.js";
import { agentsPage } from "#console/agents-page.js";
import { auditPage } from "#console/audit-page.js";
import { closeDialogs } from "#console/dialog.js";
import { byId, fill, make } from "#console/dom.js";
import { keysPage } from "#console/keys-page.js";
import { organizationPage } from "#console/organization-page.js";
import { failure, pageHeading, userText } from "#console/parts.js";
import { currentPlace, currentVisit } from "#console/place.js";
import { clearNews } from "#console/refresh.js";
import { hasAgents, isSignedIn } from "#console/session.js";

/** @typedef {{ id: string, title: string, needsAgents: boolean, build: () => Promise<Content[]> }} Tab */

/** @type {Tab[]} */
const TABS = [
  { id: "agents", title: "Agents", needsAgents: true, build: agentsPage },
  { id: "keys", title: "Keys", needsAgents: false, build: keysPage },
  { id: "organization", title: "Organization", needsAgents: true, build: organizationPage },
  { id: "audit", title: "Audit trail", needsAgents: false, build: auditPage },
];
const PRODUCT = document.title;
const view = byId("view", HTMLElement);
const navigation = byId("tabs", HTMLElement);

/** Rises with each page that is asked for, so that a slow one cannot replace a later one. */
let requests = 0;

/**
 * How far each page of the history was scrolled. The browser cannot restore that, since a page is built after the move.
 * @type {Map<number, number>}
 */
const scrolls = new Map();
history.scrollRestoration = "manual";
/** @type {number | null} */
let shownVisit = null;

/** After a move to another page. */
export async function showPage() {
  leavePage();
  const content = await build();
  if (!content) return;
  fill(view, ...content);
  view.querySelector("h1")?.focus({ preventScroll: true });
  shownVisit = currentVisit();
  const scroll = scrolls.get(shownVisit);
  scrollTo(0, scroll ?? 0);
  if (scroll === undefined) view.querySelector(".last-opened")?.scrollIntoView();
}

/** After a change. The keyboard stays on the same control if the page still has it, and a search keeps its text. */
export async function reloadPage() {
  const content = await build();
  if (!content) return;
  const focused = document.activeElement;
  fill(view, ...content);
  if (focused?.isConnected && focused !== document.body) return;
  const controls = [...view.querySelectorAll("button"), ...view.querySelectorAll("input"), ...view.querySelectorAll("select")];
  const again = controls.find((control) => nameOf(control) === nameOf(focused));
  (again ?? view.querySelector("h1"))?.focus({ preventScroll: true });
  if (again instanceof HTMLInputElement && focused instanceof HTMLInputElement && again.value !== focused.value) {
    again.value = focused.value;
    again.dispatchEvent(new Event("input"));
  }
}

export function clearPage() {
  requests += 1;
  leavePage();
  fill(navigation);
  view.ariaBusy = null;
  document.title = PRODUCT;
}

/** Nothing of a page stays while the next one loads, so that nobody acts on the wrong agent. */
function leavePage() {
  if (shownVisit !== null) scrolls.set(shownVisit, scrollY);
  shownVisit = null;
  closeDialogs();
  clearNews();
  fill(view);
}

/** Gives what the page is to hold, and sets its title and its tab. `null` if that page is no longer wanted. */
async function build() {
  if (!isSignedIn()) return null;
  requests += 1;
  const request = requests;
  const { page, parameters } = currentPlace();
  const name = parameters.get("name") ?? "";
  const tabs = TABS.filter(({ needsAgents }) => !needsAgents || hasAgents());
  const tab = tabs.find(({ id }) => id === page) ?? tabs[0];
  const isAgent = page === "agent" && hasAgents();
  const title = isAgent ? name : tab.title;

  view.ariaBusy = "true";
  const building = isAgent ? agentPage(name) : tab.build();
  const content = await building.catch((error) => [pageHeading([userText(title)]), failure(error, reloadPage)]);
  if (request !== requests) return null;
  view.ariaBusy = null;
  fill(navigation, ...tabs.map(({ id, title }) => make("a", { href: `#${id}`, ariaCurrent: id === tab.id ? "page" : null }, title)));
  document.title = `${title} · ${PRODUCT}`;
  return content;
}

/** @param {Element | null} control */
function nameOf(control) {
  return control?.ariaLabel ?? control?.textContent;
}
