// Shows a new key, the one time that it can be seen.

/** @import { IssuedKey } from "#console/types.js" */
import { openDialog, reopen } from "#console/dialog.js";
import { make } from "#console/dom.js";
import { button, code, userText, warning } from "#console/parts.js";

const DONE = "done";

/**
 * Resolves when the dialog has been closed. It outlasts a sign-out: the key may succeed the one that just ended.
 * @param {IssuedKey} issued
 * @returns {Promise<unknown>}
 */
export function showSecret(issued) {
  const secret = make("textarea", { value: issued.key, rows: 2, readOnly: true, spellcheck: false, ariaLabel: "The new key" });
  const status = make("p", { className: "note", role: "status" });
  const done = button("Done", () => dialog.close(DONE));
  const copy = button("Copy key", () => copyToClipboard(secret, status), { className: "primary", autofocus: true });
  const dialog = openDialog(
    ["Copy the key for ", userText(issued.name)],
    ...(issued.warnings ?? []).map((text) => warning(`Warning: ${text}`)),
    make("p", {}, "This is the only time it is shown. Send it in the ", code("X-Agent-Key"), " header."),
    secret,
    status,
    make("div", { className: "buttons" }, done, copy),
  );
  dialog.classList.add("secret");
  // Only Done closes it: Escape is too easy a way to lose a key. A browser lets a page refuse only the first.
  dialog.addEventListener("cancel", (event) => event.preventDefault());
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => (dialog.returnValue === DONE ? resolve(null) : reopen(dialog)));
  });
}

/**
 * @param {HTMLTextAreaElement} secret
 * @param {HTMLElement} status
 */
async function copyToClipboard(secret, status) {
  secret.select();
  try {
    await navigator.clipboard.writeText(secret.value);
    status.textContent = "Copied.";
  } catch {
    // There is no clipboard on plain HTTP away from localhost.
    secret.focus();
    status.textContent = "The key is selected: press Ctrl+C or ⌘C.";
  }
}
