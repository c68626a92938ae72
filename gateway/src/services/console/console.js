// Whatever comes from the API goes into the page as text, never as markup.

/**
 * @typedef {object} Key
 * @property {string} id
 * @property {string} name
 * @property {string} type
 * @property {string[]} scopes
 * @property {"active" | "rotated" | "expired" | "revoked"} status
 * @property {string | null} hint
 * @property {string | null} expires_at
 * @property {string | null} last_used_at
 * @property {boolean} overdue
 */
/** @typedef {{ keys: Key[], next_cursor: string | null }} Page */
/** @typedef {{ type: string, scopes: string[], default_scopes: string[] }} KeyType */

const DAY_MS = 86_400_000;
const STATUS_NAMES = { active: "Active", rotated: "Being replaced", expired: "Expired", revoked: "Revoked" };

let credential = "";
/** @type {KeyType[]} */
let keyTypes = [];
/** @type {string | null} */
let nextCursor = null;
/** The key that the rotate or revoke dialog is about. */
let chosenId = "";
/** Rises with each listing and at sign-out, so that a late answer to an earlier one is dropped. */
let listing = 0;

/**
 * @template {Element} T
 * @param {string} selector
 * @param {new () => T} kind
 * @param {ParentNode} within
 * @returns {T}
 */
function find(selector, kind, within = document) {
  const element = within.querySelector(selector);
  if (!(element instanceof kind)) throw new Error(`The page has no ${selector}`);
  return element;
}

const byId = (/** @type {string} */ id) => find(`#${id}`, HTMLElement);
const input = (/** @type {string} */ id) => find(`#${id}`, HTMLInputElement);
const select = (/** @type {string} */ id) => find(`#${id}`, HTMLSelectElement);
const dialog = (/** @type {string} */ id) => find(`#${id}`, HTMLDialogElement);
const secret = find("#new-secret", HTMLTextAreaElement);

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Partial<HTMLElementTagNameMap[Tag]>} properties
 * @param {(Node | string)[]} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

/**
 * @param {string} method
 * @param {string} path
 * @param {object} [body]
 * @returns {Promise<any>}
 */
async function call(method, path, body) {
  const headers = new Headers({ "Content-Type": "application/json" });
  if (credential.startsWith("aaf_")) headers.set("X-Agent-Key", credential);
  else headers.set("Authorization", `Bearer ${credential}`);
  const response = await fetch(`/v1/keys${path}`, { method, headers, body: JSON.stringify(body), credentials: "omit" }).catch(() => {
    throw new Error("The gateway cannot be reached.");
  });
  const answer = await response.json().catch(() => ({}));
  if (response.ok) return answer;
  if (response.status === 401 && !byId("keys").hidden) signOut("Your key or token no longer works. Sign in again.");
  throw new Error(answer.message ?? `The gateway answered ${response.status}.`);
}

/**
 * Runs a step, and shows its error in the part of the page that it belongs to.
 * @param {HTMLElement} part
 * @param {() => Promise<void>} step
 */
async function attempt(part, step) {
  const message = find(".error", HTMLElement, part);
  message.textContent = "";
  try {
    await step();
  } catch (error) {
    message.textContent = error instanceof Error ? error.message : String(error);
  }
}

/**
 * @param {string} id
 * @param {() => Promise<void>} step
 */
function onSubmit(id, step) {
  let isBusy = false;
  byId(id).addEventListener("submit", async (event) => {
    event.preventDefault();
    if (isBusy) return;
    isBusy = true;
    await attempt(byId(id), step);
    isBusy = false;
  });
}

/** @param {boolean} isSignedIn */
function showPage(isSignedIn) {
  byId("sign-in").hidden = isSignedIn;
  byId("keys").hidden = byId("account").hidden = !isSignedIn;
  input(isSignedIn ? "search" : "credential").focus();
}

/** @param {string} reason */
function signOut(reason) {
  credential = "";
  listing += 1;
  // A new key stays up until it has been copied: it may be the successor of the one that just ended.
  for (const id of ["create", "rotate", "revoke"]) dialog(id).close();
  byId("rows").replaceChildren();
  input("search").value = select("filter").value = byId("count").textContent = "";
  byId("expiring").hidden = true;
  find(".error", HTMLElement, byId("sign-in")).textContent = reason;
  showPage(false);
}

