"""The socket that clients connect to, and the limits that keep one from harming another."""

import asyncio
import logging
import os
import socket
from collections import Counter
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass

from edgecore.errors import InputError
from edgecore.proxy.framing import FramingError, Header, take_request
from edgecore.proxy.settings import ProxySettings

log = logging.getLogger(__name__)

MOST_CONNECTIONS = 64
STALL_SECONDS = 10.0  # for the rest of a request to come, or for a reply to be taken
_BUFFER_BYTES = 4096  # each way, for each connection

# From a client's host, a unit and a request's function and data: those of the reply.
Answer = Callable[[str, int, bytes], Awaitable[bytes]]


@dataclass(eq=False)
class _Connection:
    host: str
    writer: asyncio.StreamWriter
    task: asyncio.Task[None]
    idle_since: float | None  # None while its request is being answered
    has_asked: bool = False


class Server:
    """Each connection's requests are answered in order, so a read cannot overtake a write."""

    def __init__(self, settings: ProxySettings, answer: Answer) -> None:
        self._settings, self._answer = settings, answer
        self._connections: set[_Connection] = set()
        self._listener: asyncio.Server | None = None
        self.address = ""  # once it is open
        self.port = settings.port

    @property
    def connections(self) -> int:
        return len(self._connections)

    async def open(self) -> None:
        host = self._settings.host
        shown = f"[{host}]" if ":" in host else host
        try:
            self._listener = await asyncio.start_server(
                self._accept, host, self.port, limit=_BUFFER_BYTES
            )
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error
            raise InputError(
                f"`listen`: cannot listen on {shown}:{self.port}: {reason}: "
                "choose an address of this machine, and a free port above 1023"
            ) from None
        self.port = self._listener.sockets[0].getsockname()[1]
        self.address = f"{shown}:{self.port}"

    async def close(self) -> None:
        if self._listener:
            self._listener.close()
        tasks = [each.task for each in self._connections]
        for connection in [*self._connections]:
            self._drop(connection)
        await asyncio.gather(*tasks, return_exceptions=True)

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        peer = writer.get_extra_info("peername")  # None if it has gone already
        if peer and not self._settings.allows(peer[0]):
            log.warning("turned %s away: it is not among the allowed clients", peer[0])
        elif peer and self._make_room():
            writer.transport.set_write_buffer_limits(_BUFFER_BYTES)
            writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)

            async def attend() -> None:
                try:
                    await self._attend(connection, reader)
                finally:
                    self._connections.discard(connection)
                    writer.transport.abort()

            loop = asyncio.get_running_loop()
            connection = _Connection(peer[0], writer, loop.create_task(attend()), loop.time())
            self._connections.add(connection)
            return
        writer.transport.abort()

    def _make_room(self) -> bool:
        """Idle connections must not lock a client out. The host with the most gives one up, and
        first one that never asked."""
        if len(self._connections) < MOST_CONNECTIONS:
            return True
        log.warning("all %d connections are in use, so the idlest is closed", MOST_CONNECTIONS)
        idle = [each for each in self._connections if each.idle_since is not None]
        if idle:
            held = Counter(each.host for each in self._connections)
            self._drop(min(idle, key=lambda c: (-held[c.host], c.has_asked, c.idle_since)))
        return bool(idle)

    def _drop(self, connection: _Connection) -> None:
        self._connections.discard(connection)
        connection.writer.transport.abort()
        connection.task.cancel()

    async def _attend(self, connection: _Connection, reader: asyncio.StreamReader) -> None:
        received = bytearray()
        try:
            with suppress(EOFError, ConnectionError):
                while True:
                    await self._serve_request(connection, *await _next_request(reader, received))
                    if received:  # nothing above need wait, so a flood would hold up the others
                        await asyncio.sleep(0)
        except FramingError:
            log.warning("hung up on %s: it does not speak Modbus TCP", connection.host)
        except OSError:  # a timeout is one too
            log.warning("hung up on %s: it has stalled", connection.host)

    async def _serve_request(self, connection: _Connection, header: Header, pdu: bytes) -> None:
        connection.idle_since, connection.has_asked = None, True
        reply = await self._answer(connection.host, header.unit, pdu)
        connection.idle_since = asyncio.get_running_loop().time()
        writer = connection.writer
        if writer.is_closing():
            raise ConnectionResetError
        writer.write(header.reply(reply))
        if writer.transport.get_write_buffer_size():
            async with asyncio.timeout(STALL_SECONDS):
                await writer.drain()


async def _next_request(reader: asyncio.StreamReader, received: bytearray) -> tuple[Header, bytes]:
    """A client may rest between two requests, but not within one. Timers are dear, so there is
    none for a request that comes in one piece."""
    if not received:
        received += await _more(reader)
    if not (request := take_request(received)):
        async with asyncio.timeout(STALL_SECONDS):
            while not (request := take_request(received)):
                received += await _more(reader)
    return request


async def _more(reader: asyncio.StreamReader) -> bytes:
    if not (more := await reader.read(_BUFFER_BYTES)):
        raise EOFError
    return more
