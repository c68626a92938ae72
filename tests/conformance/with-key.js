// The conformance suite cannot send a credential. This passes its requests on to the gateway, with $KEY added.
// Arguments: its own port, and the gateway's.
import { createServer, request } from "node:http";

const [own, port] = process.argv.slice(2).map(Number);

createServer((asked, reply) => {
  const headers = { ...asked.headers, "x-agent-key": process.env.KEY };
  const passed = request({ host: "127.0.0.1", port, method: asked.method, path: asked.url, headers }, (answer) => {
    reply.writeHead(answer.statusCode, answer.headers).flushHeaders();
    answer.on("error", () => reply.destroy()).pipe(reply);
  });
  reply.on("close", () => passed.destroy());
  asked.pipe(passed.on("error", () => reply.destroy()));
}).listen(own, "127.0.0.1");
