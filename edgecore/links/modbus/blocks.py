"""Cuts a device's registers into blocks, each of which can be asked for by itself.

A short block spends most of its time on the overhead of a request. A long one makes a fast value
wait for slow ones. So a block's payload should take about as long as the overhead.
"""

import math
from collections.abc import Iterator, Mapping
from itertools import groupby

from edgecore.links.devices import Sensor
from edgecore.links.modbus.group import whole_plan
from edgecore.links.modbus.settings import MAX_REGISTERS, ModbusAddress
from edgecore.links.modbus.spans import Number, Plan, addresses_in, in_order
from edgecore.links.modbus.timing import Timing

# In overheads. A run that is just too long is then cut into halves of 1 / √2.
LONGEST_PAYLOAD = math.sqrt(2)
_EVENNESS = 1e-13  # seconds for each squared address; it only settles ties


class Block:
    """Some of a device's sensors, with the spans that read them and a guess of their time."""

    def __init__(self, sensors: Mapping[Sensor, ModbusAddress], plan: Plan, timing: Timing) -> None:
        self.sensors, self.plan = sensors, plan
        self.seconds = sum(timing.request(span.function, span.length) for span in plan.spans)


def blocks_of(sensors: Mapping[Sensor, ModbusAddress]) -> list[Block]:
    """In the order of their addresses. A device in a named `group` is one block."""
    address = next(iter(sensors.values()))
    timing, most = Timing(address), address.most_registers
    if address.group:
        return [Block(sensors, whole_plan(sensors.values()), timing)]
    # A scale that is too far away is read apart, so it does not lengthen the block.
    readers: dict[tuple[bool, Number], list[Sensor]] = {}
    for sensor, each in sensors.items():
        number = Number.at(each)
        is_apart = len(number.extent) > most
        readers.setdefault((is_apart, number.unscaled if is_apart else number), []).append(sensor)
    blocks = []
    for is_apart in (False, True):
        numbers = in_order(number for kind, number in readers if kind == is_apart)
        for _, table in groupby(numbers, key=lambda number: number.function):
            for run in _cut(list(table), timing, most):
                own = {s: sensors[s] for number in run for s in readers[is_apart, number]}
                plan = Plan(map(Number.at, own.values()), MAX_REGISTERS, most)
                blocks.append(Block(own, plan, timing))
    return blocks


def _cut(numbers: list[Number], timing: Timing, most: int) -> Iterator[list[Number]]:
    """Of the ways to cut them into short enough runs, the one that reads them all soonest.

    That one takes along each gap that is cheaper than a request, and cuts at the widest.
    """
    function, extents = numbers[0].function, [number.extent for number in numbers]
    allowed = addresses_in(most, function)
    registers = int(LONGEST_PAYLOAD * timing.overhead / timing.payload(3, 1))
    wanted = addresses_in(registers, function)
    seconds = [timing.request(function, n) + _EVENNESS * n * n for n in range(allowed + 1)]
    # For the numbers from each place on: their least time, and where their first run stops.
    best = [(math.inf, 0)] * len(numbers) + [(0.0, 0)]
    for start in reversed(range(len(numbers))):
        end, longest = 0, wanted
        for stop in range(start + 1, len(numbers) + 1):
            extent = extents[stop - 1]
            end, longest = max(end, extent.stop), max(longest, len(extent))
            if (length := end - extents[start].start) > allowed:
                break
            if length <= longest:
                best[start] = min(best[start], (seconds[length] + best[stop][0], stop))
    start = 0
    while start < len(numbers):
        yield numbers[start : best[start][1]]
        start = best[start][1]
