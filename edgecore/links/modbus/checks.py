"""What `edgecore check` makes of the registers that a Modbus device gave."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import get_args

from msgspec.structs import replace

from edgecore.links.devices import Sensor
from edgecore.links.link import Diagnosis
from edgecore.links.modbus.registers import bit_pattern, is_plausible, measure
from edgecore.links.modbus.settings import ByteOrder, ModbusAddress


def judge_registers(
    sensor: Sensor,
    address: ModbusAddress,
    registers: Sequence[Sequence[int]],
    expected: tuple[float, float] | None,
) -> Diagnosis | None:
    value = measure(sensor, address, *registers).value
    if address.is_one_bit or (math.isnan(value) and "float" not in address.type):
        return None  # a bit has no order to get wrong, and a whole number's hint has the cause
    is_binary = not address.type.startswith("bcd")
    if is_binary and (diagnosis := _judge_pattern(address, registers[0], value, expected)):
        return diagnosis
    if math.isnan(value) and not expected:
        return None
    if _fits(value, expected):
        is_doubtful = not expected and "float" in address.type and not _fits_a_display(value)
        cures = is_doubtful and _orders_that(_fits_a_display, sensor, address, registers)
        return Diagnosis(True, f"if that cannot be right: {cures}") if cures else None
    if cures := _orders_that(partial(_fits, expected=expected), sensor, address, registers):
        return Diagnosis(False, f"the byte order is wrong: {cures}")
    return None if expected else Diagnosis(False, f"{value:.3g} is absurd: check `type`")


def _orders_that(
    fit: Callable[[float], bool],
    sensor: Sensor,
    address: ModbusAddress,
    registers: Sequence[Sequence[int]],
) -> str:
    values = {
        order: measure(sensor, replace(address, order=order), *registers).value
        for order in get_args(ByteOrder)[:: 2 if address.width == 1 else 1]
    }
    return ", ".join(f'order = "{o}" gives {each:.6g}' for o, each in values.items() if fit(each))


def _fits_a_display(value: float) -> bool:
    return value == 0 or 1e-4 < abs(value) < 1e7


def _fits(value: float, expected: tuple[float, float] | None) -> bool:
    return is_plausible(value) and (not expected or expected[0] <= value <= expected[1])


def _judge_pattern(
    address: ModbusAddress, own: Sequence[int], value: float, expected: tuple[float, float] | None
) -> Diagnosis | None:
    """Devices with no value send the ends of a type's range, not always the type's own."""
    pattern, top = bit_pattern(own, address.order), 1 << (16 * len(own) - 1)
    # Some fill each register with a 16-bit one.
    filled = [int(word * len(own), 16) for word in ("7FFF", "8000") if len(own) > 1]
    if pattern not in (top - 1, top, 2 * top - 1, *filled) or math.isnan(value):
        return None
    ends = filled + ([2 * top - 1] if address.type.startswith("uint") else [top - 1, top])
    may_be_true = _fits(value, expected) if expected else pattern not in ends
    text = f"0x{pattern:X}"
    return Diagnosis(may_be_true, f"{text} often means no value: if so, set invalid = [{text}]")
