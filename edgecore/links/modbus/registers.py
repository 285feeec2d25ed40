"""Numbers in Modbus registers, in each of the four byte orders."""

import math
import struct
from collections.abc import Sequence
from typing import get_args

from edgecore.links.devices import Measurement, Sensor
from edgecore.links.modbus.settings import BIT_FUNCTIONS, ByteOrder, ModbusAddress, NumberType

_FORMATS = {
    "int16": "h",
    "int32": "i",
    "int64": "q",
    "float32": "f",
    "uint16": "H",
    "uint32": "I",
    "uint64": "Q",
    "float64": "d",
}
# No sensor means a float beyond these, but bytes in the wrong order often spell one.
_SMALLEST, _LARGEST = 1e-12, 1e12
LARGEST_POWER = 10  # of a scale factor, as in SunSpec


def _big_endian(registers: Sequence[int], order: ByteOrder) -> bytes:
    words = registers[::-1] if order in ("CDAB", "DCBA") else registers
    within_word = "<" if order in ("BADC", "DCBA") else ">"
    return struct.pack(f"{within_word}{len(words)}H", *words)


def decode(registers: Sequence[int], number_type: NumberType, order: ByteOrder) -> float:
    """NaN for a BCD number with a digit above 9."""
    content = _big_endian(registers, order)
    if number_type.startswith("bcd"):
        return float(content.hex()) if content.hex().isdigit() else math.nan
    return float(struct.unpack(f">{_FORMATS[number_type]}", content)[0])


def bit_pattern(registers: Sequence[int], order: ByteOrder) -> int:
    return int.from_bytes(_big_endian(registers, order))


def measure(
    sensor: Sensor, address: ModbusAddress, own: Sequence[int], factor: Sequence[int] = (0,)
) -> Measurement:
    """The reading in a sensor's `own` registers, with the register of its scale `factor`."""
    if address.function in BIT_FUNCTIONS:
        return sensor.measure(own[0])
    number = decode(own, address.type, address.order)
    pattern, bits = bit_pattern(own, address.order), 16 * len(own)
    spellings = {number, pattern}
    if "int" in address.type and pattern >> (bits - 1):
        spellings.add(pattern - (1 << bits))
    if spellings.intersection(sensor.invalid):
        return Measurement(math.nan, f"it sent the error value 0x{pattern:0{bits // 4}X}")
    if address.bit is not None:
        return sensor.measure(pattern >> address.bit & 1)
    if address.type.startswith("bcd") and math.isnan(number):
        return Measurement(math.nan, f"0x{pattern:0{bits // 4}X} is not BCD: check `type`")
    power = decode(factor, "int16", address.order)
    if abs(power) > LARGEST_POWER:
        return Measurement(math.nan, f"its `scale_register` holds {power:g}, no power of ten")
    value, hint = sensor.measure(number * 10**power if power >= 0 else number / 10**-power)
    return Measurement(value, order_hint(own, address.type, address.order) or hint)


def is_plausible(number: float) -> bool:
    return number == 0 or _SMALLEST < abs(number) < _LARGEST


def order_hint(registers: Sequence[int], number_type: NumberType, order: ByteOrder) -> str | None:
    """Advice, if a float looks absurd in `order` and sensible in another."""
    number = decode(registers, number_type, order)
    if not number_type.startswith("float") or is_plausible(number) or not math.isfinite(number):
        return None
    others = ((other, decode(registers, number_type, other)) for other in get_args(ByteOrder))
    better = [f'order = "{other}" gives {each:.6g}' for other, each in others if is_plausible(each)]
    if not better:
        return None
    return f"{number:.2g} suggests the wrong byte order: {', '.join(better)}"
