// What an agent can reach follows its keys and its suspension.
import assert from "node:assert/strict";
import { api, becomes, click, dialog, follow, given, inspect, page, panel, run, shows, signIn } from "./browser.js";

const { admin, bot } = given;
const reach = panel("What it can reach");
const lines = async () => (await reach.locator("tbody tr").allInnerTexts()).map((line) => line.replace(/\s+/g, " ").trim());

await run(async () => {
  await signIn(admin.secret);
  await follow("reader");
  assert.deepEqual(await lines(), [
    "tools.example.com/mcp GET, POST, DELETE search",
    "/any/{*rest} GET, POST, PUT, PATCH, DELETE, OPTIONS –",
    "/orgs/acme/{**rest} GET –",
    "/v1/actions GET –",
    "/v1/actions/{id} GET –",
    "/v1/auth/child-keys The gateway's own POST –",
    "/v1/auth/me The gateway's own GET –",
    "/v1/auth/revoke The gateway's own POST –",
  ]);
  assert.doesNotMatch(await page.innerText("body"), /hidden|globex|refund/);

  await click(`Edit ${bot.id} of reader`);
  await dialog.getByLabel("actions:write").check();
  await click("Save", dialog);
  await shows("refund", reach);
  await inspect("reach");

  await api("POST", "/agent/suspend?name=reader", {});
  await click("Refresh");
  await becomes(lines, ["/v1/auth/revoke The gateway's own POST –"]);
  await shows("While it is suspended, it can call no service", reach);

  await follow("Agents");
  await follow("operator");
  await click("Show more", reach);
  await shows("Showing the first 20 routes", reach);
});
