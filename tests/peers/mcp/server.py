"""A shop's MCP server, at /stateful and at /stateless. It prints each tool's name as the tool runs.

Its argument is a port. It runs on either major version of the Python SDK.
"""

import asyncio
import sys
from importlib.metadata import version

import uvicorn


def shop(path, is_stateless):
    options = {"streamable_http_path": path, "stateless_http": is_stateless, "json_response": is_stateless}
    if version("mcp").startswith("1."):
        from mcp.server.fastmcp import FastMCP

        server, options = FastMCP("shop", log_level="ERROR", **options), {}
    else:
        from mcp.server.mcpserver import MCPServer

        server = MCPServer("shop", log_level="ERROR")

    @server.tool()
    async def search() -> str:
        print("search", flush=True)
        return "search ran"

    @server.tool()
    async def refund() -> str:
        print("refund", flush=True)
        return "refund ran"

    @server.resource("shop://ledger")
    def ledger() -> str:
        return "0"

    return server.streamable_http_app(**options), server.session_manager


async def main():
    stateful, stateful_sessions = shop("/stateful", False)
    stateless, stateless_sessions = shop("/stateless", True)

    async def app(scope, receive, send):
        await (stateful if scope["path"] == "/stateful" else stateless)(scope, receive, send)

    config = uvicorn.Config(app, port=int(sys.argv[1]), lifespan="off", log_level="error")
    async with stateful_sessions.run(), stateless_sessions.run():
        await uvicorn.Server(config).serve()


asyncio.run(main())
