"""The clients' side of Modbus TCP: their requests, and the replies to them.

The limits are those of the Modbus Application Protocol Specification, version 1.1b3.
"""

import struct
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from edgecore.links.modbus.frames import EXCEPTION_FLAG, Request, payload_bytes
from edgecore.links.modbus.settings import BIT_FUNCTIONS, MAX_REGISTERS
from edgecore.proxy.ranges import Range

HEADER = struct.Struct(">HHHB")  # the transaction, the protocol, the bytes to follow, the unit
MOST_PDU_BYTES = 253
MOST_READ = {1: 2000, 2: 2000, 3: MAX_REGISTERS, 4: MAX_REGISTERS}
WRITE_FUNCTIONS = (5, 6, 15, 16, 22, 23)
_COILS, _HOLDING_REGISTERS = 1, 3
_COIL_VALUES = (b"\x00\x00", b"\xff\x00")


class Code(IntEnum):
    """The exception codes that the proxy gives, or looks into."""

    ILLEGAL_FUNCTION = 1
    ILLEGAL_ADDRESS = 2
    ILLEGAL_VALUE = 3
    BUSY = 6
    NO_PATH = 10
    NO_ANSWER = 11


class FramingError(Exception):
    """The bytes are not Modbus TCP, so nothing tells where the next request starts."""


class ModbusError(Exception):
    """A request that gets an exception code from the proxy itself."""

    def __init__(self, code: Code) -> None:
        super().__init__(code.name)
        self.code = code


class Header(NamedTuple):
    transaction: int
    unit: int

    def reply(self, pdu: bytes) -> bytes:
        return HEADER.pack(self.transaction, 0, len(pdu) + 1, self.unit) + pdu


class Write(NamedTuple):
    request: Request
    written: Range


def take_request(received: bytearray) -> tuple[Header, bytes] | None:
    """Removes the first request, with its function and data. None until all of it has come."""
    if len(received) < HEADER.size:
        return None
    transaction, protocol, following, unit = HEADER.unpack_from(received)
    if protocol != 0 or not 1 <= following - 1 <= MOST_PDU_BYTES:
        raise FramingError
    if len(received) < (end := HEADER.size + following - 1):
        return None
    pdu = bytes(received[HEADER.size : end])
    del received[:end]
    return Header(transaction, unit), pdu


def parse_request(unit: int, pdu: bytes) -> Range | Write:
    """A read is the range that it asks for."""
    function, data = pdu[0], pdu[1:]
    if function in MOST_READ:
        _require(len(data) == 4)
        return _range(unit, function, data, MOST_READ[function])
    read = None
    match function:
        case 5 | 6 | 22:
            _require(len(data) == (6 if function == 22 else 4))
            _require(function != 5 or data[2:] in _COIL_VALUES)
            table = _COILS if function == 5 else _HOLDING_REGISTERS
            written = Range(unit, table, int.from_bytes(data[:2]), 1)
        case 15:
            written = _written(unit, _COILS, data, most=1968)
        case 16:
            written = _written(unit, _HOLDING_REGISTERS, data, most=123)
        case 23:
            written = _written(unit, _HOLDING_REGISTERS, data[4:], most=121)
            read = _range(unit, _HOLDING_REGISTERS, data, MAX_REGISTERS)
        case _:
            raise ModbusError(Code.ILLEGAL_FUNCTION)
    _, _, first, length = read or written
    return Write(Request(unit, function, first, length, data=data), written)


def read_reply(function: int, values: tuple[int, ...]) -> bytes:
    if function in BIT_FUNCTIONS:
        payload = np.packbits(values, bitorder="little").tobytes()
    else:
        payload = struct.pack(f">{len(values)}H", *values)
    return bytes((function, len(payload))) + payload


def exception_reply(function: int, code: int) -> bytes:
    return bytes((function | EXCEPTION_FLAG, code))


def _require(is_well_formed: bool) -> None:
    if not is_well_formed:
        raise ModbusError(Code.ILLEGAL_VALUE)


def _range(unit: int, table: int, data: bytes, most: int) -> Range:
    found = Range(unit, table, *struct.unpack_from(">HH", data))
    _require(1 <= found.length <= most)
    if found.end > 65_536:
        raise ModbusError(Code.ILLEGAL_ADDRESS)
    return found


def _written(unit: int, table: int, data: bytes, most: int) -> Range:
    """`data` is an address, a quantity, a count of bytes and those bytes."""
    _require(len(data) > 5)
    _require(data[4] == len(data) - 5 == payload_bytes(table, int.from_bytes(data[2:4])))
    return _range(unit, table, data, most)
