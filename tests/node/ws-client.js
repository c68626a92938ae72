// A client of the `ws` package. It checks the echo, and then closes, or with `stays` waits to be closed.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { on, once } from "node:events";
import WebSocket from "ws";

const { url, headers, ca, stays } = JSON.parse(process.argv[2]);
const socket = new WebSocket(url, ["chat"], { headers, ca });
socket.on("close", (code) => console.log(`closed ${code}`));
const messages = on(socket, "message");
const next = async () => (await messages.next()).value[0];

console.log(`${await next()} ${socket.protocol} ${socket.extensions}`);
for (const size of [0, 125, 126, 70_000, 2 << 20]) {
  const sent = randomBytes(size);
  socket.send(sent, { compress: size < 100_000 });
  assert.ok(sent.equals(await next()));
}
socket.ping();
await once(socket, "pong");
console.log("echoed");
if (!stays) socket.close(1000);
