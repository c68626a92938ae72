// A server of the `ws` package. It greets each client with who it is, echoes, and prints each close code.
import { writeSync } from "node:fs";
import { WebSocketServer } from "ws";

const server = new WebSocketServer({ host: "127.0.0.1", port: Number(process.argv[2]), perMessageDeflate: true });
server.on("connection", (socket, { headers }) => {
  socket.send(JSON.stringify({ agent: headers["x-auth-agent"], key: headers["x-agent-key"] }));
  socket.on("message", (data, binary) => socket.send(data, { binary }));
  socket.on("close", (code) => writeSync(1, `closed ${code}\n`));
});
