"""The devices as Modbus units, on a TCP port or on a pseudo-terminal.

pymodbus frames the messages. Its servers are not used, since they cannot lose or delay a reply.
"""

import asyncio
import contextlib
import math
import os
import random
import struct
import tty
from collections.abc import AsyncIterator, Awaitable, Callable
from dataclasses import replace
from functools import partial

import numpy as np
from pymodbus.constants import ExcCodes
from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerBase, FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU
from pymodbus.pdu.bit_message import ReadCoilsResponse, ReadDiscreteInputsResponse
from pymodbus.pdu.register_message import (
    ReadHoldingRegistersResponse,
    ReadInputRegistersResponse,
    WriteMultipleRegistersResponse,
    WriteSingleRegisterResponse,
)

from .addresses import Addresses
from .device import PERFECT, Behaviour, Device

MAX_UNITS = 247
_REPLIES = {3: ReadHoldingRegistersResponse, 4: ReadInputRegistersResponse}
_BIT_REPLIES = {1: ReadCoilsResponse, 2: ReadDiscreteInputsResponse}
_WRITE_REPLIES = {6: WriteSingleRegisterResponse, 16: WriteMultipleRegistersResponse}
_REGISTERS = 8  # for each quantity
_NO_VALUE = 0x8000

# The registers or bits that were read or written, an exception, or None for silence.
Responder = Callable[[ModbusPDU], Awaitable[list[int] | ExcCodes | None]]


def addresses_of(unit: int, url: str, quantities: int) -> Addresses:
    device = {"url": url, "unit": unit, "type": "float32", "order": "CDAB"}
    registers = [{"input_register": _REGISTERS * n} for n in range(quantities)]
    return Addresses("modbus", device, registers)


def respond_as(devices: list[Device], keep_up: Callable[[], None]) -> Responder:
    async def respond(request: ModbusPDU) -> list[int] | ExcCodes | None:
        if request.function_code not in _REPLIES:
            return ExcCodes.ILLEGAL_FUNCTION
        if not 1 <= request.dev_id <= len(devices):
            return None
        keep_up()
        device = devices[request.dev_id - 1]
        asked = range(request.address, request.address + request.count)
        exist = asked and asked.stop <= _REGISTERS * len(device.columns)
        if not exist or device.behaviour.missing_register in asked:
            return ExcCodes.ILLEGAL_ADDRESS
        if (sent := device.transmit()) is None:
            return None
        registers = [each for value in sent.values for each in _registers(value, device)]
        await asyncio.sleep(sent.delay)
        return registers[asked.start : asked.stop]

    return respond


def _registers(value: float, device: Device) -> list[int]:
    with np.errstate(over="ignore"):
        high, low = struct.unpack(">HH", np.array(value, ">f4").tobytes())
    hundredths = digits = power = _NO_VALUE
    if not math.isnan(value):
        hundredths = _saturated(value * 100)
        power = next((n for n in range(-3, 10) if abs(value) < 10.0 ** (n + 4)), 10)
        digits = _saturated(value / 10.0**power)
    rest = (hundredths, device.transmissions, digits, power)
    registers = [low, high, high, low, *(each & 0xFFFF for each in rest)]
    pattern = device.behaviour.error_pattern
    return [pattern] * _REGISTERS if pattern is not None and device.has_failed else registers


def _saturated(number: float) -> int:
    return round(min(max(number, -32_768), 32_767))


async def _converse(
    reader: asyncio.StreamReader,
    write: Callable[[bytes], object],
    framer: FramerBase,
    respond: Responder,
    line: Behaviour,
) -> None:
    """Answers requests in the order they come, as one small device or one bus does."""
    loop, noise, received = asyncio.get_running_loop(), random.Random(0), b""
    deaf_until = loop.time() + line.connect_delay
    while more := await asyncio.wait_for(reader.read(256), line.idle_hangup or None):
        if line.echo:
            write(more)
        received += more if loop.time() >= deaf_until else b""
        while received:
            try:
                used, request = framer.handleFrame(received, 0, 0)
            except ModbusException:
                used, request = len(received), None
            received = received[used:][-framer.MAX_SIZE :]
            if request is None:
                break
            if reply := await _reply_to(request, respond):
                reply.dev_id, reply.transaction_id = request.dev_id, request.transaction_id
                deaf_until = loop.time() + line.request_gap
                before, after = (noise.randbytes(line.stray_bytes) for _ in range(2))
                write(before + framer.buildFrame(reply) + after)


async def _reply_to(request: ModbusPDU, respond: Responder) -> ModbusPDU | None:
    function = request.function_code
    is_known = function in (*_REPLIES, *_BIT_REPLIES, *_WRITE_REPLIES)
    outcome = await respond(request) if is_known else ExcCodes.ILLEGAL_FUNCTION
    if outcome is None:
        return None
    if isinstance(outcome, ExcCodes):
        return ExceptionResponse(function, outcome)
    if function in _WRITE_REPLIES:
        acknowledge = _WRITE_REPLIES[function]
        return acknowledge(address=request.address, count=len(outcome), registers=outcome)
    if function in _BIT_REPLIES:
        return _BIT_REPLIES[function](bits=list(map(bool, outcome)))
    return _REPLIES[function](registers=outcome)


@contextlib.asynccontextmanager
async def serve_tcp(
    respond: Responder,
    port: int = 0,
    rtu: bool = False,
    line: Behaviour = PERFECT,
    on_second_client: Callable[[], None] | None = None,
) -> AsyncIterator[str]:
    """Listens on loopback and yields the url. `rtu` sends RTU frames, as a serial server does.

    With `on_second_client`, it serves one client at a time, and hangs up on any other.
    """
    clients: dict[asyncio.StreamWriter, asyncio.StreamReader] = {}

    async def attend(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if on_second_client and not all(each.at_eof() for each in clients.values()):
            on_second_client()
            writer.transport.abort()
            return
        framer = (FramerRTU if rtu else FramerSocket)(DecodePDU(is_server=True))
        clients[writer] = reader
        with contextlib.suppress(ConnectionError, TimeoutError, asyncio.CancelledError):
            await _converse(reader, writer.write, framer, respond, line)
        del clients[writer]
        writer.close()

    server = await asyncio.start_server(attend, "127.0.0.1", port)
    try:
        yield f"{'rtu+' * rtu}tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}"
    finally:
        server.close()
        for writer in clients:
            writer.close()


@contextlib.asynccontextmanager
async def serve_rtu(respond: Responder, line: Behaviour = PERFECT) -> AsyncIterator[str]:
    """Yields the url of a new pseudo-terminal."""
    # Their end stays open here too, or ours would fail whenever no client has it open.
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    loop, reader = asyncio.get_running_loop(), asyncio.StreamReader()
    loop.add_reader(ours, lambda: reader.feed_data(os.read(ours, 256)))
    framer, write = FramerRTU(DecodePDU(is_server=True)), partial(os.write, ours)
    line = replace(line, idle_hangup=0.0)  # there is no connection to hang up
    task = asyncio.create_task(_converse(reader, write, framer, respond, line))
    try:
        yield f"rtu://{os.ttyname(theirs)}"
    finally:
        task.cancel()
        loop.remove_reader(ours)
        os.close(ours)
        os.close(theirs)
