"""Puts readings into a unit's registers, where a site file's keys say that they are."""

import math
import struct
from collections.abc import Iterable, Sequence

from edgecore.links.modbus.settings import BIT_FUNCTIONS, ModbusAddress


class RegisterMap:
    """One unit's quantities, each with its column of the readings. Other registers hold 0."""

    def __init__(self, places: Iterable[tuple[ModbusAddress, int]]) -> None:
        self._places = [
            (each.function, range(each.register, each.register + each.width), each, column)
            for each, column in places
        ]

    def read(self, function: int, asked: range, row: Sequence[float]) -> list[int]:
        content = dict.fromkeys(asked, 0)
        for own_function, own, address, column in self._places:
            if own_function == function and own.start < asked.stop and asked.start < own.stop:
                for place, word in zip(own, _words(address, row[column]), strict=True):
                    if place in content:
                        content[place] |= word  # bits share a register
        return list(content.values())


def _words(address: ModbusAddress, value: float) -> Sequence[int]:
    number = (value - address.offset) / address.scale
    if address.function in BIT_FUNCTIONS:
        return [int(number != 0)]
    if address.bit is None:
        content = _big_endian(number, address.type, 2 * address.width)
    else:
        content = (int(number != 0) << address.bit).to_bytes(2 * address.width)
    is_byte_swapped = address.order in ("BADC", "DCBA")
    words = struct.unpack(f"{'<' if is_byte_swapped else '>'}{address.width}H", content)
    return words[::-1] if address.order in ("CDAB", "DCBA") else words


def _big_endian(number: float, kind: str, size: int) -> bytes:
    """A number that does not fit gives the nearest that does."""
    if kind == "float64":
        return struct.pack(">d", number)
    if kind == "float32":
        return struct.pack(">f", math.copysign(min(abs(number), 3.4e38), number))
    is_signed = kind.startswith("int")
    top = 100**size if kind.startswith("bcd") else 256**size // (1 + is_signed)
    whole = round(min(max(number, -top * is_signed), top - 1))
    if kind.startswith("bcd"):
        return bytes.fromhex(f"{whole:0{2 * size}}")
    return whole.to_bytes(size, signed=is_signed)
