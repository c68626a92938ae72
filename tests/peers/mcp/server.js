// A shop's MCP server, at /stateful and at /stateless. It prints each tool's name as the tool runs.
// Arguments: the SDK's major version, and a port.
import { randomUUID } from "node:crypto";
import { createServer } from "node:http";
import { serverParts } from "./sdks.js";

const [major, port] = process.argv.slice(2);
const { McpServer, Transport, stateless = statelessByHand } = await serverParts(major);
const sessions = new Map();

function shop() {
  const server = new McpServer({ name: "shop", version: "1.0.0" });
  for (const name of ["search", "refund"]) {
    server.registerTool(name, { description: `Runs ${name}` }, () => {
      console.log(name);
      return { content: [{ type: "text", text: `${name} ran` }] };
    });
  }
  server.registerResource("ledger", "shop://ledger", {}, (uri) => ({ contents: [{ uri: uri.href, text: "0" }] }));
  return server;
}

async function connected(options) {
  const transport = new Transport(options);
  await shop().connect(transport);
  return transport;
}

function statelessByHand() {
  return async (request, response) => {
    if (request.method !== "POST") return response.writeHead(405).end("Method Not Allowed");
    const transport = await connected({ sessionIdGenerator: undefined, enableJsonResponse: true });
    await transport.handleRequest(request, response);
  };
}

async function stateful(request, response) {
  const id = request.headers["mcp-session-id"];
  const onsessioninitialized = (id) => sessions.set(id, transport);
  const transport = id ? sessions.get(id) : await connected({ sessionIdGenerator: randomUUID, onsessioninitialized });
  if (transport) await transport.handleRequest(request, response);
  else response.writeHead(404).end("no such session");
}

const handlers = { "/stateful": stateful, "/stateless": stateless(shop) };
createServer((request, response) => handlers[request.url](request, response)).listen(Number(port), "127.0.0.1");
