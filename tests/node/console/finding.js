// Searches, and the order of the keys that expire soon.
import assert from "node:assert/strict";
import { api, becomes, choose, click, copyNewKey, dialog, follow, given, names, page, rows, run, shows, signIn } from "./browser.js";

const { admin, bot } = given;
const search = page.getByRole("searchbox");

async function find(text, expected) {
  await search.fill("no such name");
  await shows(/No (agent|key) matches/);
  await search.fill(text);
  await becomes(names, expected);
}

await run(async () => {
  for (const [name, expires_at] of [["équipe", "9d"], ["aaf_worker", "2h"], ["late", "13d"]]) await api("POST", "", { name, expires_at });
  await signIn(admin.secret);
  for (const tab of ["Agents", "Keys"]) {
    await follow(tab);
    for (const text of ["ÉQUIPE", "“équipe”"]) await find(text, ["équipe"]);
    for (const text of ["aaf_worker", '"aaf_worker"', "AAF_WORKER"]) await find(text, ["aaf_worker"]);
    const pastes = [`"${bot.id}"`, `'${bot.id}',`, `\`${bot.id.toUpperCase()}\``, `{"subject":"${bot.id}","status":200}`, `"${bot.id.slice(0, -2)}"`];
    for (const text of pastes) await find(text, ["support-bot"]);
    // A short key looks like a name, and is still not sent.
    await search.fill("aaf_imported");
    await shows("the key may still work");
  }
  await follow("Audit trail");
  await search.fill(`"key:${admin.id}"`);
  await shows("Showing 3 changes");

  await follow("Agents");
  await find("aaf_worker", ["aaf_worker"]);
  await follow("aaf_worker");
  await page.goBack();
  await shows("Showing 1 agent");
  await click("Show");
  await becomes(names, ["aaf_worker", "billing-agent", "équipe", "late"]);

  for (const [tab, menu, filter] of [["Keys", "Which keys to show", "revoked"], ["Agents", "Status", "suspended"]]) {
    await follow(tab);
    await choose(menu, filter);
    await search.fill("r");
    await page.waitForURL(/search=r/);
    await click("Create key");
    await dialog.getByLabel("Name").fill(`new ${tab}`);
    await click("Create key", dialog);
    await copyNewKey();
    await shows(`new ${tab}`, rows);
    assert.equal(await search.inputValue(), "");
  }

  await follow("Keys");
  await find(bot.id, ["support-bot"]);
  await click(`Rotate ${bot.id} of support-bot`);
  await click("Rotate key", dialog);
  await copyNewKey();
  await becomes(names, ["support-bot", "support-bot"]);
});
