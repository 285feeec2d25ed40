"""The HTTP socket: binding, and the limits on connections."""

import asyncio
import errno
import logging
import socket
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from typing import cast

import msgspec
from aiohttp import web
from aiohttp.http import HttpProcessingError

from edgecore.errors import InputError
from edgecore.gateway.serving.access import Access
from edgecore.gateway.serving.desk import Desk
from edgecore.gateway.serving.limits import Problem

IDLE_SECONDS = 30
MAX_HEADERS = 64
_SECONDS_TO_READ_REFUSAL = 0.25

# A malformed request gets its 400; a traceback for each would let any client flood the journal.
_log = logging.getLogger(__name__)
_log.addFilter(
    lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))
)


class _Door(asyncio.Protocol):
    """Hands a new connection to aiohttp, or turns it away when there are too many."""

    def __init__(self, server: web.Server, desk: Desk) -> None:
        self._server = server
        self._desk = desk

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._desk.gateway.keep_time()
        self._transport = cast(asyncio.Transport, transport)
        if len(self._server.connections) < self._desk.limits.connections:
            self._admit()
        else:
            self._turn_away()

    def data_received(self, data: bytes) -> None:
        # Closing with the request unread would reset the connection and lose the refusal.
        self._transport.close()

    def _admit(self) -> None:
        if hasattr(socket, "TCP_USER_TIMEOUT"):  # drops a client that has stopped reading
            self._transport.get_extra_info("socket").setsockopt(
                socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, IDLE_SECONDS * 1000
            )
        handler = self._server()
        self._transport.set_protocol(handler)
        handler.connection_made(self._transport)

    def _turn_away(self) -> None:
        self._desk.requests["http", "busy"] += 1
        message = (
            f"all {self._desk.limits.connections} connections are in use: "
            "close one, or raise serving.limits.connections"
        )
        body = msgspec.json.encode(Problem("busy", message))
        self._transport.write(
            b"HTTP/1.1 503 Service Unavailable\r\nConnection: close\r\nRetry-After: 1\r\n"
            b"Content-Type: application/json\r\nContent-Length: %d\r\n\r\n%b" % (len(body), body)
        )
        asyncio.get_running_loop().call_later(_SECONDS_TO_READ_REFUSAL, self._transport.close)


@asynccontextmanager
async def listen(
    handle: Callable[[web.BaseRequest], Awaitable[web.Response]], access: Access, desk: Desk
) -> AsyncIterator[str]:
    """Gives each request to `handle`, and yields the server's URL."""
    server = web.Server(
        handle,
        access_log=None,
        logger=_log,
        keepalive_timeout=IDLE_SECONDS,
        max_line_size=2 * desk.limits.message_bytes,  # room for our own, clearer refusal
        max_headers=MAX_HEADERS,
        auto_decompress=False,
        lingering_time=1,
    )
    runner = web.ServerRunner(server, shutdown_timeout=1)
    await runner.setup()
    try:
        listener = await _bind(server, access, desk)
        try:
            host = f"[{access.host}]" if ":" in access.host else access.host
            yield f"http://{host}:{listener.sockets[0].getsockname()[1]}"
        finally:
            listener.close()
    finally:
        await runner.cleanup()


async def _bind(server: web.Server, access: Access, desk: Desk) -> asyncio.Server:
    try:
        return await asyncio.get_running_loop().create_server(
            lambda: _Door(server, desk), access.host, access.port
        )
    except OSError as error:
        cure = {
            errno.EADDRINUSE: "the port is in use; stop the program that has it, or choose another",
            errno.EACCES: "permission denied; choose a port above 1023",
        }.get(error.errno or 0, f"{error.strerror or error}; use an address of this machine")
        raise InputError(
            f"gateway.http: cannot listen on {access.host}:{access.port}: {cure}"
        ) from None