/** @param {string | null} cursor */
async function list(cursor) {
  const mine = (listing += 1);
  const query = new URLSearchParams(select("filter").value);
  // A pasted key is looked for by its hint, so that it never goes into a URL.
  query.set("search", input("search").value.trim().replace(/^aaf_[^.]{20,}(.{4})$/, "aaf_...$1"));
  if (cursor) query.set("cursor", cursor);
  /** @type {[Page, Page]} */
  const [page, expiring] = await Promise.all([call("GET", `?${query}`), call("GET", "?expiring_within=14d")]);
  if (mine !== listing) return;

  const rows = byId("rows");
  if (!cursor) rows.replaceChildren();
  rows.append(...page.keys.map(row));
  nextCursor = page.next_cursor;
  byId("more").hidden = !nextCursor;
  const isFiltered = select("filter").value || input("search").value;
  const none = isFiltered ? "No key matches." : "No keys yet.";
  byId("count").textContent = rows.children.length ? `Showing ${count(rows.children.length, page)}.` : none;
  byId("expiring").hidden = !expiring.keys.length;
  const verb = expiring.keys.length === 1 ? "expires" : "expire";
  byId("expiring-text").textContent = `${count(expiring.keys.length, expiring)} ${verb} within 14 days.`;
}

const refresh = () => attempt(byId("keys"), () => list(null));

/**
 * @param {number} number
 * @param {Page} page
 */
function count(number, page) {
  return `${number}${page.next_cursor ? "+" : ""} ${number === 1 ? "key" : "keys"}`;
}

/** @param {Key} key */
function row(key) {
  const cell = (/** @type {string} */ label, /** @type {(Node | string)[]} */ ...content) => {
    const element = make("td", {}, make("div", {}, ...content));
    if (label) element.dataset.label = label;
    return element;
  };
  const action = (/** @type {string} */ text, /** @type {string} */ id) =>
    make("button", { type: "button", ariaLabel: `${text} ${key.name}`, onclick: () => ask(id, key) }, text);
  const works = key.status === "active" || key.status === "rotated";
  const expiry = key.status === "revoked" ? make("span", {}, "–") : moment(key.expires_at);
  if (works && key.expires_at && Date.parse(key.expires_at) - Date.now() < 14 * DAY_MS) expiry.className = "soon";
  const status = [make("span", { className: `badge ${key.status}` }, STATUS_NAMES[key.status])];
  if (key.overdue) status.push(make("small", {}, "Due for rotation"));
  const actions = [...(key.status === "active" ? [action("Rotate", "rotate")] : []), ...(works ? [action("Revoke", "revoke")] : [])];
  return make(
    "tr",
    {},
    cell("", make("bdi", {}, key.name), make("small", { title: key.id }, `${key.type} · `, make("code", {}, key.hint ?? key.id))),
    cell("Permissions", key.scopes.join(", ")),
    cell("Status", ...status),
    cell("Expires", expiry),
    cell("Last used", moment(key.last_used_at)),
    cell("", ...actions),
  );
}

/** @param {string | null} time */
function moment(time) {
  if (!time) return make("span", {}, "never");
  const ahead = Date.parse(time) - Date.now();
  /** @type {[Intl.RelativeTimeFormatUnit, number][]} */
  const units = [["day", DAY_MS], ["hour", 3_600_000], ["minute", 60_000]];
  const unit = units.find(([, size]) => Math.abs(ahead) >= size);
  const near = ahead > 0 ? "in under a minute" : "just now";
  const text = unit ? new Intl.RelativeTimeFormat("en").format(Math.round(ahead / unit[1]), unit[0]) : near;
  return make("time", { dateTime: time, title: new Date(time).toLocaleString() }, text);
}

/**
 * @param {string} id
 * @param {string} [name]
 */
function open(id, name) {
  dialog(id).querySelector("form")?.reset();
  dialog(id).querySelector(".error")?.replaceChildren();
  dialog(id).querySelector("bdi")?.replaceChildren(name ?? "");
  dialog(id).showModal();
}

