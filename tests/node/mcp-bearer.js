// The MCP SDK's client, with a bearer token and no other credential. Prints what two calls of a tool return.
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";

const { url, token } = JSON.parse(process.argv[2]);
const requestInit = { headers: { Authorization: `Bearer ${token}` } };

const client = new Client({ name: "test", version: "1.0.0" });
await client.connect(new StreamableHTTPClientTransport(new URL(url), { requestInit }));
const first = await client.callTool({ name: "count" });
const second = await client.callTool({ name: "count" });
await client.close();
console.log(first.content[0].text, second.content[0].text);
