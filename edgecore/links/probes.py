"""Follows a 1-Wire probe by its Id.

Tasmota numbers the probes that it finds. When one drops out or is added, `DS18B20-2` becomes the
name of another, while the `Id` beside each reading stays.
"""

import math
import re
from collections.abc import Mapping

from edgecore.links.devices import Measurement, Sensor
from edgecore.links.link import Diagnosis, FirstRead
from edgecore.links.payloads import MISSING, Path, find, find_value, no_number

_NUMBERED_NAME = re.compile(r"(DS18[BS2]\d+|DS18x20|MAX31850)([-_]\d+)?")


def probe_id(name: str, table: object) -> str | None:
    """The Id in `table`, if `name` is one that can pass to another probe."""
    return _id_in(table) if _NUMBERED_NAME.fullmatch(name) else None


def _id_in(table: object) -> str | None:
    found = table.get("Id") if isinstance(table, dict) else None
    return found.upper() if isinstance(found, str) and found else None


class ValueFinder:
    """Finds one sensor's value. If that is a probe's, it keeps to the Id given or first seen."""

    def __init__(self, probe: str | None) -> None:
        self._probe = probe.upper() if probe else None
        self._is_stated = bool(probe)

    def find(self, document: object, path: Path, alone: bool) -> object:
        tables = find(document, path[:-2]) if len(path) > 1 else None
        if isinstance(tables, dict):
            named = tables.get(path[-2])
            self._probe = self._probe or probe_id(path[-2], named)
            if self._probe:
                own = (each for each in (named, *tables.values()) if _id_in(each) == self._probe)
                return find(next(own, None), path[-1:])
        return find_value(document, path, alone)

    def no_number(self, path: Path, item: object, received: bytes) -> Measurement:
        if self._probe and item is MISSING and self._probe.encode() not in received.upper():
            cure = "check its wire, or set `probe` to the Id of its replacement"
            return Measurement(math.nan, f"the probe {self._probe[:32]} is missing: {cure}")
        return no_number(path, item, received)

    @property
    def advice(self) -> str | None:
        """An Id that was only seen is forgotten at a restart."""
        if self._is_stated or not self._probe:
            return None
        return f'add probe = "{self._probe[:32]}", since the probes are renumbered if one drops out'


def probe_advice(
    finders: Mapping[Sensor, ValueFinder], first: FirstRead
) -> dict[Sensor, Diagnosis]:
    """For `edgecore check`: the sensors that should state their probe's Id."""
    return {
        sensor: Diagnosis(True, finder.advice)
        for sensor, finder in finders.items()
        if finder.advice and first.went_well(sensor)
    }
