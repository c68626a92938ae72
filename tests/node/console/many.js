// With 10,000 agents the page asks for, and builds, no more than with 50.
import assert from "node:assert/strict";
import { becomes, choose, click, follow, given, names, page, run, settled, shows, signIn } from "./browser.js";

const topOf = async (name) => (await page.getByRole("link", { name, exact: true }).boundingBox()).y;
const range = (length) => Array.from({ length }, (_, index) => `agent-${String(index).padStart(4, "0")}`);

await run(async () => {
  let calls = 0;
  page.on("request", (request) => (calls += request.url().includes("/v1/keys") ? 1 : 0));
  await signIn(given.admin.secret);
  await shows("Showing the first 50 agents");
  assert.ok(calls <= 5, `${calls} calls`);
  await click("Show more");
  await becomes(names, range(100));
  assert.match(await page.evaluate(() => document.activeElement.innerText), /^agent-0050/);
  await click("Refresh");
  await settled();
  assert.deepEqual(await names(), range(100));

  // Back leads to the same rows of the same list, scrolled as they were.
  await choose("Order", "name");
  await page.getByLabel("Search agents").fill("agent-0");
  await page.waitForURL(/search=agent-0/);
  await shows("Showing the first 50 agents");
  for (const length of [100, 150]) {
    await click("Show more");
    await becomes(names, range(length));
  }
  await page.getByRole("link", { name: "agent-0120" }).evaluate((link) => link.scrollIntoView({ block: "center" }));
  const [address, top] = [page.url(), await topOf("agent-0120")];
  await follow("agent-0120");
  await page.goBack();
  await becomes(names, range(150));
  assert.equal(await topOf("agent-0120"), top);

  // So does its address, for somebody who has yet to sign in.
  await page.goto("about:blank");
  await page.goto(address);
  await signIn(given.admin.secret);
  await becomes(names, range(150));
  assert.deepEqual([await page.getByLabel("Search agents").inputValue(), await page.getByLabel("Order").inputValue()], ["agent-0", "name"]);
  const lastPageTop = await topOf("agent-0100");
  assert.ok(lastPageTop > 0 && lastPageTop < 200, `${lastPageTop}`);

  // The answer to an earlier search does not replace that to a later one.
  let release;
  const released = new Promise((resolve) => (release = resolve));
  await page.route(/search=agent-1/, (route) => released.then(() => route.continue()));
  const held = page.waitForRequest(/search=agent-1/);
  await page.getByLabel("Search agents").fill("agent-1");
  await held;
  await page.getByLabel("Search agents").fill("9999");
  await becomes(names, ["agent-9999"]);
  release();
  await (await (await held).response()).finished();
  await page.waitForTimeout(200);
  assert.deepEqual(await names(), ["agent-9999"]);
  await follow("agent-9999");
  await shows("Showing 1 key");
});
