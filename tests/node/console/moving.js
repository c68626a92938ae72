// What one page said or asked does not follow the reader to the next.
import assert from "node:assert/strict";
import { api, click, dialog, follow, given, page, run, settled, shows, signIn } from "./browser.js";

const dialogs = page.locator("dialog");

/** Holds back the next request that matches. Gives a function that waits for it, and then gives its route. */
async function holdNext(pattern) {
  let hold;
  const held = new Promise((resolve) => (hold = resolve));
  await page.route(pattern, hold, { times: 1 });
  return () => held;
}

async function goBack() {
  await page.goBack();
  await page.waitForFunction(() => document.title.startsWith("Agents ·"));
  await settled();
}

await run(async () => {
  await signIn(given.admin.secret);
  await follow("support-bot");
  await click("Suspend");
  await click("Suspend agent", dialog);
  await shows("Suspended support-bot.");

  // While the next agent loads, nothing of this one can be read or pressed.
  const nextAgent = await holdNext(/agent\?name=billing-agent/);
  await page.evaluate(() => (location.hash = "#agent?name=billing-agent"));
  const loading = await nextAgent();
  assert.doesNotMatch(await page.innerText("main"), /support-bot|Resume|Suspend/);
  await loading.continue();
  await follow("Agents");

  await follow("billing-agent");
  await click("Suspend");
  await goBack();
  assert.equal(await dialogs.count(), 0);

  // Nor does a second question stay, or bring back the form behind it.
  await follow("billing-agent");
  await click("Edit addresses");
  await dialog.getByLabel("Allowed addresses").fill("10.0.0.0/8");
  await click("Save", dialog);
  await shows("Change the addresses of billing-agent?");
  await goBack();
  assert.equal(await dialogs.count(), 0);

  // A form that is left while it checks makes no change.
  await follow("Organization");
  await click("Edit settings");
  await dialog.getByLabel("Longest key life").fill("1");
  const check = await holdNext(/life_over/);
  await click("Save", dialog);
  const checking = await check();
  await goBack();
  await checking.continue();
  await (await checking.request().response()).finished();
  await follow("billing-agent");
  assert.equal(await dialogs.count(), 0);
  assert.equal((await api("GET", "/org")).max_key_life, null);

  // But a change that was sent, and then fails, is never passed over in silence.
  const suspension = await holdNext(/suspend\?/);
  await click("Suspend");
  await click("Suspend agent", dialog);
  const sent = await suspension();
  await goBack();
  await sent.abort();
  await shows("Suspend billing-agent?", dialog);
  await shows("The gateway did not answer", dialog);
});
