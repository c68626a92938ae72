// The same few parts of each major version of the TypeScript SDK.
export async function serverParts(major) {
  if (major === "1") {
    const { McpServer } = await import("@modelcontextprotocol/sdk/server/mcp.js");
    const { StreamableHTTPServerTransport } = await import("@modelcontextprotocol/sdk/server/streamableHttp.js");
    return { McpServer, Transport: StreamableHTTPServerTransport };
  }
  const { McpServer, createMcpHandler } = await import("@modelcontextprotocol/server");
  const { NodeStreamableHTTPServerTransport, toNodeHandler } = await import("@modelcontextprotocol/node");
  const stateless = (factory) => toNodeHandler(createMcpHandler(factory));
  return { McpServer, Transport: NodeStreamableHTTPServerTransport, stateless };
}

export async function clientParts(major) {
  if (major === "2") return import("@modelcontextprotocol/client");
  return {
    ...(await import("@modelcontextprotocol/sdk/client/auth.js")),
    ...(await import("@modelcontextprotocol/sdk/client/auth-extensions.js")),
    ...(await import("@modelcontextprotocol/sdk/client/index.js")),
    ...(await import("@modelcontextprotocol/sdk/client/streamableHttp.js")),
  };
}
