// Node's HTTP server as an upstream. `/open/ANSWER?ID` is answered in the way that ANSWER names.
import { createHash } from "node:crypto";
import { writeSync } from "node:fs";
import { createServer } from "node:http";

const STRAY = "HTTP/1.1 500 Stray\r\nContent-Length: 0\r\n\r\n";

const answers = {
  length: (response, body) => response.end(body),
  chunks(response, body) {
    response.write(body.slice(0, 7));
    response.end(body.slice(7));
  },
  close(response, body) {
    response.removeHeader("Transfer-Encoding");
    response.setHeader("Connection", "close");
    answers.chunks(response, body);
  },
  hints(response, body) {
    response.writeEarlyHints({ link: "</a.css>; rel=preload" });
    response.end(body);
  },
  204: (response) => response.writeHead(204).end(),
  304: (response, body) => response.writeHead(304, { "Content-Length": body.length }).end(),
  head: (response, body) => response.writeHead(200, { "Content-Length": body.length }).end(),
  "cut-length"(response, body) {
    response.setHeader("Content-Length", body.length + 1);
    answers["cut-chunks"](response, body);
  },
  "cut-chunks": (response, body) => response.write(body, () => response.socket.end()),
  surplus: (response, body) => response.writeHead(200, { "Content-Length": body.length }).end(body + STRAY),
};

createServer(async (request, response) => {
  const [answer, id] = request.url.replace("/open/", "").split("?");
  writeSync(1, `${id}\n`);
  response.setHeader("X-Echo", id);
  if (answer === "early") return response.writeHead(413).end(id.repeat(100));
  const digest = createHash("sha256");
  try {
    for await (const piece of request) digest.update(piece);
  } catch {
    return;
  }
  response.setHeader("X-Body-Sha256", digest.digest("hex"));
  answers[answer](response, id.repeat(100));
}).listen(Number(process.argv[2]), "127.0.0.1");
