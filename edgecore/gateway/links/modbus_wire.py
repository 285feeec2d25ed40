"""One open Modbus connection, over TCP or a serial port.

pymodbus builds and checks the frames. Its clients are not used, because they have one timeout
for a whole bus, and hide both late replies and the reason why a connection failed.
"""

import asyncio
import logging
import os
from collections.abc import Callable
from typing import Self, cast

import serial
from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU

from edgecore.gateway.links.settings import MODBUS_PORT, ModbusAddress
from edgecore.gateway.links.threads import in_daemon_thread

CONNECT_SECONDS = 5.0
MAX_FRAME_BYTES = 260

# It logs an error for each damaged frame, and a noisy line has many. They count as lost polls.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)


class Wire(asyncio.Protocol):
    """Calls `on_reply` with each whole frame, and `on_close` once the other end is gone."""

    def __init__(
        self, on_reply: Callable[[ModbusPDU], None], on_close: Callable[[], None], numbered: bool
    ) -> None:
        self.closed_because: str | None = None
        self.has_replied = False
        self.last_heard = -float("inf")  # on the event loop's clock
        self._on_reply = on_reply
        self._on_close = on_close
        self._numbered = numbered
        self._framer = (FramerSocket if numbered else FramerRTU)(DecodePDU(is_server=False))
        self._received = b""
        self._transaction = 0
        self._port: serial.Serial | None = None

    async def open(self, address: ModbusAddress) -> Self:
        url, loop = address.split_url(), asyncio.get_running_loop()
        async with asyncio.timeout(CONNECT_SECONDS):
            if url.scheme == "rtu":
                self._port = await in_daemon_thread(lambda: _open_port(address))
                await loop.connect_read_pipe(lambda: self, self._port)
            else:
                host, port = url.hostname or "", url.port or MODBUS_PORT
                await loop.create_connection(lambda: self, host, port)
        return self

    def send(self, request: ModbusPDU) -> None:
        self._transaction = self._framer.next_transaction_id(self._transaction)
        request.transaction_id = self._transaction
        frame = self._framer.buildFrame(request)
        if not self._numbered:
            self._received = b""  # the scraps of a damaged frame
        if self._port:
            os.write(self._port.fileno(), frame)  # the port does not block
        else:
            cast(asyncio.Transport, self._transport).write(frame)

    def close(self) -> None:
        self._transport.close()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = transport

    def connection_lost(self, error: Exception | None) -> None:
        self.closed_because = f"the connection was lost{f': {error}' if error else ''}"
        self._on_close()

    def data_received(self, data: bytes) -> None:
        self.last_heard = asyncio.get_running_loop().time()
        self._received += data
        while self._received:
            try:
                used, reply = self._framer.handleFrame(self._received, 0, 0)
            except ModbusException:
                used, reply = len(self._received), None
            self._received = self._received[used:]
            if reply is None:
                break
            self.has_replied = True
            self._on_reply(reply)
        if len(self._received) > MAX_FRAME_BYTES:
            self._received = b""


def _open_port(address: ModbusAddress) -> serial.Serial:
    return serial.Serial(
        address.split_url().path,
        address.baud,
        parity=address.parity[0].upper(),
        stopbits=address.stop_bits,
        timeout=0,
        exclusive=True,
    )
