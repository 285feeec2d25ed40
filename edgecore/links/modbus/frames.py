"""The frames of a Modbus read or write, for TCP, RTU and ASCII.

A reply is looked for by the shape that its request calls for, wherever it starts. So an echo of
the request, line noise and other units' frames are passed over.
"""

import re
import struct
from collections.abc import Sequence
from typing import NamedTuple

from edgecore.links.modbus.settings import BIT_FUNCTIONS

MAX_FRAME_BYTES = 513  # in ASCII
EXCEPTION_FLAG = 0x80
# By a write's function: the bytes of its reply, with the unit. The others give what was read.
_ACKNOWLEDGEMENT_BYTES = {5: 6, 6: 6, 15: 6, 16: 6, 22: 8}
_MIRRORED = (5, 6, 22)
_ASCII_FRAME = re.compile(rb":((?:[0-9A-Fa-f]{2}){4,255})\r\n")


def _crc_of_byte(crc: int) -> int:
    for _ in range(8):
        crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return crc


_CRC_TABLE = tuple(map(_crc_of_byte, range(256)))


def _crc(content: bytes) -> bytes:
    crc = 0xFFFF
    for byte in content:
        crc = crc >> 8 ^ _CRC_TABLE[(crc ^ byte) & 0xFF]
    return crc.to_bytes(2, "little")


def _lrc(content: bytes) -> bytes:
    return bytes([-sum(content) & 0xFF])


def payload_bytes(function: int, length: int) -> int:
    return (length + 7) // 8 if function in BIT_FUNCTIONS else 2 * length


class Request(NamedTuple):
    """A read of `length` registers or bits. Only over TCP does it have a `transaction` number.

    A write has its `data`, which is all that follows the function code.
    """

    unit: int
    function: int
    first: int
    length: int
    transaction: int | None = None
    is_ascii: bool = False
    data: bytes = b""

    @property
    def is_mirrored(self) -> bool:
        """Whether its reply is a copy of it, and so looks like an adapter's echo."""
        return self.function in _MIRRORED

    def frame(self) -> bytes:
        data = self.data or struct.pack(">HH", self.first, self.length)
        body = bytes((self.unit, self.function)) + data
        if self.is_ascii:
            return f":{(body + _lrc(body)).hex().upper()}\r\n".encode()
        if self.transaction is None:
            return body + _crc(body)
        return struct.pack(">HHH", self.transaction, 0, len(body)) + body


class Reply(NamedTuple):
    """Registers, bits or an exception code, and the requests that it may be the answer to."""

    registers: tuple[int, ...]
    exception: int | None
    requests: list[Request]
    pdu: bytes = b""  # the function code and the data, as they came


class ReplyFinder:
    """The bytes that have come and are not yet part of a reply.

    The first copy of `owed_echo` is the adapter's, though a reply would look the same.
    """

    def __init__(self, owed_echo: bytes = b"") -> None:
        self.unused = b""
        self.echoed = False
        self._owed_echo = owed_echo

    def feed(self, received: bytes, awaited: Sequence[Request], last: bool = False) -> list[Reply]:
        """The replies that `received` completes. With `last`, no more bytes are waited for."""
        buffer, replies, start = self.unused + received, [], 0
        echoes = [request.frame() for request in awaited if not request.is_mirrored]
        while start < len(buffer):
            if self._owed_echo and buffer.startswith(self._owed_echo, start):
                buffer, self._owed_echo = (
                    buffer[:start] + buffer[start + len(self._owed_echo) :],
                    b"",
                )
                continue
            if echo := next((each for each in echoes if buffer.startswith(each, start)), None):
                buffer, self.echoed = buffer[:start] + buffer[start + len(echo) :], True
                continue
            if not last and any(e.startswith(buffer[start : start + len(e)]) for e in echoes):
                break  # seven bytes of an RTU echo can have a reply's shape and checksum
            found = {each: at for each in awaited if (at := _reply_at(buffer, start, each))}
            if not found:
                start += 1
                continue
            body, end = next(iter(found.values()))
            if body[1] & EXCEPTION_FLAG:
                replies.append(Reply((), body[2], list(found), body[1:]))
            else:
                replies.append(Reply(_unpack(body[1], body[3:]), None, list(found), body[1:]))
            buffer, start = buffer[end:], 0
        self.unused = buffer[-MAX_FRAME_BYTES:]
        return replies


def _unpack(function: int, payload: bytes) -> tuple[int, ...]:
    if function in _ACKNOWLEDGEMENT_BYTES:
        return ()
    if function in BIT_FUNCTIONS:  # the first is the lowest bit of the first byte
        return tuple(byte >> bit & 1 for byte in payload for bit in range(8))
    return struct.unpack(f">{len(payload) // 2}H", payload)


def _body_size(start: bytes, request: Request) -> int | None:
    """The size of a body that starts with these three bytes, if it can answer `request`."""
    if start[1:2] == bytes((request.function | EXCEPTION_FLAG,)):
        return 3
    if size := _ACKNOWLEDGEMENT_BYTES.get(request.function):
        return size if start[1:2] == bytes((request.function,)) else None
    payload = payload_bytes(request.function, request.length)
    return 3 + payload if start[1:3] == bytes((request.function, payload)) else None


def _is_for(body: bytes, request: Request) -> bool:
    """With no number to go by: it is from the unit, and names the address that was written."""
    has_address = body[1] in _ACKNOWLEDGEMENT_BYTES
    return body[0] == request.unit and not (has_address and body[2:4] != request.data[:2])


def _ascii_reply_at(buffer: bytes, start: int, request: Request) -> tuple[bytes, int] | None:
    if not (frame := _ASCII_FRAME.match(buffer, start)):
        return None
    content = bytes.fromhex(frame[1].decode())
    body = content[:-1]
    is_sound = _is_for(body, request) and content[-1:] == _lrc(body)
    return (body, frame.end()) if is_sound and len(body) == _body_size(body[:3], request) else None


def _reply_at(buffer: bytes, start: int, request: Request) -> tuple[bytes, int] | None:
    """If a whole reply to `request` is at `start`: its unit, function and data, and its end."""
    if request.is_ascii:
        return _ascii_reply_at(buffer, start, request)
    at = start if request.transaction is None else start + 6
    if (size := _body_size(buffer[at : at + 3], request)) is None:
        return None
    body, end = buffer[at : at + size], at + size
    if len(body) < size:
        return None
    if request.transaction is None:
        is_sound = _is_for(body, request) and buffer[end : end + 2] == _crc(body)
        return (body, end + 2) if is_sound else None
    # Devices that ignore the unit answer with their own, so only the number is compared.
    header = struct.pack(">HHH", request.transaction, 0, size)
    return (body, end) if buffer[start:at] == header else None
