// A change of settings says what it means, and whom it affects, before it is saved.
import assert from "node:assert/strict";
import { api, choose, click, dialog, follow, given, inspect, page, panel, run, shows, signIn } from "./browser.js";

const life = dialog.getByLabel("Longest key life");

await run(async () => {
  await signIn(given.admin.secret);
  await follow("Organization");
  await click("Edit settings");
  await life.pressSequentially("6m");
  assert.equal(await life.inputValue(), "6");
  await click("Save", dialog);
  await shows("will stop working after 6 days at most. 4 working keys exceed this", dialog);
  await click("Cancel", dialog);
  assert.equal((await api("GET", "/org")).max_key_life, null);
  await choose("Unit of the life", "months of 30 days");
  await click("Save", dialog);
  await shows("will stop working after 180 days at most. 1 working key exceeds this", dialog);
  await inspect("review-life");
  // The second half of a double click on Save confirms nothing.
  await dialog.getByRole("button", { name: "Save settings" }).hover();
  await page.mouse.down({ clickCount: 2 });
  await page.mouse.up({ clickCount: 2 });
  assert.equal(await page.locator("dialog[open]").count(), 2);
  await click("Save settings", dialog);
  await shows("180 days", panel("Settings"));
  assert.equal((await api("GET", "/org")).max_key_life, "180d");

  // A life that was set elsewhere shows as what it is, and is not touched by a change of something else.
  await api("PATCH", "/org", { max_key_life: "6m" });
  await click("Refresh");
  await shows("6 minutes", panel("Settings"));
  await click("Edit settings");
  assert.deepEqual([await life.inputValue(), await page.getByLabel("Unit of the life").inputValue()], ["6", "minutes"]);

  await dialog.getByLabel("Allowed addresses").fill("127.0.0.1");
  await click("Save", dialog);
  await shows("All people and 4 agents will get 403 from anywhere but these addresses", dialog);
  await shows("It does not apply to 1 agent with a list of its own", dialog);
  const affected = await dialog.getByLabel("Agents that the list applies to").locator("bdi").allInnerTexts();
  assert.deepEqual(affected.sort(), ["billing-agent", "crawler", "operator", "slack-hooks"]);
  await inspect("review-addresses");
  // Enter, pressed once too often, cancels.
  await page.keyboard.press("Enter");
  await shows("Settings of acme", dialog);
  assert.equal((await api("GET", "/org")).allow_from, null);
  await click("Save", dialog);
  await click("Save settings", dialog);
  await shows("127.0.0.1/32", panel("Settings"));
  assert.equal((await api("GET", "/org")).max_key_life, "6m");

  // Under that life, rotating one's own key leaves no way in once the overlap is over.
  await follow("Keys");
  await click(`Rotate ${given.admin.id} of operator`);
  await click("Rotate key", dialog);
  await shows("The new key will last only 6 minutes", dialog);
  await shows("you will need another way to sign in", dialog);
  await click("Cancel", dialog);
  await shows("Rotate a key of operator", dialog);
  await click("Cancel", dialog);
  assert.equal((await api("GET", `/${given.admin.id}`)).rotated_to, null);

  // Emptying an agent's list does not free it: it falls under the organization's.
  await follow("Agents");
  await follow("support-bot");
  await click("Edit addresses");
  await dialog.getByLabel("Allowed addresses").clear();
  await click("Save", dialog);
  await shows("from anywhere but the organization's addresses", dialog);
  await shows("127.0.0.1/32", dialog);
});
