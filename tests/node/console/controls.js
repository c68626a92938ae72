// Suspending and resuming, settings, and the audit trail.
import assert from "node:assert/strict";
import { api, becomes, click, dialog, follow, given, inspect, page, panel, press, request, rows, run, settled, shows, signIn, statusOf } from "./browser.js";

const { admin, bot } = given;
const stored = (path) => api("GET", path);

async function saveAddresses(text) {
  await dialog.getByLabel("Allowed addresses").fill(text);
  await click("Save", dialog);
  await click("Save addresses", dialog);
}

await run(async () => {
  await request(bot.secret, "/v1/auth/child-keys", { method: "POST", body: { label: "run" } });
  // A link to an agent survives signing in.
  await page.goto(`${given.url}/console#agent?name=support-bot`);
  await signIn(admin.secret);
  await settled();
  await press("Suspend");
  await page.keyboard.type("Retrying in a loop");
  await inspect("suspend");
  await page.keyboard.press("Enter");
  await shows("Suspended: Retrying in a loop");
  assert.equal(await statusOf(bot.secret), 403);
  const refused = /Refused\s+Its agent is suspended: Retrying in a loop/;
  for (const title of ["Keys", "Live child keys"]) assert.match(await panel(title).innerText(), refused);
  await inspect("suspended");
  await follow("Keys");
  assert.match(await rows.filter({ hasText: bot.id }).innerText(), refused);
  assert.match(await rows.filter({ hasText: "billing-agent" }).innerText(), /Active/);
  await follow("support-bot");
  await press("Resume");
  await page.keyboard.type("Loop fixed\n");
  await shows("Reason: Loop fixed", panel("Audit trail"));
  assert.match(await panel("Keys").innerText(), /Active/);
  assert.equal(await statusOf(bot.secret), 200);

  await click("Edit addresses");
  await saveAddresses("10.1.2.3/8");
  await shows(/^Allowed addresses: 10.1.2.3\/8 could mean/, dialog.getByRole("alert"));
  await saveAddresses(" 10.0.0.0/8,\n\n2001:db8::/32\n");
  await shows("2001:db8::/32", panel("Limits and addresses"));
  assert.equal(await statusOf(bot.secret), 403);
  await click("Edit addresses");
  await saveAddresses("");
  await shows("Any", panel("Limits and addresses"));
  assert.equal(await statusOf(bot.secret), 200);

  await follow("Agents");
  await follow("crawler");
  await shows("Only the gateway's operator can resume it");
  assert.equal(await page.getByRole("button", { name: /Resume|Suspend/ }).count(), 0);

  await follow("Agents");
  await follow("operator");
  await click("Suspend");
  await shows("You are signed in with a key of this agent", dialog);
  await click("Close", dialog);
  assert.equal((await stored("/agent?name=operator")).suspended, false);

  await follow("Organization");
  await click("Edit settings");
  await dialog.getByLabel("Allowed addresses").fill("10.0.0.0/8");
  await click("Save", dialog);
  await click("Save settings", dialog);
  await shows("would lock its own caller out", dialog);
  await dialog.getByLabel("Allowed addresses").fill("");
  await dialog.getByLabel("Require a second factor").check();
  await dialog.getByLabel("Longest key life").fill("365");
  await inspect("settings");
  await click("Save", dialog);
  await click("Save settings", dialog);
  await shows("slack-hooks", panel("Keys that exceed the longest life"));
  const { require_mfa, max_key_life, allow_from } = await stored("/org");
  assert.deepEqual([require_mfa, max_key_life, allow_from], [true, "365d", null]);
  await inspect("organization");

  await follow("Audit trail");
  await becomes(async () => /Organization's settings changed[^]*operator key_/.test(await rows.first().innerText()), true);
  const changes = await rows.locator(".changes > div").evaluateAll((lines) =>
    lines.map((line) => [...line.querySelectorAll("dt, .old, .new")].map((part) => part.innerText.replaceAll("\n", " "))),
  );
  assert.deepEqual(changes.slice(0, 6), [
    ["Longest key life", "No limit", "365 days"],
    ["Second factor", "Not required", "Required"],
    ["Allowed addresses", "10.0.0.0/8 2001:db8::/32", "No list"],
    ["Allowed addresses", "127.0.0.0/8", "10.0.0.0/8 2001:db8::/32"],
    ["Suspended", "Yes", "No"],
    ["Suspended", "No", "Yes"],
  ]);
  await inspect("audit");
  await page.getByLabel("Search the audit trail").fill(admin.id);
  await shows("Showing 5 changes");
  await page.getByLabel("Which changes to show").selectOption("key");
  await shows("Showing 1 change");
  await page.getByRole("link", { name: admin.id }).click();
  await shows("Showing 1 key");
  assert.match(await rows.innerText(), /^operator/);
});
