// The routes and MCP tools that an agent may call, as the gateway decides them.

/** @import { Listing } from "#console/api.js" */
/** @import { Column } from "#console/table.js" */
/** @import { Agent, OpenPath } from "#console/types.js" */
import { get } from "#console/api.js";
import { fill, make } from "#console/dom.js";
import { code, codeList, note, panel, warning } from "#console/parts.js";
import { PagedTable } from "#console/table.js";

const ROWS = 10;
/** @type {Record<string, string | undefined>} */
const MCP_FAMILIES = { "resources/read": "resources", "prompts/get": "prompts" };
const CAVEAT = "A stricter rule may close part of a path with {…} or of a tool name with *. Public routes are not listed.";

/** @type {Column<OpenPath>[]} */
const COLUMNS = [
  { title: "Route", cell: route, className: "route" },
  { title: "Methods", cell: ({ methods }) => [methods.filter((method) => method !== "HEAD" || !methods.includes("GET")).join(", ")] },
  { title: "MCP tools", cell: tools },
];

/** @param {Agent} agent */
export async function reachPanel({ name, suspension }) {
  const table = new PagedTable("route", COLUMNS);
  const incomplete = make("div", {});
  /** @type {OpenPath[]} */
  let routes = [];

  /** @type {Listing<OpenPath>} */
  async function listing(cursor) {
    if (!cursor) {
      /** @type {{ routes: OpenPath[], more_keys: boolean }} */
      const answer = await get("/agent/reach", { name });
      routes = answer.routes.sort((a, b) => rank(a) - rank(b));
      fill(incomplete, answer.more_keys && warning("It has over 100 working keys. The newer ones may open more than this."));
    }
    const end = Number(cursor) + ROWS;
    return { items: routes.slice(Number(cursor), end), nextCursor: end < routes.length ? String(end) : null };
  }

  await table.show(listing, "Nothing.");
  const remark = suspension ? "While it is suspended, it can call no service." : CAVEAT;
  return panel("What it can reach", null, incomplete, table.element, note(remark));
}

/**
 * MCP servers come first, then other services, and then the gateway itself.
 * @param {OpenPath} open
 */
function rank({ mcp, built_in }) {
  if (mcp) return 0;
  return built_in ? 2 : 1;
}

/** @param {OpenPath} open */
function route({ host, path, built_in }) {
  return [code(`${host ?? ""}${path}`), built_in && make("small", {}, "The gateway's own")];
}

/** @param {OpenPath} open */
function tools({ mcp }) {
  if (!mcp) return ["–"];
  const others = mcp.methods.map((method) => MCP_FAMILIES[method] ?? method);
  return [mcp.tools.length ? codeList(mcp.tools) : "None", others.length > 0 && make("small", {}, `Also ${others.join(", ")}`)];
}
