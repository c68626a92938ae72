// An agent that the config names, and that has no key.
import assert from "node:assert/strict";
import { becomes, click, copyNewKey, dialog, follow, given, inspect, page, panel, rows, run, shows, signIn } from "./browser.js";

const statusOfJob = async () => (await fetch(`${given.url}/deploy`, { headers: { Authorization: `Bearer ${given.job}` } })).status;
const routes = () => panel("What it can reach").locator("tbody td:first-child").allInnerTexts();

await run(async () => {
  await signIn(given.admin.secret);
  await shows("Showing 2 agents");
  assert.match(await rows.filter({ hasText: "deploy-bot" }).innerText(), /Working\s+Workload\s+Tokens of github/);
  await follow("deploy-bot");
  assert.equal(await page.innerText("#view h1"), "deploy-bot Working");
  await shows("github", panel("Issuer"));
  assert.deepEqual([await panel("Keys").count(), await panel("Live child keys").count()], [0, 0]);
  assert.deepEqual(await routes(), ["/deploy", "/own/github%3Amain"]);
  await inspect("workload");

  assert.equal(await statusOfJob(), 200);
  await click("Suspend");
  await click("Suspend agent", dialog);
  await becomes(routes, []);
  assert.equal(await statusOfJob(), 403);
  await click("Resume");
  await click("Resume agent", dialog);
  await shows("/deploy", panel("What it can reach"));
  assert.equal(await statusOfJob(), 200);

  // A key of its name is the same agent, so the page shows both.
  await follow("Agents");
  await click("Create key");
  await page.keyboard.type("deploy-bot\n");
  await shows("deploy-bot is an existing agent", dialog);
  await click("Add the key to this agent", dialog);
  await copyNewKey();
  await follow("deploy-bot");
  await shows("Showing 1 key", panel("Keys"));
  await shows("github", panel("Issuer"));
});
