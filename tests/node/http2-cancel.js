// Node's HTTP/2 client cancels a page's worth of requests at once, and its other request is still answered.
import assert from "node:assert/strict";
import { once } from "node:events";
import { connect, constants } from "node:http2";
import { text } from "node:stream/consumers";

const { url, pid } = JSON.parse(process.argv[2]);
const session = connect(url);
await text(session.request({ ":path": "/open/a" }));

const other = session.request({ ":method": "POST", ":path": "/open/a" });
// The gateway is paused, so that it finds the requests and their resets in one burst.
process.kill(pid, "SIGSTOP");
const page = Array.from({ length: 99 }, () => session.request({ ":path": "/open/slow?20000" }));
await new Promise(setImmediate);
for (const request of page) request.close(constants.NGHTTP2_CANCEL);
await Promise.all(page.map((request) => once(request, "close")));
process.kill(pid, "SIGCONT");
assert.equal(await text(session.request({ ":path": "/open/a" })), "{}");
assert.equal(await text(other.end("hi")), "{}");
session.close();
