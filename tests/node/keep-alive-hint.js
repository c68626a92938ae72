// Node's server announces how long it keeps an idle connection, and the gateway closes it within that time.
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";

const { url, port } = JSON.parse(process.argv[2]);
const server = createServer({ keepAliveTimeout: 3000 }, (_request, response) => response.end("{}"));
await once(server.listen(port, "127.0.0.1"), "listening");

const [[request]] = await Promise.all([once(server, "request"), fetch(url).then((answer) => answer.text())]);
await once(request.socket, "close");
assert.ok(request.socket.readableEnded, "Node had to close the connection");
server.close();
