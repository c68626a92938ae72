// A key's life, by keyboard: creating, editing, rotating and revoking it.
import assert from "node:assert/strict";
import { becomes, click, copyNewKey, dialog, follow, given, inspect, page, panel, press, request, rows, run, settled, shows, signIn, statusOf } from "./browser.js";

const { admin, bot } = given;
const keysOf = async (name) => (await request(admin.secret, `/v1/keys/agent/keys?name=${name}`)).answer.keys;
const rotation = panel("Rotation in progress");
const isRevocationAdvised = async () => (await rotation.locator("button.primary").count()) === 1;

async function refreshUntil(text) {
  await becomes(async () => {
    await click("Refresh");
    await settled();
    return (await rotation.innerText()).includes(text);
  }, true);
}

await run(async () => {
  await signIn(admin.secret);
  await settled();
  await press("Create key");
  await page.keyboard.type("mailer");
  await dialog.getByLabel("actions:write").uncheck();
  await dialog.getByLabel("Expires").selectOption("30d");
  await inspect("create");
  await press("Create key");
  await shows("Copy the key for");
  await inspect("issued");
  const mailer = await copyNewKey();
  assert.equal(await statusOf(mailer), 200);
  await shows("Showing 7 agents");

  // The focus is back on the button, although the page was built anew.
  await page.keyboard.press("Enter");
  await page.keyboard.type("mailer\n");
  await shows("mailer already has a working key", dialog);
  await inspect("second-key");
  await page.keyboard.press("Enter");
  await shows("Create a key", dialog);
  assert.equal((await keysOf("mailer")).length, 1);
  await press("Create key");
  await shows("already has a working key", dialog);
  await press("Add the key to this agent");
  await copyNewKey();
  const [first, second] = await keysOf("mailer");
  assert.deepEqual([first.scopes, second.scopes], [["actions:read"], ["actions:read", "actions:write"]]);

  await follow("mailer");
  await becomes(async () => /by operator key_[^]*in 30 days/.test(await rows.first().innerText()), true);
  await press(`Edit ${first.id} of mailer`);
  await dialog.getByLabel("actions:read").uncheck();
  await dialog.getByLabel("actions:write").check();
  await inspect("edit");
  await press("Save");
  await shows("Key edited");
  assert.equal(await statusOf(mailer), 403);
  assert.equal((await keysOf("mailer"))[0].expires_at, first.expires_at);

  await follow("Agents");
  await follow("support-bot");
  await press(`Rotate ${bot.id} of support-bot`);
  await press("Rotate key");
  await copyNewKey();
  await shows("The new key has not been used yet", rotation);
  assert.equal(await isRevocationAdvised(), false);

  // That key is lost, so it is rotated too. The first key's progress then goes by the third.
  const lost = (await keysOf("support-bot")).at(-1);
  await press(`Rotate ${lost.id} of support-bot`);
  await dialog.getByLabel("The old key keeps working for").selectOption("0s");
  await press("Rotate key");
  const successor = await copyNewKey();
  await shows((await keysOf("support-bot")).at(-1).id, rotation);
  await shows("The new key has not been used yet", rotation);
  assert.equal(await statusOf(successor), 200);
  await refreshUntil("The new key is in use");
  await shows("The old key has been idle for 3 hours", rotation);
  assert.equal(await isRevocationAdvised(), true);
  await inspect("rotation");
  assert.equal(await statusOf(bot.secret), 200);
  await refreshUntil("The old key is still in use");
  assert.equal(await isRevocationAdvised(), false);
  await press("Revoke the old key now");
  await page.keyboard.press("Enter");
  await page.keyboard.press("Escape");
  assert.equal(await statusOf(bot.secret), 200);
  await press("Revoke the old key now");
  await page.keyboard.type("Replaced\n");
  await rotation.waitFor({ state: "detached" });
  await shows("Reason: Replaced", panel("Audit trail"));
  assert.deepEqual([await statusOf(bot.secret), await statusOf(successor)], [401, 200]);

  assert.equal(await page.getByText("Its last working key expires").count(), 0);
  await follow("Agents");
  await follow("billing-agent");
  await shows("Its last working key expires in 5 days");

  await follow("Agents");
  await follow("slack-hooks");
  await click("Add a key");
  assert.equal(await dialog.getByLabel("Type").inputValue(), "webhook");
  assert.ok(await dialog.getByLabel("webhooks:verify").isChecked());
  await click("Cancel", dialog);

  await follow("Agents");
  await click("Show");
  await shows("Showing 1 key");
  assert.match(await rows.innerText(), /billing-agent/);
  await page.getByLabel("Which keys to show").selectOption("working");
  await shows("Showing 7 keys");
  await inspect("keys");

  await click("Create key");
  await page.keyboard.type("m\u0430iler\n");
  await shows("looks like `mailer`", dialog);
  await copyNewKey();

  await click(`Revoke ${admin.id} of operator`);
  await shows("You are signed in with this key", dialog);
  await inspect("revoke-own");
  await click("Revoke and sign out", dialog);
  await shows("Your key or token no longer works");
  assert.deepEqual([await statusOf(admin.secret), await rows.count(), await page.innerText("#news")], [401, 0, ""]);
});
