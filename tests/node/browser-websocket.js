// Pages in headless Chromium that open WebSockets with the manual's code. Every host name leads to the gateway on loopback.
// It prints how each attempt went. With `stays`, it then waits for the last one to be closed.
import { execSync } from "node:child_process";
import { chromium } from "playwright-core";

const { port, code, attempts, stays } = JSON.parse(process.argv[2]);

const browser = await chromium.launch({
  executablePath: execSync("command -v chromium").toString().trim(),
  args: ["--no-proxy-server", "--host-resolver-rules=MAP *.example.test 127.0.0.1, MAP * ~NOTFOUND"],
});
try {
  const page = await browser.newPage();
  for (const { host, path, credential } of attempts) {
    await page.goto(`http://${host}:${port}/page`);
    const url = `ws://api.example.test:${port}${path}`;
    const outcome = await page.evaluate(
      ([code, url, credential]) => {
        const socket = new Function("url", "credential", `${code}; return socket;`)(url, credential);
        const closed = new Promise((resolve) => socket.addEventListener("close", (event) => resolve(`closed ${event.code}`)));
        const greeted = new Promise((resolve) => socket.addEventListener("message", (event) => resolve(`${socket.protocol} ${event.data}`)));
        Object.assign(window, { whenClosed: closed });
        return Promise.race([greeted, closed]);
      },
      [code, url, credential],
    );
    console.log(outcome);
  }
  if (stays) console.log(await page.evaluate("whenClosed"));
} finally {
  await browser.close();
}
