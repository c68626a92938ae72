// Node's HTTP/1.1 and HTTP/2 clients. Each line of input is a list of requests to send at once, and each line of
// output is the list of what came back.
import { readFileSync } from "node:fs";
import { connect } from "node:http2";
import { Agent, request as requestHttp1 } from "node:https";
import { createInterface } from "node:readline";

const [origin, caFile, bodyFile] = process.argv.slice(2);
const ca = readFileSync(caFile);
const body = readFileSync(bodyFile);
const agent = new Agent({ ca, keepAlive: true });
let session;

function headersFor(framing) {
  if (framing === "Length") return { "content-length": body.length };
  if (framing === "Expect") return { "content-length": body.length, expect: "100-continue" };
  return {};
}

function writeBody(request, framing) {
  if (framing === "NoBody" || framing === "NoLength") return request.end();
  for (const piece of [body.subarray(0, 10), body.subarray(10)]) {
    if (framing === "EmptyPieces") request.write("");
    request.write(piece);
  }
  request.end();
}

function collect(stream, outcome) {
  stream.setEncoding("latin1").on("data", (piece) => (outcome.body += piece));
  stream.on("error", () => {});
}

function overHttp1({ method, path, framing }, outcome, done) {
  const isChunked = ["Chunks", "EmptyPieces", "Trailers"].includes(framing);
  const headers = isChunked ? { "transfer-encoding": "chunked" } : headersFor(framing);
  const request = requestHttp1(origin + path, { agent, method, headers });
  request.on("error", () => outcome.status || done());
  request.on("response", (response) => {
    Object.assign(outcome, { status: response.statusCode, headers: response.headers });
    collect(response, outcome);
    response.on("close", () => done((outcome.is_whole = response.complete)));
  });
  if (framing === "Expect") return request.once("continue", () => writeBody(request, framing));
  if (framing === "Trailers") request.addTrailers({ "x-trailer": "1" });
  if (framing === "NoLength") ["content-length", "transfer-encoding"].forEach((name) => request.removeHeader(name));
  writeBody(request, framing);
}

function overHttp2({ method, path, framing }, outcome, done) {
  session ??= connect(origin, { ca });
  const endStream = framing === "NoBody" || framing === "NoLength";
  const headers = { ":method": method, ":path": path, ...headersFor(framing) };
  const stream = session.request(headers, { endStream, waitForTrailers: framing === "Trailers" });
  stream.on("wantTrailers", () => stream.sendTrailers({ "x-trailer": "1" }));
  stream.on("response", (answer) => Object.assign(outcome, { status: answer[":status"], headers: answer }));
  collect(stream, outcome);
  stream.on("close", () => done((outcome.is_whole = stream.rstCode === 0)));
  if (!endStream) writeBody(stream, framing);
}

function send(call) {
  const outcome = { status: 0, headers: {}, body: "", is_whole: false };
  return new Promise((resolve) => {
    const patience = setTimeout(() => resolve({ ...outcome, status: 1 }), 30_000);
    (call.is_http2 ? overHttp2 : overHttp1)(call, outcome, () => {
      clearTimeout(patience);
      resolve(outcome);
    });
  });
}

for await (const line of createInterface({ input: process.stdin })) {
  console.log(JSON.stringify(await Promise.all(JSON.parse(line).map(send))));
}
process.exit();