/**
 * @param {string} id
 * @param {Key} key
 */
function ask(id, key) {
  chosenId = encodeURIComponent(key.id);
  const use = key.last_used_at ? `was last used ${moment(key.last_used_at).textContent}` : "has never been used";
  byId("revoke-detail").textContent = `The key ${key.hint ?? key.id} ${use}.`;
  open(id, key.name);
}

function offerScopes() {
  const chosen = keyTypes.find(({ type }) => type === select("type").value);
  const box = (/** @type {string} */ scope) =>
    make("label", {}, make("input", { type: "checkbox", value: scope, checked: !!chosen?.default_scopes.includes(scope) }), ` ${scope}`);
  byId("scopes").replaceChildren(...(chosen?.scopes ?? []).map(box));
}

function offerDate() {
  input("expiry-date").required = select("expiry").value === "date";
  input("expiry-date").hidden = !input("expiry-date").required;
}

/**
 * @param {string} from
 * @param {{ name: string, key: string }} issued
 */
function showOnce(from, issued) {
  dialog(from).close();
  secret.value = issued.key;
  byId("copied").textContent = "";
  open("issued", issued.name);
  void refresh();
}

onSubmit("sign-in", async () => {
  const pasted = input("credential").value.trim().replace(/^bearer\s+/i, "");
  if (!/^[ -~]+$/.test(pasted)) throw new Error("That is not a key or a token.");
  credential = pasted;
  const options = await call("GET", "/options").catch((error) => {
    credential = "";
    throw error;
  });
  input("credential").value = "";
  keyTypes = options.types.filter((/** @type {KeyType} */ { scopes }) => scopes.length);
  select("type").replaceChildren(...keyTypes.map(({ type }) => make("option", {}, type)));
  byId("org").textContent = options.org;
  showPage(true);
  await refresh();
});

onSubmit("create", async () => {
  const scopes = [...byId("scopes").querySelectorAll("input")].filter((box) => box.checked).map((box) => box.value);
  if (!scopes.length) throw new Error("Choose at least one permission.");
  const expiry = select("expiry").value === "date" ? input("expiry-date").value : select("expiry").value;
  showOnce("create", await call("POST", "", { name: input("name").value.trim(), type: select("type").value, scopes, expires_at: expiry }));
});

onSubmit("rotate", async () => {
  showOnce("rotate", await call("POST", `/${chosenId}/rotate`, { overlap: select("overlap").value }));
});

onSubmit("revoke", async () => {
  await call("DELETE", `/${chosenId}`);
  dialog("revoke").close();
  input("search").focus();
  await refresh();
});

byId("copy").addEventListener("click", async () => {
  secret.select();
  try {
    await navigator.clipboard.writeText(secret.value);
    byId("copied").textContent = "Copied.";
  } catch {
    // There is no clipboard on plain HTTP away from localhost.
    secret.focus();
    byId("copied").textContent = "The key is selected: press Ctrl+C or ⌘C.";
  }
});

let typing = 0;
byId("search").addEventListener("input", () => {
  clearTimeout(typing);
  typing = window.setTimeout(refresh, 200);
});
byId("show-expiring").addEventListener("click", () => {
  input("search").value = "";
  select("filter").value = "expiring_within=14d";
  void refresh();
});
byId("new-key").addEventListener("click", () => {
  open("create");
  offerScopes();
  offerDate();
});
byId("filter").addEventListener("change", refresh);
byId("refresh").addEventListener("click", refresh);
byId("more").addEventListener("click", () => attempt(byId("keys"), () => list(nextCursor)));
byId("type").addEventListener("change", offerScopes);
byId("expiry").addEventListener("change", offerDate);
byId("sign-out").addEventListener("click", () => signOut(""));
// Escape is too easy a way to lose a key that has not been copied.
byId("issued").addEventListener("cancel", (event) => byId("copied").textContent || event.preventDefault());
byId("issued").addEventListener("close", () => (secret.value = ""));
for (const button of document.querySelectorAll("[data-close]")) {
  button.addEventListener("click", () => button.closest("dialog")?.close());
}
