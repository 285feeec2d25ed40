"""One open connection that carries bytes, over TCP or a serial port."""

import asyncio
import contextlib
import math
import os
from collections.abc import Callable
from typing import cast

import serial

from edgecore.links.modbus.settings import ModbusAddress
from edgecore.links.threads import in_daemon_thread

CONNECT_SECONDS = 5.0


class Wire(asyncio.Protocol):
    """A connection that hands what comes to `on_bytes`, and calls `on_close` when it is lost."""

    def __init__(self, on_bytes: Callable[[bytes], None], on_close: Callable[[], None]) -> None:
        self.closed_because: str | None = None
        self.opened_at = self.last_heard = -math.inf  # on the event loop's clock
        self.first_replied_at = math.inf
        self.requests = self.replies = 0
        self._on_bytes = on_bytes
        self._on_close = on_close
        self._port: serial.Serial | None = None
        self._transport: asyncio.BaseTransport | None = None

    async def open(self, address: ModbusAddress) -> None:
        (_, place, port), loop = address.bus, asyncio.get_running_loop()
        async with asyncio.timeout(CONNECT_SECONDS):
            if address.is_serial:
                self._port = await in_daemon_thread(lambda: _open_port(place, address))
                await loop.connect_read_pipe(lambda: self, self._port)
            else:
                await loop.create_connection(lambda: self, place, port)
        self.opened_at = loop.time()

    def send(self, frame: bytes) -> None:
        self.requests += 1
        if self._port:
            with contextlib.suppress(BlockingIOError):  # a full buffer: the poll times out
                os.write(self._port.fileno(), frame)
        else:
            cast(asyncio.Transport, self._transport).write(frame)

    def close(self) -> None:
        if self._transport:
            self._transport.close()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = transport

    def connection_lost(self, error: Exception | None) -> None:
        self.closed_because = f"the connection was lost{f': {error}' if error else ''}"
        self._on_close()

    def data_received(self, data: bytes) -> None:
        self.last_heard = asyncio.get_running_loop().time()
        self._on_bytes(data)


def _open_port(path: str, address: ModbusAddress) -> serial.Serial:
    character = address.data_bits, address.parity[0].upper(), address.stop_bits
    return serial.Serial(path, address.baud, *character, timeout=0, exclusive=True)
