// The console's whole flow in headless Chromium. With SCREENSHOTS=FOLDER it leaves a picture of each step there.
import assert from "node:assert/strict";
import { execSync } from "node:child_process";
import { chromium } from "playwright-core";

const { url, admin, token, weakToken } = JSON.parse(process.argv[2]);
const MARKUP = `<img src=x onerror="window.hacked=1">'支援`;

const browser = await chromium.launch({
  executablePath: execSync("command -v chromium").toString().trim(),
  args: ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"],
});
const context = await browser.newContext({ viewport: { width: 1100, height: 620 }, permissions: ["clipboard-read", "clipboard-write"] });
const page = await context.newPage();
const problems = [];
page.on("pageerror", (error) => problems.push(error.message));
page.on("console", (message) => /Content.Security.Policy/i.test(message.text()) && problems.push(message.text()));
page.on("request", (request) => (!request.url().startsWith(url) || /aaf_\w{20}/.test(request.url())) && problems.push(request.url()));

const picture = (name) => process.env.SCREENSHOTS && page.screenshot({ path: `${process.env.SCREENSHOTS}/${name}.png` });
const rows = page.locator("#rows tr");
const shows = (text) => page.getByText(text).filter({ visible: true }).first().waitFor();
const statusOf = async (key) => (await fetch(`${url}/v1/actions`, { headers: { "X-Agent-Key": key } })).status;

async function signIn(credential) {
  await page.fill("#credential", credential);
  await page.keyboard.press("Enter");
}

async function tabTo(name) {
  for (let presses = 0; presses < 40; presses += 1) {
    if (await page.evaluate((name) => (document.activeElement.ariaLabel ?? document.activeElement.textContent) === name, name)) return;
    await page.keyboard.press("Tab");
  }
  assert.fail(`the keyboard does not reach ${name}`);
}

async function pressByKeyboard(name) {
  await tabTo(name);
  await page.keyboard.press("Enter");
}

async function copyNewKey() {
  await page.locator("#issued").waitFor();
  await page.keyboard.press("Enter");
  await shows("Copied");
  await picture("issued");
  const key = await page.evaluate(() => navigator.clipboard.readText());
  await pressByKeyboard("Done");
  await page.waitForFunction(() => document.getElementById("new-secret").value === "");
  assert.ok(key.startsWith("aaf_") && !(await page.content()).includes(key));
  return key;
}

try {
  await page.goto(`${url}/console`);
  await signIn(weakToken);
  await shows("Multi-factor authentication required");
  await picture("sign-in");
  await signIn(admin);
  await shows("Showing 3 keys");
  await shows("1 key expires within 14 days");
  assert.deepEqual(await page.evaluate(() => [localStorage.length, sessionStorage.length, document.cookie]), [0, 0, ""]);

  await pressByKeyboard("Create key");
  await page.keyboard.type("support-bot");
  await page.getByLabel("actions:write").uncheck();
  await page.selectOption("#expiry", "30d");
  await picture("create");
  await pressByKeyboard("Create key");
  const first = await copyNewKey();
  assert.equal(await statusOf(first), 200);
  await shows("Showing 4 keys");
  assert.match(await rows.last().innerText(), /support-bot[^]*actions:read\s+Active\s+in 30 days/);

  await pressByKeyboard("Rotate support-bot");
  await picture("rotate");
  await pressByKeyboard("Rotate key");
  const second = await copyNewKey();
  await shows("Showing 5 keys");
  assert.deepEqual([await statusOf(first), await statusOf(second)], [200, 200]);
  await picture("list");

  await page.fill("#search", first);
  await shows("Showing 1 key");
  await pressByKeyboard("Revoke support-bot");
  await picture("revoke");
  await page.keyboard.press("Escape");
  assert.equal(await statusOf(first), 200);
  await pressByKeyboard("Revoke support-bot");
  await pressByKeyboard("Revoke key");
  await rows.getByText("Revoked").waitFor();
  await page.waitForTimeout(1000);
  assert.deepEqual([await statusOf(first), await statusOf(second)], [401, 200]);

  await page.click("#show-expiring");
  await rows.getByText("billing-agent").waitFor();
  assert.equal(await rows.count(), 1);

  await page.reload();
  await page.setViewportSize({ width: 340, height: 700 });
  await signIn(token);
  await page.click("#new-key");
  await page.fill("#name", MARKUP);
  await page.selectOption("#type", "admin");
  await page.getByLabel("audit:read").check();
  await page.selectOption("#expiry", "date");
  await page.fill("#expiry-date", "2099-01-31");
  await picture("narrow-create");
  await pressByKeyboard("Create key");
  await copyNewKey();
  await rows.getByText(MARKUP, { exact: true }).waitFor();
  await picture("narrow");
  assert.deepEqual(await page.evaluate(() => [window.hacked, document.images.length, document.documentElement.scrollWidth <= innerWidth]), [undefined, 0, true]);

  await page.click("#sign-out");
  assert.equal(await rows.count(), 0);
  assert.deepEqual(problems, []);
} finally {
  await browser.close();
}
