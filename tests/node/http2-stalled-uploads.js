// Node's HTTP/2 client: small requests go on while uploads on the same connection are stalled. The uploads finish
// once their service, which this script also plays, reads again.
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { connect } from "node:http2";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";

const { url, port } = JSON.parse(process.argv[2]);
const LARGE = 16 << 20;
sleep(60_000, null, { ref: false }).then(() => assert.fail("a request is stuck"));

let resume;
const resumed = new Promise((resolve) => (resume = resolve));
const service = createServer(async (request, response) => {
  if (request.url === "/open/stalled") await resumed;
  let length = 0;
  for await (const piece of request) length += piece.length;
  response.end(String(length));
}).listen(port, "127.0.0.1");
await once(service, "listening");

const session = connect(url, { maxSessionMemory: 1000 });
const post = (path, length) => text(session.request({ ":method": "POST", ":path": path }).end(Buffer.alloc(length)));
const uploads = [1, 2, 3].map(() => post("/open/stalled", LARGE));

// Waits until the uploads have filled every buffer on their way.
for (let sent = -1; sent !== session.socket.bytesWritten || sent < 4 << 20; await sleep(500)) {
  sent = session.socket.bytesWritten;
}
assert.equal(await post("/open/small", 100_000), "100000");
resume();
assert.deepEqual(await Promise.all(uploads), Array(3).fill(String(LARGE)));
session.close();
service.close();
service.closeAllConnections();
