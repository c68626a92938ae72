// Another admin saves while this one has the page open.
import assert from "node:assert/strict";
import { api, click, dialog, follow, given, inspect, panel, run, shows, signIn } from "./browser.js";

const { bot } = given;
const addresses = dialog.getByLabel("Allowed addresses");
const meanwhile = async () => (await dialog.getByRole("status").innerText()).replace(/\s+/g, " ");

async function save(confirmation) {
  await click("Save", dialog);
  if (confirmation) await click(confirmation, dialog);
}

await run(async () => {
  await signIn(given.token);
  await follow("support-bot");

  // Saving both boxes' old state would give back the scope that the other admin took.
  await api("POST", `/${bot.id}/edit`, { scopes: ["actions:read"] });
  await click(`Edit ${bot.id} of support-bot`);
  await dialog.getByLabel("actions:read").uncheck();
  await save();
  await shows("Nothing was saved", dialog);
  assert.match(await meanwhile(), /Scopes actions:read actions:write → actions:read$/);
  assert.deepEqual([await dialog.getByLabel("actions:read").isChecked(), await dialog.getByLabel("actions:write").isChecked()], [true, false]);
  await inspect("stale");
  await save();
  await shows("Nothing is changed yet", dialog);

  const { expires_at } = await api("POST", `/${bot.id}/edit`, { expires_at: "3d" });
  await dialog.getByLabel("Expires").selectOption("365d");
  await save();
  await shows("Nothing was saved", dialog);
  await click("Cancel", dialog);
  await shows("in 3 days", panel("Keys"));
  const key = await api("GET", `/${bot.id}`);
  assert.deepEqual([key.scopes, key.expires_at], [["actions:read"], expires_at]);

  // A change of scopes would miss the successor of a key that was rotated meanwhile.
  const { id: successor } = await api("POST", `/${bot.id}/rotate`, {});
  await click(`Edit ${bot.id} of support-bot`);
  await dialog.getByLabel("actions:read").uncheck();
  await dialog.getByLabel("actions:write").check();
  await save();
  await shows("Nothing was saved", dialog);
  assert.match(await meanwhile(), new RegExp(`Successor None → ${successor}$`));
  await click("Cancel", dialog);
  await shows("Rotation in progress");

  await api("PATCH", "/agent?name=support-bot", { allow_from: ["127.0.0.0/8", "10.0.0.0/8"] });
  await click("Edit addresses");
  await addresses.fill("127.0.0.0/8\n192.0.2.0/24");
  await save("Save addresses");
  await shows("Nothing was saved", dialog);
  assert.equal(await addresses.inputValue(), "10.0.0.0/8\n127.0.0.0/8");
  await addresses.fill(`${await addresses.inputValue()}\n192.0.2.0/24`);
  await save("Save addresses");
  await shows("192.0.2.0/24", panel("Limits and addresses"));
  assert.equal((await api("GET", "/agent?name=support-bot")).allow_from.length, 3);

  // A resume lifts only the suspension that the page showed.
  await api("POST", "/agent/suspend?name=support-bot", { reason: "Looping" });
  await click("Refresh");
  await shows("Suspended: Looping");
  await api("POST", "/agent/suspend?name=support-bot", { reason: "Leaked" });
  await click("Resume");
  await click("Resume agent", dialog);
  await shows("support-bot was not resumed", dialog);
  await shows("Suspended: Leaked", dialog);
  await click("Close", dialog);
  assert.equal((await api("GET", "/agent?name=support-bot")).suspended, true);

  // Changes to different settings both stand, and a change to the same one is refused.
  await follow("Organization");
  await api("PATCH", "/org", { require_mfa: true });
  await click("Edit settings");
  await dialog.getByLabel("Longest key life").fill("400");
  await save("Save settings");
  await shows("400 days", panel("Settings"));
  await api("PATCH", "/org", { max_key_life: "30d" });
  await click("Edit settings");
  await dialog.getByLabel("Longest key life").fill("500");
  await save("Save settings");
  await shows("Nothing was saved", dialog);
  assert.match(await meanwhile(), /Longest key life 400 days → 30 days$/);
  const org = await api("GET", "/org");
  assert.deepEqual([org.require_mfa, org.max_key_life], [true, "30d"]);
});
