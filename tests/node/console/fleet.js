// An incident, from start to end, through a proxy that ends TLS and takes two nodes in turn.
import assert from "node:assert/strict";
import { api, becomes, click, copyNewKey, dialog, follow, given, names, page, panel, request, run, shows, signIn } from "./browser.js";

const onEachNode = (key) => Promise.all(given.nodes.map(async (origin) => (await request(key, "/v1/actions", { origin })).status));
const reaches = (key, status) => becomes(() => onEachNode(key), [status, status]);

async function saveOrgAddresses(text) {
  await dialog.getByLabel("Allowed addresses").fill(text);
  await click("Save", dialog);
  await shows("Équipe", dialog);
  await click("Save settings", dialog);
}

await run(async () => {
  assert.equal(await page.evaluate(() => location.protocol), "https:");
  await signIn(given.token);
  await click("Create key");
  await dialog.getByLabel("Name").fill("Équipe");
  await dialog.getByLabel("Expires").selectOption("7d");
  await click("Create key", dialog);
  const key = await copyNewKey();
  await reaches(key, 200);
  await api("POST", "", { name: "sooner", expires_at: "1d" });
  await page.getByRole("searchbox").fill("éQUIPE");
  await becomes(names, ["Équipe"]);
  await click("Show");
  await becomes(names, ["sooner", "Équipe"]);

  await follow("Équipe");
  await shows("/v1/actions", panel("What it can reach"));
  await click("Suspend");
  await dialog.getByLabel("Reason").fill("Looping");
  await click("Suspend agent", dialog);
  await shows("Its agent is suspended: Looping", panel("Keys"));
  await reaches(key, 403);
  await click("Resume");
  await click("Resume agent", dialog);
  await shows("Active", panel("Keys"));
  await reaches(key, 200);

  // The gateway goes by the browser's address, and not by the proxy's.
  await follow("Organization");
  await click("Edit settings");
  await saveOrgAddresses("127.0.0.2");
  await shows("its address, 127.0.0.1, would not be allowed", dialog);
  await api("PATCH", "/org", { allow_from: ["127.0.0.0/24"] });
  await saveOrgAddresses("127.0.0.1");
  await shows("Nothing was saved", dialog);
  await saveOrgAddresses("127.0.0.1");
  await shows("127.0.0.1/32", panel("Settings"));

  const { answer: child } = await request(key, "/v1/auth/child-keys", { method: "POST", body: { label: "run" } });
  await reaches(child.key, 200);
  await follow("Agents");
  await follow("Équipe");
  await click(`Revoke ${child.id} of Équipe`);
  await click("Revoke key", dialog);
  await shows('child "run"', panel("Audit trail"));
  await reaches(child.key, 401);

  await click(`Rotate ${(await api("GET", "?search=quipe")).keys[0].id} of Équipe`);
  await click("Rotate key", dialog);
  const successor = await copyNewKey();
  await click("Revoke the old key now");
  await dialog.getByLabel("Reason").fill("Leaked");
  await click("Revoke key", dialog);
  await shows("Reason: Leaked", panel("Audit trail"));
  await reaches(key, 401);
  await reaches(successor, 200);

  await follow("Audit trail");
  await shows(/127.0.0.0\/24\s*→\s*127.0.0.1\/32/);
});
