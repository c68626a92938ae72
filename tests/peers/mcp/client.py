"""Opens a session for each case, and prints what came of it as a line of JSON.

Its arguments are a key, and the cases as a JSON list of [URL, revision]. It runs on either major version of the
Python SDK. Left alone, a client always asks for the newest revision, so the constant that names it is replaced.
"""

import asyncio
import json
import sys
from contextlib import asynccontextmanager
from importlib.metadata import version

import mcp
from mcp.client.streamable_http import streamable_http_client

OPTIONS = {"headers": {"Authorization": f"Bearer {sys.argv[1]}"}, "timeout": 30, "trust_env": False}


@asynccontextmanager
async def connect_1(url, revision, http):
    mcp.types.LATEST_PROTOCOL_VERSION = revision
    async with (
        streamable_http_client(url, http_client=http) as streams,
        mcp.ClientSession(*streams[:2]) as session,
    ):
        yield session, (await session.initialize()).protocolVersion


@asynccontextmanager
async def connect_2(url, revision, http):
    is_modern = revision >= "2026"
    mcp.client.session.LATEST_HANDSHAKE_VERSION = "2025-11-25" if is_modern else revision
    transport = streamable_http_client(url, http_client=http)
    async with mcp.Client(transport, mode="auto" if is_modern else "legacy") as client:
        yield client, client.protocol_version


async def call(client, name):
    result = (await client.call_tool(name, {})).model_dump(by_alias=True)
    return [result["isError"], result["content"][0]["text"]]


async def error_code(request, error_type):
    try:
        await request
    except error_type as refusal:
        return refusal.error.code


async def main():
    if version("mcp").startswith("1."):
        from httpx import AsyncClient

        connect, error_type = connect_1, mcp.McpError
    else:
        from httpx2 import AsyncClient

        connect, error_type = connect_2, mcp.MCPError
    async with AsyncClient(**OPTIONS) as http:
        for url, revision in json.loads(sys.argv[2]):
            async with connect(url, revision, http) as (client, agreed):
                outcome = {
                    "revision": agreed,
                    "tools": [tool.name for tool in (await client.list_tools()).tools],
                    "refund": await call(client, "refund"),
                    "resources": await error_code(client.list_resources(), error_type),
                    "search": await call(client, "search"),
                }
            print(json.dumps(outcome))


asyncio.run(main())
