// A form that edits a key, an agent or the organization, and never undoes what somebody else has saved meanwhile.

/** @import { Question } from "#console/dialog.js" */
/** @import { Content } from "#console/dom.js" */
import { ApiError } from "#console/api.js";
import { ask } from "#console/dialog.js";
import { fill, make } from "#console/dom.js";
import { refresh } from "#console/refresh.js";
import { differences, valueChanges } from "#console/values.js";

/** @typedef {Record<string, any>} Values By the names that the API gives its fields. */
/**
 * @typedef {object} Input
 * @property {HTMLElement} element
 * @property {(value: any) => void} set
 * @property {() => unknown} chosen `undefined` leaves the field as it is.
 */

const STALE = "Nothing was saved. The form has the current values: make your change again if you still want it.";

/**
 * Only what was changed is sent, with the values that it was changed from. The gateway refuses it if those are stale.
 * @param {object} form
 * @param {Content[]} form.title
 * @param {Content} [form.subject] What is shown above the inputs.
 * @param {Values} form.record As the page has it.
 * @param {Record<string, Input>} form.inputs
 * @param {string[]} [form.assumed] Fields that have no input, and whose change also makes the form stale.
 * @param {(changes: Values) => Promise<Question | null>} [form.review]
 * @param {(body: Values) => Promise<unknown>} form.save
 * @param {() => Promise<Values>} form.read Gives the record as it is now.
 * @param {Content[]} form.news What is announced once it is saved.
 */
export async function editForm({ title, subject = null, record, inputs, assumed = [], review, save, read, news }) {
  const names = Object.keys(inputs);
  const meanwhile = make("div", { className: "banner warning meanwhile", role: "status" });
  let seen = record;
  for (const name of names) inputs[name].set(seen[name]);

  function changes() {
    const changed = differences(seen, valuesOf(names, (name) => inputs[name].chosen()));
    if (!Object.keys(changed).length) throw new Error("Nothing is changed yet.");
    return changed;
  }

  /** @param {Values} current */
  function catchUp(current) {
    const theirs = differences(seen, valuesOf([...names, ...assumed], (name) => current[name]));
    for (const [name, value] of Object.entries(theirs)) inputs[name]?.set(value);
    fill(meanwhile, make("strong", {}, "Somebody else has changed this meanwhile"), valueChanges(seen, theirs));
    seen = current;
  }

  async function submit() {
    const changed = changes();
    const expected = valuesOf([...Object.keys(changed), ...assumed], (name) => seen[name]);
    try {
      return await save({ ...changed, expected });
    } catch (error) {
      catchUp(await currentIfStale(error, expected, read));
      throw new Error(STALE, { cause: error });
    }
  }

  const content = [subject, meanwhile, ...names.map((name) => inputs[name].element)];
  const saved = await ask({ title, content, confirm: "Save", review: async () => review?.(changes()) ?? null, submit });
  if (saved) refresh(...news);
  else if (seen !== record) refresh();
}

/**
 * The record as it is now, if a change failed because `expected` is stale. Any other failure is thrown again.
 * @template {Values} Current
 * @param {unknown} error
 * @param {Values} expected
 * @param {() => Promise<Current>} read
 */
export async function currentIfStale(error, expected, read) {
  if (!(error instanceof ApiError && error.status === 409)) throw error;
  const current = await read().catch((cause) => {
    throw new Error("Nothing was saved, and the current values cannot be read. Try again.", { cause });
  });
  if (!Object.keys(differences(current, expected)).length) throw error;
  return current;
}

/**
 * @param {string[]} names
 * @param {(name: string) => unknown} value
 * @returns {Values}
 */
function valuesOf(names, value) {
  return Object.fromEntries(names.map((name) => [name, value(name)]));
}
