"""What `edgecore check` finds out about a Modbus device, beyond its first reading."""

import asyncio
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import get_args

from msgspec.structs import replace

from edgecore.common.durations import format_duration
from edgecore.links.devices import Sensor
from edgecore.links.link import Diagnosis, FirstRead
from edgecore.links.modbus.bus import ModbusBus
from edgecore.links.modbus.group import ReadGroup
from edgecore.links.modbus.registers import bit_pattern, is_plausible, measure
from edgecore.links.modbus.settings import ByteOrder, ModbusAddress

GAPS = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5)  # seconds, tried in turn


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


async def judge_silence(bus: ModbusBus, group: ReadGroup, first: FirstRead) -> Diagnosis | None:
    """Finds the pause that makes a silent device answer, if there is one."""
    loop, wire, own_gap = asyncio.get_running_loop(), bus.wire, group.request_gap
    was_never_heard = (group.silent_at or math.inf) < wire.first_replied_at

    async def misses() -> bool:
        await first.read_again()
        return group.silent_at is not None or bus.problem is not None

    try:
        group.request_gap = max(GAPS[-1], own_gap)
        while await misses():
            if bus.problem or wire.replies or loop.time() > wire.opened_at + first.patience:
                return None
            await asyncio.sleep(GAPS[-1])
        for gap in (own_gap, *(each for each in GAPS if each > own_gap)):
            group.request_gap = gap
            # The first may follow a timeout, and so a longer pause than the gap.
            if not any([await misses() for _ in range(2)]):
                break
    finally:
        group.request_gap = own_gap
    if gap > own_gap:
        cure = f'request_gap = "{format_duration(gap)}"'
        return Diagnosis(False, f"it needs a pause between requests: set {cure}")
    if was_never_heard and wire.replies:
        cure = f'connect_delay = "{math.ceil(wire.first_replied_at - wire.opened_at)}s"'
        return Diagnosis(False, f"it is deaf for a while after a connect: set {cure}")
    return Diagnosis(False, "it answered only later polls: check `connect_delay` and the wiring")
