"""Upstreams for uvicorn (`asgi`) and gunicorn (`wsgi`).

`/open/ANSWER?ID` is answered in the way that ANSWER names. What a server will not do
by itself, such as sending more than it declared, is written straight to its socket.
"""

import hashlib
import os
import socket

STRAY = b"HTTP/1.1 500 Stray\r\nContent-Length: 0\r\n\r\n"
HINTS = b"HTTP/1.1 103 Early Hints\r\nLink: </a.css>; rel=preload\r\n\r\n"
STATUSES = {"204": 204, "304": 304, "early": 413}


def begin(path, request_id):
    os.write(1, f"{request_id}\n".encode())
    return path.removeprefix("/open/"), request_id.encode() * 100


def headers_for(answer, request_id, received, body):
    headers = [("x-echo", request_id)]
    if answer != "early":
        headers.append(("x-body-sha256", hashlib.sha256(received).hexdigest()))
    if answer not in ("chunks", "cut-chunks", "close", "204"):
        headers.append(("content-length", str(len(body) + (answer == "cut-length"))))
    return headers


def until_close(headers, body):
    lines = "".join(f"{name}: {value}\r\n" for name, value in headers)
    return f"HTTP/1.1 200 OK\r\nConnection: close\r\n{lines}\r\n".encode() + body


class WithSurplus:
    """A transport that adds a stray answer to its next write."""

    def __init__(self, transport):
        self.transport = transport
        self.surplus = STRAY

    def write(self, data):
        self.transport.write(data + self.surplus)
        self.surplus = b""

    def __getattr__(self, name):
        return getattr(self.transport, name)


async def asgi(scope, receive, send):
    request_id = scope["query_string"].decode()
    answer, body = begin(scope["path"], request_id)
    received = b""
    has_more = answer != "early"
    while has_more:
        message = await receive()
        received += message.get("body", b"")
        has_more = message.get("more_body", False)
    headers = headers_for(answer, request_id, received, body)
    cycle = send.__self__
    if answer == "close":
        cycle.transport.write(until_close(headers, body))
        cycle.transport.close()
        cycle.disconnected = True
        return
    if answer == "hints":
        cycle.transport.write(HINTS)
    encoded = [(name.encode(), value.encode()) for name, value in headers]
    await send({"type": "http.response.start", "status": STATUSES.get(answer, 200), "headers": encoded})
    if answer in ("204", "304", "head"):
        body = b""
    if answer == "surplus":
        cycle.transport = WithSurplus(cycle.transport)
    # uvicorn closes the connection of a handler that returns with more to send.
    await send({"type": "http.response.body", "body": body, "more_body": answer.startswith("cut")})


def wsgi(environ, start_response):
    request_id = environ["QUERY_STRING"]
    answer, body = begin(environ["PATH_INFO"], request_id)
    received = b"" if answer == "early" else environ["wsgi.input"].read()
    headers = headers_for(answer, request_id, received, body)
    raw = environ["gunicorn.socket"]
    if answer == "close":
        raw.sendall(until_close(headers, body))
        raw.shutdown(socket.SHUT_WR)
    if answer == "hints":
        raw.sendall(HINTS)
    write = start_response(f"{STATUSES.get(answer, 200)} Answer", headers)
    if answer == "surplus":
        write(b"")
        raw.sendall(body + STRAY)
    elif answer not in ("204", "304", "head", "close"):
        write(body)
    if answer.startswith("cut"):
        raw.shutdown(socket.SHUT_WR)
    return []
