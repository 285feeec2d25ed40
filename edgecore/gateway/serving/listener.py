"""The HTTP socket: binding, TLS, and the limits on connections."""

import asyncio
import errno
import logging
import socket
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager, closing, suppress
from functools import partial
from typing import cast

import msgspec
from aiohttp import web
from aiohttp.http import HttpProcessingError

from edgecore.errors import InputError
from edgecore.gateway.serving.access import HttpAccess
from edgecore.gateway.serving.dispatcher import QueryDispatcher
from edgecore.gateway.serving.limits import RefusalBody

IDLE_SECONDS = 30
MAX_HEADERS = 64
RETRY_SECONDS = 1.0
_SECONDS_TO_READ_REFUSAL = 0.25

# A malformed request gets its 400; a traceback for each would let any client flood the journal.
_log = logging.getLogger(__name__)
_log.addFilter(
    lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))
)


class _NewConnection(asyncio.Protocol):
    """Hands a new connection to aiohttp, or turns it away when there are too many."""

    def __init__(
        self,
        server: web.Server,
        dispatcher: QueryDispatcher,
        tls: ssl.SSLContext | None,
        handshakes: set[asyncio.Task[None]],
    ) -> None:
        self._server, self._dispatcher, self._tls, self._handshakes = (
            server,
            dispatcher,
            tls,
            handshakes,
        )
        self._early = b""  # what came with the end of the handshake

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        if hasattr(socket, "TCP_USER_TIMEOUT"):  # drops a client that has stopped reading
            transport.get_extra_info("socket").setsockopt(
                socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, IDLE_SECONDS * 1000
            )
        if (
            len(self._server.connections) + len(self._handshakes)
            >= self._dispatcher.limits.connections
        ):
            self._turn_away()
        elif self._tls:
            # TLS starts here and not in the server, so that the limit covers handshakes too.
            handshake = asyncio.create_task(self._shake_hands(self._tls))
            self._handshakes.add(handshake)
            handshake.add_done_callback(self._handshakes.discard)
        else:
            self._admit(self._transport)

    def data_received(self, data: bytes) -> None:
        if self._tls:
            self._early += data
        else:
            # Closing with the request unread would reset the connection and lose the refusal.
            self._transport.close()

    async def _shake_hands(self, tls: ssl.SSLContext) -> None:
        with suppress(OSError):  # start_tls has closed the connection
            secured = await asyncio.get_running_loop().start_tls(
                self._transport, self, tls, server_side=True, ssl_handshake_timeout=IDLE_SECONDS
            )
            if secured and not self._transport.is_closing():
                self._admit(secured)

    def _admit(self, transport: asyncio.Transport) -> None:
        handler = self._server()
        transport.set_protocol(handler)
        handler.connection_made(transport)
        if self._early:
            handler.data_received(self._early)

    def _turn_away(self) -> None:
        self._dispatcher.requests["http", "busy"] += 1
        if self._tls:
            self._transport.close()  # a refusal in words would cost a handshake
            return
        message = (
            f"all {self._dispatcher.limits.connections} connections are in use: "
            "close one, or raise serving.limits.connections"
        )
        body = msgspec.json.encode(RefusalBody("busy", message))
        self._transport.write(
            b"HTTP/1.1 503 Service Unavailable\r\nConnection: close\r\nRetry-After: 1\r\n"
            b"Content-Type: application/json\r\nContent-Length: %d\r\n\r\n%b" % (len(body), body)
        )
        asyncio.get_running_loop().call_later(_SECONDS_TO_READ_REFUSAL, self._transport.close)


@asynccontextmanager
async def listen(
    handle: Callable[[web.BaseRequest], Awaitable[web.Response]],
    access: HttpAccess,
    dispatcher: QueryDispatcher,
) -> AsyncIterator[str]:
    """Gives each request to `handle`, and yields the server's URL.

    An address that the machine does not have yet is waited for, while the gateway runs.
    """
    server = web.Server(
        handle,
        access_log=None,
        logger=_log,
        keepalive_timeout=IDLE_SECONDS,
        max_line_size=2 * dispatcher.limits.message_bytes,  # room for our own, clearer refusal
        max_headers=MAX_HEADERS,
        auto_decompress=False,
        lingering_time=1,
    )
    runner = web.ServerRunner(server, shutdown_timeout=1)
    await runner.setup()
    handshakes: set[asyncio.Task[None]] = set()
    bind = partial(
        asyncio.get_running_loop().create_server,
        lambda: _NewConnection(server, dispatcher, access.tls, handshakes),
        access.host,
        access.port,
    )
    async with AsyncExitStack() as stack:
        stack.push_async_callback(runner.cleanup)
        stack.callback(_cancel, handshakes)
        try:
            listener = await bind()
        except OSError as error:
            if not _may_come_up(error):
                raise InputError(_cannot_listen(access, error)) from None
            dispatcher.gateway.warn("http", _cannot_listen(access, error))
            stack.callback(asyncio.create_task(_listen_once_up(bind, access, dispatcher)).cancel)
            port = access.port
        else:
            stack.callback(listener.close)
            port = listener.sockets[0].getsockname()[1]
        yield access.url(port)


def _cancel(tasks: set[asyncio.Task[None]]) -> None:
    for task in tasks:
        task.cancel()


async def _listen_once_up(
    bind: Callable[[], Awaitable[asyncio.Server]], access: HttpAccess, dispatcher: QueryDispatcher
) -> None:
    while True:
        await asyncio.sleep(RETRY_SECONDS)
        try:
            listener = await bind()
        except OSError as error:
            dispatcher.gateway.warn("http", _cannot_listen(access, error))
        else:
            dispatcher.gateway.warn("http", None)
            with closing(listener):
                await asyncio.Event().wait()


def _may_come_up(error: OSError) -> bool:
    """At boot, an address or its name may still be on its way. Newer Pythons give no number."""
    return isinstance(error, socket.gaierror) or error.errno in (errno.EADDRNOTAVAIL, None)


def _cannot_listen(access: HttpAccess, error: OSError) -> str:
    if _may_come_up(error):
        cure = "this machine does not have that address; waiting for it. If it is wrong, correct it"
    else:
        cure = {
            errno.EADDRINUSE: "the port is in use; stop the program that has it, or choose another",
            errno.EACCES: "permission denied; choose a port above 1023",
        }.get(error.errno or 0, f"{error.strerror}; use an address of this machine")
    return f"gateway.http: cannot listen on {access.host}:{access.port}: {cure}"
