"""Reads chosen registers of any unit on one Modbus bus, through the gateway's own link."""

import contextlib
import logging
import math
import re
from collections.abc import AsyncIterator, Mapping, Sequence
from typing import Any

from edgecore.errors import InputError
from edgecore.links.devices import Device, Sensor
from edgecore.links.events import Loss
from edgecore.links.link_set import Links
from edgecore.links.modbus.settings import ModbusAddress

Keys = Mapping[str, Any]

_CONNECT_SECONDS = 6.0  # beyond the longest wait between two attempts
# Exceptions 10 and 11 come from a gateway, for a unit that is not there. 6 is a busy unit's.
_REFUSAL = re.compile(r"Modbus exception (?!(6|10|11),)")
_NO_VALUE = re.compile(r"it sent |0x")


class BusDownError(InputError):
    pass


class NoReplyError(Exception):
    """The unit gave no reply, not even a refusal."""


class BusProbe:
    def __init__(self, links: Links, shared: Keys) -> None:
        self._links, self._shared = links, shared

    async def numbers(self, unit: int, quantities: Sequence[Keys], tries: int = 2) -> list[float]:
        """What `unit` holds at each quantity's address. NaN where it refuses, or has no value."""
        device = self._device("probe", unit, quantities)
        # The idle device keeps the connection open from one probe to the next.
        await self._links.update([self._device("idle", 1, [{"holding_register": 0}]), device])
        patience = _CONNECT_SECONDS + self._links[device.name].address.connect_delay_seconds
        for _ in range(tries):
            await self._links.wait_ready(patience)
            if problem := self._links[device.name].problem:
                raise BusDownError(problem)
            outcome = await self._links.read(device.name, patience)
            if isinstance(outcome, Loss):
                values, notes = [math.nan] * len(quantities), [outcome.reason]
            else:
                values = [outcome.values[sensor.name] for sensor in device.sensors]
                notes = [
                    n for s, n in outcome.sensor_hints.items() if math.isnan(outcome.values[s])
                ]
            if not (lost := [n for n in notes if not (_REFUSAL.match(n) or _NO_VALUE.match(n))]):
                return values
        raise NoReplyError(lost[0])

    async def holding(self, unit: int, first: int, count: int, tries: int = 2) -> list[int | None]:
        """Holding registers as they are. None for one that is refused, or that cannot exist."""
        places = [{"holding_register": at} for at in range(first, min(first + count, 1 << 16))]
        words = await self.numbers(unit, places, tries) if places else []
        return [None if math.isnan(w) else int(w) for w in words] + [None] * (count - len(words))

    def _device(self, name: str, unit: int, quantities: Sequence[Keys]) -> Device:
        addresses = (ModbusAddress(**{**self._shared, **keys}, unit=unit) for keys in quantities)
        sensors = (Sensor(f"{name}.{at}", address) for at, address in enumerate(addresses))
        return Device(name, tuple(sensors), "modbus")


@contextlib.asynccontextmanager
async def open_probe(shared: Keys) -> AsyncIterator[BusProbe]:
    """`shared` holds the bus's `url`, and keys such as `baud` and `timeout`."""
    logging.disable(logging.ERROR)  # units that are not there are no outage
    try:
        async with Links([], lambda _: None) as links:
            yield BusProbe(links, shared)
    finally:
        logging.disable(logging.NOTSET)
