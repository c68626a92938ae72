// The gateway takes a request, and never answers it or never ends its answer.
import assert from "node:assert/strict";
import { click, follow, given, inspect, page, panel, run, shows, signIn } from "./browser.js";

await run(async () => {
  await signIn(given.admin.secret);
  await shows("Showing 6 agents");

  await page.route(/\/agent\/(usage|reach)/, () => {}, { times: 2 });
  await page.evaluate(() => {
    const realFetch = window.fetch;
    window.fetch = (url, request) => {
      if (!url.pathname.endsWith("/agent/audit")) return realFetch(url, request);
      window.fetch = realFetch;
      // As a real body does, this one fails when its request is aborted.
      const start = (body) => request.signal.addEventListener("abort", () => body.error(request.signal.reason));
      return Promise.resolve(new Response(new ReadableStream({ start })));
    };
  });
  await follow("support-bot");
  await inspect("silence");
  assert.equal(await page.getByRole("button", { name: "Suspend" }).count(), 1);
  for (const [title, content] of [["Requests", "1,500"], ["What it can reach", "/v1/actions"], ["Audit trail", "Key created"]]) {
    await shows("The gateway did not answer", panel(title));
    await click("Try again", panel(title));
    await shows(content, panel(title));
  }

  await page.route(/\/org$/, (route) => route.abort(), { times: 1 });
  await follow("Organization");
  await shows("The gateway did not answer");
  await click("Try again");
  await shows("No limit", panel("Settings"));
});
