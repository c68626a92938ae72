// Users' text stays text, and a long one fits a phone.
import assert from "node:assert/strict";
import { PHONE, click, copyNewKey, dialog, follow, given, inspect, page, panel, request, run, shows, signIn } from "./browser.js";

const NAME = `<img src=x onerror="window.hacked=1">'支援 a+b&name=c#/../?%41${"W".repeat(100)}`;
const REMARK = `</bdi><script>window.hacked=1</script>${"w".repeat(150)}`;
const traces = () => page.evaluate(() => [window.hacked, document.images.length, document.body.querySelectorAll("script").length]);

await run(async () => {
  await page.setViewportSize(PHONE);
  await signIn(`Bearer ${given.token}`);
  await click("Create key");
  await dialog.getByLabel("Name").fill(NAME);
  await dialog.getByLabel("Type").selectOption("admin");
  await dialog.getByLabel("audit:read").check();
  await dialog.getByLabel("Expires").selectOption("date");
  await dialog.getByLabel("Expiry date").fill("2099-01-31");
  await click("Create key", dialog);
  const key = await copyNewKey();
  const { answer } = await request(key, "/v1/auth/me");
  assert.deepEqual([answer.name, answer.expires_at.slice(0, 7)], [NAME, "2099-01"]);
  assert.equal((await request(key, "/v1/auth/child-keys", { method: "POST", body: { label: REMARK } })).status, 201);

  await follow(NAME);
  await shows(REMARK, panel("Live child keys"));
  await page.getByRole("button", { name: /^Revoke/ }).last().click();
  await dialog.getByLabel("Reason").fill(REMARK);
  await click("Revoke key", dialog);
  await shows(`Reason: ${REMARK}`, panel("Audit trail"));
  await click("Suspend");
  await dialog.getByLabel("Reason").fill(REMARK);
  await inspect("text-dialog");
  await click("Suspend agent", dialog);
  await shows(`Suspended: ${REMARK}`);
  await shows("(you)");
  await inspect("text-agent");
  assert.deepEqual(await traces(), [undefined, 0, 0]);
  for (const tab of ["Agents", "Keys", "Audit trail"]) {
    await follow(tab);
    await shows(NAME);
    await inspect(`text-${tab}`);
    assert.deepEqual(await traces(), [undefined, 0, 0]);
  }
  await follow("Organization");
  await click("Edit settings");
  await dialog.getByLabel("Allowed addresses").fill(`<img/src=x/onerror=window.hacked=1>${"w".repeat(100)}`);
  await click("Save", dialog);
  await shows(NAME, dialog);
  await inspect("text-review");
  assert.deepEqual(await traces(), [undefined, 0, 0]);
});
