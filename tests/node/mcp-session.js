// One MCP session, whose requests take the given nodes and keys in turn. Prints what six calls of a tool return.
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";

const { urls, keys } = JSON.parse(process.argv[2]);
let sent = 0;

function fetchInTurn(_, options) {
  const headers = new Headers(options.headers);
  headers.set("X-Agent-Key", keys[sent % keys.length]);
  return fetch(urls[sent++ % urls.length], { ...options, headers });
}

const client = new Client({ name: "test", version: "1.0.0" });
await client.connect(new StreamableHTTPClientTransport(new URL(urls[0]), { fetch: fetchInTurn }));
const counts = [];
while (counts.length < 6) {
  const result = await client.callTool({ name: "count" });
  counts.push(result.content[0].text);
}
await client.close();
console.log(counts.join(" "));
