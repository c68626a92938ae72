// What the console's tests share: headless Chromium on the page, and the ways in which a person uses it.
// With SCREENSHOTS=FOLDER, each inspection leaves its pictures there.
import assert from "node:assert/strict";
import { execSync } from "node:child_process";
import axe from "axe-core";
import { chromium } from "playwright-core";

export const given = JSON.parse(process.argv[2]);
const DESKTOP = { width: 1280, height: 800 };
/** The narrowest at which lists are still tables. */
const TABLET = { width: 960, height: 800 };
export const PHONE = { width: 360, height: 740 };
/** `aaf_worker` is the one agent whose name looks like a key. */
const HOLDS_CREDENTIAL = /aaf_(?!worker)\w|eyJ/;

const browser = await chromium.launch({
  executablePath: execSync("command -v chromium").toString().trim(),
  args: ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"],
});
const context = await browser.newContext({
  viewport: DESKTOP,
  // Far from UTC, so that a chart that went by local time would show it.
  timezoneId: "Asia/Kolkata",
  permissions: ["clipboard-read", "clipboard-write"],
  // A test's proxy has a certificate of the test's own authority.
  ignoreHTTPSErrors: true,
});
export const page = await context.newPage();
export const dialog = page.locator("dialog[open]").last();
export const rows = page.locator(".list tbody tr");

/** Runs a test, and fails it too for a script error, a breach of the policy, or a request that strays or holds a key. */
export async function run(test) {
  const problems = [];
  page.on("pageerror", (error) => problems.push(error.message));
  page.on("console", (message) => /Content.Security.Policy|Trusted/i.test(message.text()) && problems.push(message.text()));
  page.on("request", (request) => {
    const isOwn = request.url().startsWith(given.url) || request.url().startsWith("data:");
    if (!isOwn || HOLDS_CREDENTIAL.test(request.url().replace(/^data:.*/, ""))) problems.push(request.url());
  });
  page.on("framenavigated", (frame) => HOLDS_CREDENTIAL.test(frame.url()) && problems.push(frame.url()));
  try {
    await page.goto(`${given.url}/console`);
    await test();
    assert.deepEqual(await page.evaluate(() => [localStorage.length, sessionStorage.length, document.cookie]), [0, 0, ""]);
    assert.deepEqual(problems, []);
  } catch (error) {
    console.error(problems, await page.innerText("body"));
    throw error;
  } finally {
    await browser.close();
  }
}

export const shows = (text, within = page) => within.getByText(text).filter({ visible: true }).first().waitFor();
export const panel = (name) => page.getByRole("region", { name, exact: true });
export const click = (name, within = page) => within.getByRole("button", { name, exact: true }).click();
export const choose = (label, value) => page.getByLabel(label, { exact: true }).selectOption(value);
/** The agents that the list names, in order. */
export const names = () => rows.locator("td:first-child a").allInnerTexts();
export const settled = () => page.locator("#view:not([aria-busy]) h1").waitFor();

export async function signIn(credential) {
  await page.fill("#credential", credential);
  await page.keyboard.press("Enter");
}

export async function follow(name) {
  await page.getByRole("link", { name, exact: true }).first().click();
  await page.waitForFunction((name) => document.title.startsWith(`${name} ·`), name);
}

/** Tabs to a link or a button, and presses Enter. */
export async function press(name) {
  for (let presses = 0; presses < 80; presses += 1) {
    const isThere = await page.evaluate((name) => (document.activeElement.ariaLabel ?? document.activeElement.textContent) === name, name);
    if (isThere) return page.keyboard.press("Enter");
    await page.keyboard.press("Tab");
  }
  assert.fail(`the keyboard does not reach ${name}`);
}

/** Waits until `read` gives `expected`. */
export async function becomes(read, expected) {
  for (let tries = 1; ; tries += 1) {
    try {
      return assert.deepEqual(await read(), expected);
    } catch (error) {
      if (tries === 200) throw error;
      await page.waitForTimeout(100);
    }
  }
}

/** Calls the gateway as a program does. Of a fleet it calls the first node, unless `origin` names another. */
export async function request(key, path, { method = "GET", body, origin = given.nodes?.[0] ?? given.url } = {}) {
  const response = await fetch(origin + path, { method, headers: { "X-Agent-Key": key }, body: JSON.stringify(body) });
  return { status: response.status, answer: await response.json() };
}

/** Calls the key API as another admin would, and gives the answer of a call that succeeds. */
export async function api(method, path, body) {
  const { status, answer } = await request(given.admin.secret, `/v1/keys${path}`, { method, body });
  assert.ok(status < 300, answer.message);
  return answer;
}

export const statusOf = async (key) => (await request(key, "/v1/actions")).status;

/** Copies the key that is being shown, by keyboard, and checks that the page then forgets it. */
export async function copyNewKey() {
  await shows("Copy the key for");
  for (let presses = 0; presses < 3; presses += 1) await page.keyboard.press("Escape");
  await shows("Copy the key for");
  await press("Copy key");
  await shows("Copied");
  const key = await page.evaluate(() => navigator.clipboard.readText());
  await press("Done");
  await page.locator("dialog").waitFor({ state: "detached" });
  assert.ok(key.startsWith("aaf_") && !(await page.content()).includes(key));
  return key;
}

/** At both widths, in light and in dark: axe-core finds no fault, and nothing scrolls sideways. */
export async function inspect(name) {
  if (await page.evaluate(() => !window.axe)) await page.evaluate(axe.source);
  const before = page.viewportSize();
  for (const [width, viewport] of Object.entries({ desktop: DESKTOP, phone: PHONE })) {
    await page.setViewportSize(viewport);
    for (const colorScheme of ["dark", "light"]) {
      await page.emulateMedia({ colorScheme });
      const state = `${name}-${width}-${colorScheme}`;
      const fullPage = !(await dialog.count());
      if (process.env.SCREENSHOTS) await page.screenshot({ path: `${process.env.SCREENSHOTS}/${state}.png`, fullPage, caret: "initial" });
      const { violations, passes } = await page.evaluate(() => window.axe.run({ preload: false }));
      assert.ok(passes.some(({ id }) => id === "color-contrast"), state);
      assert.deepEqual(violations.map(({ id, nodes }) => `${id}: ${nodes[0].html} ${nodes[0].failureSummary}`), [], state);
    }
    await assertFits(`${name}-${width}`);
  }
  await page.setViewportSize(TABLET);
  await assertFits(`${name}-tablet`);
  await page.setViewportSize(before);
}

async function assertFits(state) {
  const tooWide = await page.locator("html, dialog, .panel").evaluateAll((boxes) => boxes.filter((box) => box.scrollWidth > box.clientWidth).length);
  assert.equal(tooWide, 0, `${state} is too wide`);
}
