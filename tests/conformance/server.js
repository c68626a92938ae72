// An MCP server with the tools, resources and prompts that the conformance suite asks for. Its argument is a port.
import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { createMcpExpressApp } from "@modelcontextprotocol/sdk/server/express.js";
import { Server } from "@modelcontextprotocol/sdk/server/index.js";
import { StreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/streamableHttp.js";
import * as types from "@modelcontextprotocol/sdk/types.js";

const BYTES = Buffer.from("stand-in").toString("base64");
const text = (text) => ({ type: "text", text });
const image = { type: "image", data: BYTES, mimeType: "image/png" };
const embedded = (uri) => ({ type: "resource", resource: { uri, mimeType: "text/plain", text: "Embedded" } });

async function inSteps(extra, notification) {
  for (const step of [0, 50, 100]) {
    await extra.sendNotification(notification(step));
    await sleep(50);
  }
  return [text("Done")];
}

async function ask(extra, method, params) {
  return [text(JSON.stringify(await extra.sendRequest({ method, params }, types.ResultSchema)))];
}

const elicit = (extra, properties) =>
  ask(extra, "elicitation/create", { message: "Please answer", requestedSchema: { type: "object", properties } });

const choices = ["a", "b", "c"];
const titled = choices.map((choice) => ({ const: choice, title: choice.toUpperCase() }));

// Each gives the content of its result.
const tools = {
  test_simple_text: () => [text("Text")],
  test_image_content: () => [image],
  test_audio_content: () => [{ type: "audio", data: BYTES, mimeType: "audio/wav" }],
  test_embedded_resource: () => [embedded("test://embedded")],
  test_multiple_content_types: () => [text("Text"), image, embedded("test://mixed")],
  test_error_handling: () => [text("It failed")],
  test_tool_with_logging: (extra) =>
    inSteps(extra, (step) => ({ method: "notifications/message", params: { level: "info", data: `At ${step}` } })),
  test_tool_with_progress: (extra) =>
    inSteps(extra, (progress) => ({
      method: "notifications/progress",
      params: { progressToken: extra._meta?.progressToken ?? 0, progress, total: 100 },
    })),
  test_sampling: (extra) =>
    ask(extra, "sampling/createMessage", { messages: [{ role: "user", content: text("Say hello") }], maxTokens: 100 }),
  test_elicitation: (extra) => elicit(extra, { username: { type: "string" }, email: { type: "string" } }),
  test_elicitation_sep1034_defaults: (extra) =>
    elicit(extra, {
      name: { type: "string", default: "John Doe" },
      age: { type: "integer", default: 30 },
      score: { type: "number", default: 95.5 },
      status: { type: "string", enum: ["active", "inactive", "pending"], default: "active" },
      verified: { type: "boolean", default: true },
    }),
  test_elicitation_sep1330_enums: (extra) =>
    elicit(extra, {
      untitledSingle: { type: "string", enum: choices },
      titledSingle: { type: "string", oneOf: titled },
      legacyEnum: { type: "string", enum: choices, enumNames: choices },
      untitledMulti: { type: "array", items: { type: "string", enum: choices } },
      titledMulti: { type: "array", items: { anyOf: titled } },
    }),
};

// Each gives the contents of its messages.
const prompts = {
  test_simple_prompt: () => [text("A prompt")],
  test_prompt_with_arguments: ({ arg1, arg2 }) => [text(`With ${arg1} and ${arg2}`)],
  test_prompt_with_embedded_resource: ({ resourceUri }) => [embedded(resourceUri), text("Read it")],
  test_prompt_with_image: () => [image, text("Look at it")],
};

const described = (all, more) => Object.keys(all).map((name) => ({ name, description: name, ...more }));

const handlers = {
  ListTools: () => ({ tools: described(tools, { inputSchema: { type: "object" } }) }),
  CallTool: async ({ name }, extra) => ({ content: await tools[name](extra), isError: name === "test_error_handling" }),
  ListPrompts: () => ({ prompts: described(prompts) }),
  GetPrompt: (params) => ({
    messages: prompts[params.name](params.arguments).map((content) => ({ role: "user", content })),
  }),
  ListResources: () => ({ resources: [{ uri: "test://static-text", name: "text", description: "Text" }] }),
  ReadResource: ({ uri }) => ({
    contents: [uri.endsWith("binary") ? { uri, mimeType: "image/png", blob: BYTES } : { uri, mimeType: "text/plain", text: uri }],
  }),
  Subscribe: () => ({}),
  Unsubscribe: () => ({}),
  Complete: () => ({ completion: { values: choices } }),
};

const sessions = new Map();

async function newSession() {
  const capabilities = { tools: {}, prompts: {}, resources: { subscribe: true }, logging: {}, completions: {} };
  const server = new Server({ name: "conformance", version: "1.0.0" }, { capabilities });
  for (const [name, handler] of Object.entries(handlers)) {
    server.setRequestHandler(types[`${name}RequestSchema`], (request, extra) => handler(request.params, extra));
  }
  const transport = new StreamableHTTPServerTransport({
    sessionIdGenerator: randomUUID,
    onsessioninitialized: (id) => sessions.set(id, transport),
  });
  await server.connect(transport);
  return transport;
}

createMcpExpressApp()
  .all("/mcp", async (request, response) => {
    const id = request.headers["mcp-session-id"];
    const transport = id ? sessions.get(id) : await newSession();
    if (transport) await transport.handleRequest(request, response, request.body);
    else response.sendStatus(404);
  })
  .listen(Number(process.argv[2]), "127.0.0.1");
