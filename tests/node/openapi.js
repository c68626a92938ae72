// Calls every operation of docs/openapi.json, and checks each request and answer against it.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import Ajv from "ajv/dist/2020.js";

const { url, admin, agent } = JSON.parse(process.argv[2]);
const text = readFileSync(new URL("../../docs/openapi.json", import.meta.url), "utf8");
const spec = JSON.parse(text);
const ajv = new Ajv({ strict: false, formats: { "date-time": /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$/ } });
const called = new Set();

function conforms(holder, value) {
  const { content } = holder.$ref ? spec.components.responses[holder.$ref.split("/").pop()] : holder;
  const schema = { ...content["application/json"].schema, components: spec.components, unevaluatedProperties: false };
  assert.ok(ajv.validate(schema, value), `${JSON.stringify(value)}: ${ajv.errorsText()}`);
}

async function call(status, method, path, { id, body, query = "", key = admin } = {}) {
  const response = await fetch(url + path.replace("{id}", id) + query, { method, headers: { "X-Agent-Key": key }, body: JSON.stringify(body) });
  const [operation, answer] = [spec.paths[path][method.toLowerCase()], await response.json()];
  assert.equal(response.status, status, `${method} ${path}: ${JSON.stringify(answer)}`);
  assert.ok(operation.responses[status], `${method} ${path} does not list ${status}`);
  conforms(operation.responses[status], answer);
  for (const name of new URLSearchParams(query).keys()) assert.ok(operation.parameters.some((known) => known.name === name), name);
  if (body && status < 300) conforms(operation.requestBody, body);
  if (status < 300) called.add(operation.operationId);
  return answer;
}

const body = { name: "bot", org: "acme", type: "agent", scopes: ["actions:read"], expires_at: null };
const { id } = await call(201, "POST", "/v1/keys", { body });
await call(400, "POST", "/v1/keys", { body: {} });
await call(413, "POST", "/v1/keys", { body: { name: "x".repeat(70_000) } });
await call(200, "POST", "/v1/keys/{id}/rotate", { id, body: { overlap: "1h", expires_at: "30d" } });
await call(409, "POST", "/v1/keys/{id}/rotate", { id });
await call(200, "GET", "/v1/keys/{id}", { id });
await call(200, "DELETE", "/v1/keys/{id}", { id, body: { reason: "Leaked" } });
await call(200, "GET", "/v1/keys");
await call(200, "GET", "/v1/keys", { query: "?limit=1&cursor=&status=active&search=bot&expiring_within=999d&overdue=false" });
await call(400, "GET", "/v1/keys", { query: "?limit=0" });
await call(200, "GET", "/v1/keys/audit", { query: `?limit=2&cursor=&key=${id}` });
await call(200, "GET", "/v1/keys/options");
await call(200, "GET", "/v1/keys/me");

await call(200, "POST", "/v1/keys/{id}/edit", { id, body: { scopes: ["actions:read"], expires_at: "1m" } });
await call(409, "POST", "/v1/keys/{id}/edit", { id, body: { expires_at: null } });
await call(200, "POST", "/v1/keys/revoke", { body: { name: "bot", dry_run: true } });
await call(409, "POST", "/v1/keys/revoke", { body: { all: true } });
const query = "?name=bot&org=acme";
await call(200, "POST", "/v1/keys/agent/suspend", { query, body: { reason: "Looping", force: false } });
await call(404, "POST", "/v1/keys/agent/suspend", { query: "?name=absent" });
await call(200, "PATCH", "/v1/keys/agent", { query, body: { allow_from: ["127.0.0.0/8"] } });
await call(403, "PATCH", "/v1/keys/agent", { query, body: { rate_limit: "1/s" } });
await call(409, "PATCH", "/v1/keys/agent", { query, body: { allow_from: null, expected: { allow_from: null } } });
const { suspension } = await call(200, "GET", "/v1/keys/agent", { query });
assert.deepEqual((await call(200, "GET", "/v1/keys/{id}", { id })).suspension, suspension);
assert.ok((await call(200, "GET", "/v1/keys/agent/reach", { query })).routes.length);
const listing = "?limit=1&cursor=&status=suspended&search=bot&scope=actions:read&sort=last_used";
assert.equal((await call(200, "GET", "/v1/keys/agents", { query: listing })).agents[0].last_day.length, 1);
await call(200, "POST", "/v1/keys/agent/resume", { query, body: { reason: "Fixed", expected: { suspension } } });
await call(200, "GET", "/v1/keys/agent/usage", { query: `${query}&hours=24` });
await call(200, "GET", "/v1/keys/agent/keys", { query: `${query}&limit=2&cursor=&status=working` });
await call(200, "GET", "/v1/keys/agent/audit", { query });
await call(200, "PATCH", "/v1/keys/org", { body: { allow_from: null, require_mfa: true, max_key_life: "30d", expected: { max_key_life: null } } });
await call(409, "PATCH", "/v1/keys/org", { body: { allow_from: ["10.0.0.0/8"] } });
await call(200, "GET", "/v1/keys/org");
await call(200, "GET", "/v1/keys/org/usage", { query: "?hours=24" });
await call(200, "GET", "/v1/keys", { query: "?life_over=30d&order=expiry" });
await call(200, "GET", "/v1/keys/audit", { query: "?by=" });
await call(200, "GET", "/v1/keys/audit", { query: "?after=0" });

const child = await call(201, "POST", "/v1/auth/child-keys", { body: { label: "run", scopes: ["audit:read"], ttl: "1m" } });
await call(400, "POST", "/v1/auth/child-keys", { body: { label: "run", ttl: "2d" } });
await call(403, "POST", "/v1/auth/child-keys", { key: child.key });
await call(200, "GET", "/v1/auth/me");
await call(200, "GET", "/v1/auth/me", { key: child.key });
await call(200, "GET", "/v1/keys/{id}", { id: child.id });
assert.equal((await call(200, "GET", "/v1/keys/agent/children", { query: "?name=operator&limit=1&cursor=" })).keys.length, 1);
await call(200, "POST", "/v1/auth/revoke", { key: child.key });

for (const [path, item] of Object.entries(spec.paths)) {
  for (const method of Object.keys(item).filter((name) => name !== "parameters")) {
    assert.ok(called.has(item[method].operationId), `${method} ${path} was never called`);
    await call(401, method.toUpperCase(), path, { id, key: "none" });
    if (path.startsWith("/v1/keys")) await call(403, method.toUpperCase(), path, { id, key: agent });
    const change = method === "post" ? { expires_at: "1d" } : undefined;
    if (path.includes("{id}")) await call(404, method.toUpperCase(), path, { id: "key_absent", body: change });
  }
}
