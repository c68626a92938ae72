// What a change of settings will do, and to whom. It is said before saving, since a slip can cut agents off.

/** @import { Question } from "#console/dialog.js" */
/** @import { Content } from "#console/dom.js" */
/** @import { Values } from "#console/edit-form.js" */
/** @import { Key, ListedAgent, Organization } from "#console/types.js" */
import { get } from "#console/api.js";
import { make } from "#console/dom.js";
import { ago, count, lifeInWords } from "#console/format.js";
import { codeList, note, userText, warning } from "#console/parts.js";

/** The longest page that the API gives. */
const MOST_COUNTED = 1000;
const CHECK_ADDRESSES = "The console does not know where an agent calls from, so check the list before you save.";

/**
 * @param {Values} changes
 * @returns {Promise<Question>}
 */
export async function reviewOrg({ require_mfa, max_key_life, allow_from }) {
  const effects = await Promise.all([
    require_mfa === undefined ? [] : mfaEffect(require_mfa),
    max_key_life === undefined ? [] : lifeEffect(max_key_life),
    allow_from === undefined ? [] : orgListEffect(allow_from),
  ]);
  return { title: ["Save these settings?"], content: effects.flat(), confirm: "Save settings", isDangerous: !!allow_from };
}

/**
 * @param {string} name
 * @param {string[] | null} own The list that the agent is to have.
 * @returns {Promise<Question>}
 */
export async function reviewAgent(name, own) {
  /** @type {Pick<Organization, "allow_from">} */
  const { allow_from: networks } = own ? { allow_from: own } : await get("/org");
  const where = own ? "these" : "the organization's";
  const content = networks
    ? [warning(`It will get 403 from anywhere but ${where} addresses, and streams from elsewhere will end.`), codeList(networks), note(CHECK_ADDRESSES)]
    : [make("p", {}, "It will be let in from any address, since the organization has no list either.")];
  return { title: ["Change the addresses of ", userText(name), "?"], content, confirm: "Save addresses", isDangerous: !!networks };
}

/** @param {boolean} isRequired */
function mfaEffect(isRequired) {
  const effect = isRequired
    ? "People who have not passed a second factor will get 403 until they do. Keys are not affected."
    : "People will need a second factor only where a route asks for it.";
  return [make("p", {}, effect)];
}

/** @param {string | null} life */
async function lifeEffect(life) {
  if (!life) return [make("p", {}, "New keys will have no longest life.")];
  /** @type {{ keys: Key[], next_cursor: string | null }} */
  const { keys, next_cursor } = await get("", { status: "working", life_over: life, limit: MOST_COUNTED });
  const exceeding = keys.length === 1 ? "exceeds this, and keeps its expiry" : "exceed this, and keep their expiry";
  const effect = make(
    "p",
    {},
    "New and rotated keys will stop working after ",
    make("strong", {}, lifeInWords(life)),
    " at most. ",
    keys.length ? `${next_cursor ? "Over " : ""}${count(keys.length, "working key")} ${exceeding}.` : "No working key exceeds this.",
  );
  return [effect, !life.endsWith("d") && warning("Check the unit: every agent will need a new key that often.")];
}

/**
 * @param {string[] | null} networks
 * @returns {Promise<Content[]>}
 */
async function orgListEffect(networks) {
  if (!networks) return [make("p", {}, "People, and agents that have no list of their own, will be let in from any address.")];
  /** @type {{ agents: ListedAgent[], next_cursor: string | null }} */
  const { agents, next_cursor } = await get("/agents", { sort: "last_used", limit: MOST_COUNTED });
  const live = agents.filter(({ status }) => status !== "inactive");
  const covered = live.filter((agent) => !agent.allow_from);
  const exempt = live.length - covered.length;
  const who = `${next_cursor ? "at least " : ""}${count(covered.length, "agent")}`;
  return [
    warning(`All people and ${who} will get 403 from anywhere but these addresses, and streams from elsewhere will end.`),
    codeList(networks),
    covered.length > 0 && agentList(covered),
    !!next_cursor && note("These are the most recently used. The list also applies to every other agent that has none of its own."),
    note(exempt > 0 && `It does not apply to ${count(exempt, "agent")} with ${exempt === 1 ? "a list of its" : "lists of their"} own. `, CHECK_ADDRESSES),
  ];
}

/** @param {ListedAgent[]} agents */
function agentList(agents) {
  const item = (/** @type {ListedAgent} */ { name, last_used_at }) =>
    make("li", {}, userText(name), last_used_at && make("span", { className: "quiet" }, " used ", ago(last_used_at)));
  return make("ul", { className: "affected", ariaLabel: "Agents that the list applies to", tabIndex: 0 }, ...agents.map(item));
}
