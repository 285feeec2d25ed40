"""Numbers in Modbus registers, in each of the four byte orders."""

import math
import struct
from collections.abc import Sequence
from typing import get_args

from edgecore.gateway.links.settings import ByteOrder, NumberType

_FORMATS = dict(zip(get_args(NumberType), "hHiIqQfd", strict=True))
# No sensor means a float beyond these, but bytes in the wrong order often spell one.
_SMALLEST, _LARGEST = 1e-12, 1e12


def decode(registers: Sequence[int], number_type: NumberType, order: ByteOrder) -> float:
    words = registers[::-1] if order in ("CDAB", "DCBA") else registers
    within_word = "<" if order in ("BADC", "DCBA") else ">"
    big_endian = struct.pack(f"{within_word}{len(words)}H", *words)
    return float(struct.unpack(f">{_FORMATS[number_type]}", big_endian)[0])


def _plausible(number: float) -> bool:
    return number == 0 or _SMALLEST < abs(number) < _LARGEST


def order_hint(registers: Sequence[int], number_type: NumberType, order: ByteOrder) -> str | None:
    """Advice, if a float looks absurd in `order` and sensible in another."""
    number = decode(registers, number_type, order)
    if not number_type.startswith("float") or _plausible(number) or not math.isfinite(number):
        return None
    others = ((other, decode(registers, number_type, other)) for other in get_args(ByteOrder))
    better = [f'order = "{other}" gives {each:.6g}' for other, each in others if _plausible(each)]
    if not better:
        return None
    return f"{number:.2g} suggests the wrong byte order: {', '.join(better)}"
