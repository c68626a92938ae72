// Opens a session for each case, and prints what came of it as a line of JSON.
// Arguments: the SDK's major version, a key, and the cases as a JSON list of [URL, revision].
import { clientParts } from "./sdks.js";

const [major, key, cases] = process.argv.slice(2);
const { Client, StreamableHTTPClientTransport } = await clientParts(major);

async function connect(url, revision) {
  const transport = new StreamableHTTPClientTransport(new URL(url), {
    requestInit: { headers: { Authorization: `Bearer ${key}` } },
  });
  const isModern = revision >= "2026";
  const client = new Client({ name: "test", version: "1.0.0" }, isModern ? { versionNegotiation: { mode: "auto" } } : {});
  if (!isModern) {
    // Left alone, a client always asks for the newest revision that has a handshake.
    const send = transport.send.bind(transport);
    transport.send = (message, options) => {
      if (message.method === "initialize") message.params.protocolVersion = revision;
      return send(message, options);
    };
  }
  await client.connect(transport);
  return { client, transport };
}

for (const [url, revision] of JSON.parse(cases)) {
  const { client, transport } = await connect(url, revision);
  const call = async (name) => {
    const result = await client.callTool({ name, arguments: {} });
    return [Boolean(result.isError), result.content[0].text];
  };
  const outcome = {
    revision: transport.protocolVersion,
    tools: (await client.listTools()).tools.map((tool) => tool.name),
    refund: await call("refund"),
    resources: await client.listResources().catch((error) => error.code),
    search: await call("search"),
  };
  await transport.terminateSession();
  await client.close();
  console.log(JSON.stringify(outcome));
}
