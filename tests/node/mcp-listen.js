// The MCP SDK's client connects, waits until its GET stream is open, and closes.
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";

const { url } = JSON.parse(process.argv[2]);
const client = new Client({ name: "test", version: "1.0.0" });
await new Promise((listening, failed) => {
  const watchedFetch = async (address, request) => {
    const response = await fetch(address, request);
    if (request.method === "GET") listening(response);
    return response;
  };
  client.connect(new StreamableHTTPClientTransport(new URL(url), { fetch: watchedFetch })).catch(failed);
});
await client.close();
