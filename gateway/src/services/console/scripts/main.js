// Where the console starts: signing in and out.

import { byId, fill, messageOf } from "#console/dom.js";
import { userText } from "#console/parts.js";
import { onRefresh } from "#console/refresh.js";
import { clearPage, reloadPage, showPage } from "#console/router.js";
import { session, signIn, signOut } from "#console/session.js";

const form = byId("sign-in", HTMLFormElement);
const credential = byId("credential", HTMLInputElement);
const formError = byId("sign-in-error", HTMLElement);
const account = byId("account", HTMLElement);
const who = byId("who", HTMLElement);
let isSigningIn = false;

async function enter() {
  const pasted = credential.value.trim().replace(/^(bearer|x-agent-key:)\s+/i, "");
  if (!/^[ -~]+$/.test(pasted)) throw new Error("That is not a key or a token.");
  await signIn(pasted, () => leave("Your key or token no longer works. Sign in again."));
  const { org, key } = session().caller;
  fill(who, userText(org), key && " · ", key && userText(key.name));
  credential.value = "";
  form.hidden = true;
  account.hidden = false;
  await showPage();
}

/** @param {string} reason */
function leave(reason) {
  signOut();
  clearPage();
  fill(who);
  account.hidden = true;
  form.hidden = false;
  formError.textContent = reason;
  credential.focus();
}

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  if (isSigningIn) return;
  isSigningIn = true;
  formError.textContent = "";
  form.ariaBusy = "true";
  await enter().catch((error) => fill(formError, messageOf(error)));
  form.ariaBusy = null;
  isSigningIn = false;
});
byId("sign-out", HTMLElement).addEventListener("click", () => leave(""));
window.addEventListener("hashchange", showPage);
onRefresh(reloadPage);
