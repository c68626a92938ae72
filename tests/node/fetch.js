// Node's own fetch against the TLS listener.
import assert from "node:assert/strict";

const { url, key } = JSON.parse(process.argv[2]);
const post = (headers) => fetch(`${url}/v1/actions`, { method: "POST", headers, body: "x".repeat(500_000) });

for (let round = 0; round < 3; round += 1) {
  assert.deepEqual(await (await post({ "X-Agent-Key": key })).json(), {});
  assert.deepEqual(await (await post({})).json(), { error: "UNAUTHORIZED", message: "Invalid or missing API key" });
}
const events = (await fetch(`${url}/open/events?100000`)).body.getReader();
assert.equal(new TextDecoder().decode((await events.read()).value), "data: 0\n\n");
await events.cancel();
