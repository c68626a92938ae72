// The list of agents, and what an agent's page shows.
import assert from "node:assert/strict";
import { becomes, choose, click, dialog, follow, given, inspect, names, page, panel, request, rows, run, shows, signIn, statusOf } from "./browser.js";

const { admin, bot, weakToken } = given;
const search = page.getByLabel("Search agents");

await run(async () => {
  await signIn(weakToken);
  await shows("Multi-factor authentication required");
  await inspect("sign-in");
  await signIn(admin.secret);

  await becomes(names, ["billing-agent", "operator", "slack-hooks", "support-bot", "crawler", "archiver"]);
  await shows("1 key expires within 14 days");
  assert.match(await rows.nth(3).innerText(), /Working\s+1 working\s+1 ended\s+3 hours ago\s+1,500 allowed\s+40 refused/);
  assert.match(await rows.nth(4).innerText(), /Suspended\s+Runaway/);
  assert.match(await rows.nth(5).innerText(), /No working key[^]*never\s+No requests/);
  await inspect("agents");

  await choose("Order", "name");
  await becomes(names, ["archiver", "billing-agent", "crawler", "operator", "slack-hooks", "support-bot"]);
  await choose("Scope", "webhooks:verify");
  await becomes(names, ["operator", "slack-hooks"]);
  await choose("Scope", "");
  await choose("Status", "suspended");
  await becomes(names, ["crawler"]);
  await choose("Status", "");
  await choose("Order", "requests");
  await becomes(async () => (await names())[0], "support-bot");
  await choose("Order", "last_used");
  await becomes(async () => (await names()).slice(0, 2), ["operator", "support-bot"]);
  await search.fill("not-ours");
  await shows("No agent matches");

  // Whatever a log line or a leak gives leads to the agent.
  const { answer: child } = await request(bot.secret, "/v1/auth/child-keys", { method: "POST", body: { label: "run 42" } });
  const pastes = [`-H 'X-Agent-Key: ${bot.secret}'`, `{"key":"${bot.secret}"}`, `It leaked ${bot.secret}.`];
  for (const [clue, id] of [[`key:${bot.id}`, bot.id], [child.id, child.id], ...pastes.map((paste) => [paste, bot.id])]) {
    await search.fill(given.token);
    await shows("No agent matches");
    await search.fill(clue);
    await becomes(() => rows.locator(".id").allInnerTexts(), [id]);
  }
  assert.equal(await search.inputValue(), `aaf_...${bot.secret.slice(-4)}`);
  await search.fill(child.key);
  await shows("the key may still work");
  await search.fill(bot.id);
  await shows("Showing 1 key");
  await search.clear();
  await search.pressSequentially("aaf_short_1234");
  await shows("the key may still work");
  await search.fill("BOT");
  await shows("Showing 1 agent");
  await follow("support-bot");

  const requests = panel("Requests");
  await shows(/1,500 allowed 40 refused in the last 24 hours/, requests);
  await inspect("agent");
  await requests.getByText("Show as a table").click();
  const figures = await requests.locator("tbody tr").allInnerTexts();
  assert.equal(figures.length, 24);
  const busyHour = new Date(given.busyHour * 1000).toISOString().slice(11, 16);
  assert.equal(figures.filter((row) => row.endsWith(`${busyHour}\t1,200\t40`)).length, 1);
  await choose("Period of the chart", "day");
  await shows(/8,500 allowed 45 refused in the last 30 days/, requests);
  assert.equal(await requests.locator("tbody tr").count(), 30);

  assert.match(await panel("Limits and addresses").innerText(), /600\/1m\s+Organization's rate limit\s+5000\/1m\s+The gateway's default[^]*127.0.0.0\/8/);
  assert.match(await panel("Keys").innerText(), new RegExp(`${bot.id}[^]*command line[^]*Showing 1 key`));
  await choose("Which keys of support-bot to show", "revoked");
  await shows("Revoked", panel("Keys").locator("tbody"));
  assert.match(await panel("Audit trail").innerText(), /settings changed[^]*Key revoked[^]*Key created/);

  assert.match(await panel("Live child keys").innerText(), new RegExp(`run 42\\s+${child.id}[^]*${bot.id}`));
  await click(`Revoke ${child.id} of support-bot`);
  await dialog.getByLabel("Reason").fill("Seen in a log");
  await inspect("revoke");
  await click("Revoke key", dialog);
  await shows("None.", panel("Live child keys"));
  const newest = panel("Audit trail").locator("tbody tr").first();
  assert.match(await newest.innerText(), new RegExp(`Key revoked\\s+${child.id}\\s+child "run 42" of ${bot.id}\\s+Reason: Seen in a log\\s`));
  assert.deepEqual([await statusOf(child.key), await statusOf(bot.secret)], [401, 200]);

  await page.goBack();
  await becomes(names, ["support-bot"]);
  await page.goto(`${given.url}/console#agent?name=not-ours`);
  await shows(/no such agent|not found/i);

  await page.click("#sign-out");
  assert.doesNotMatch(await page.innerText("body"), /acme|operator|support-bot/);
});
