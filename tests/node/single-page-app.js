// A single-page app on a host of its own, in headless Chromium. Both host names lead to the gateway on loopback.
import assert from "node:assert/strict";
import { execSync } from "node:child_process";
import { chromium } from "playwright-core";

const { port } = JSON.parse(process.argv[2]);

const browser = await chromium.launch({
  executablePath: execSync("command -v chromium").toString().trim(),
  args: ["--no-proxy-server", "--host-resolver-rules=MAP *.example.test 127.0.0.1, MAP * ~NOTFOUND"],
});
try {
  const page = await browser.newPage();
  for (const path of ["/", "/reset-password", "/v1/actions"]) {
    await page.goto(`http://app.example.test:${port}${path}`);
    await page.getByText(`Started at ${path}`, { exact: true }).waitFor();
  }
  for (const [path, status] of Object.entries({ "/v1/actions": 401, "/v1/unlisted": 404, "/assets/app.js": 404 })) {
    const response = await page.goto(`http://api.example.test:${port}${path}`);
    assert.equal(response.status(), status, path);
  }
} finally {
  await browser.close();
}
