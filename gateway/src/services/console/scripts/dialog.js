// Modal dialogs, and the fields of their forms.

/** @import { Content } from "#console/dom.js" */
import { make, messageOf, newId } from "#console/dom.js";
import { button, errorLine, note } from "#console/parts.js";
import { isSignedIn } from "#console/session.js";

/**
 * Opens a dialog, which leaves the page when it closes.
 * @param {Content[]} title
 * @param {...Content} content
 */
export function openDialog(title, ...content) {
  const heading = make("h2", { id: newId() }, ...title);
  const dialog = make("dialog", {}, heading, ...content);
  dialog.setAttribute("aria-labelledby", heading.id);
  dialog.addEventListener("close", () => dialog.open || dialog.remove());
  reopen(dialog);
  return dialog;
}

/** Closes all but one that shows a new key, which could not be shown again. */
export function closeDialogs() {
  for (const dialog of document.querySelectorAll("dialog")) {
    if (!dialog.classList.contains("secret")) dialog.close();
  }
}

/**
 * @typedef {object} Question
 * @property {Content[]} title
 * @property {Content[]} content
 * @property {string} confirm The text of the button that submits.
 * @property {boolean} [isDangerous] Makes that button red.
 */

/**
 * Asks with a form, which stays open and shows the error for as long as `review` or `submit` throws.
 *
 * `review` changes nothing. It gives a second question if the form's consequences need one.
 * @template Result
 * @param {Question & { review?: () => Promise<Question | null>, submit: () => Promise<Result> }} question
 * @returns {Promise<Result | null>} `null` if it was cancelled.
 */
export function ask({ title, content, confirm, isDangerous = false, review, submit }) {
  const error = errorLine();
  const cancel = button("Cancel", () => dialog.close());
  const go = make("button", { className: isDangerous ? "danger" : "primary" }, confirm);
  const form = make("form", {}, ...content, error, make("div", { className: "buttons" }, cancel, go));
  // Where there is nothing to fill in, Enter pressed once too often must not confirm.
  cancel.autofocus = !form.querySelector("input, select, textarea");
  // Nor must a double click, whose second half can land on this dialog.
  go.addEventListener("click", (event) => event.detail > 1 && event.preventDefault());
  const dialog = openDialog(title, form);
  let isBusy = false;

  /** @returns {Promise<boolean>} */
  async function isConfirmed() {
    const second = await review?.();
    if (!second || !dialog.open) return dialog.open;
    return (await ask({ ...second, submit: async () => true })) === true;
  }

  async function attempt() {
    let isSent = false;
    try {
      isSent = await isConfirmed();
      return isSent ? await submit() : null;
    } catch (cause) {
      // Closing cannot call back a request that is under way, and its failure must not pass for a success.
      if (isSent && !dialog.open && isSignedIn()) reopen(dialog);
      showError(form, error, messageOf(cause));
      return null;
    }
  }

  return new Promise((resolve) => {
    dialog.addEventListener("close", () => isBusy || dialog.open || resolve(null));
    form.addEventListener("submit", async (event) => {
      event.preventDefault();
      if (isBusy) return;
      isBusy = true;
      go.ariaDisabled = "true";
      error.textContent = "";
      const result = await attempt();
      isBusy = false;
      go.ariaDisabled = null;
      if (result === null && dialog.open) return;
      resolve(result);
      dialog.close();
    });
  });
}

/**
 * The API names a field as its body does. If the form has a control of that name, the error gets its label instead.
 * @param {HTMLFormElement} form
 * @param {HTMLElement} line
 * @param {string} message
 */
function showError(form, line, message) {
  const [lead = "", name] = message.match(/^`(\w+)` is not valid: /) ?? [];
  const label = [...form.querySelectorAll("label")].find(({ control }) => control?.getAttribute("name") === name);
  line.textContent = label ? `${label.textContent}: ${message.slice(lead.length)}` : message;
  label?.control?.focus();
}

/**
 * Says something that needs no decision.
 * @param {Content[]} title
 * @param {...Content} content
 */
export function tell(title, ...content) {
  const close = button("Close", () => dialog.close());
  const dialog = openDialog(title, ...content, make("div", { className: "buttons" }, close));
}

/**
 * @param {string} label
 * @param {HTMLInputElement | HTMLSelectElement | HTMLTextAreaElement} control
 * @param {string} [help]
 */
export function field(label, control, help) {
  control.id = newId();
  const row = make("div", { className: "field" }, make("label", { htmlFor: control.id }, label), control);
  if (help) {
    const description = Object.assign(note(help), { id: newId() });
    control.setAttribute("aria-describedby", description.id);
    row.append(description);
  }
  return row;
}

/** Why something is done. The field is optional, so that it never delays a change that is urgent. */
export function reasonField() {
  const input = make("input", { autocomplete: "off" });
  return { input, element: field("Reason", input, "Optional, up to 200 characters. It goes into the audit trail.") };
}

/** @param {[string, string][]} choices Each is a value and its text. The first is the default. */
export function menu(choices) {
  return make("select", {}, ...choices.map(([value, text]) => make("option", { value }, text)));
}

/** @param {HTMLDialogElement} dialog */
export function reopen(dialog) {
  document.body.append(dialog);
  dialog.showModal();
}
