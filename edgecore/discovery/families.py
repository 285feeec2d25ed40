"""Like devices on one Modbus bus, which a site file describes once."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple


class DeviceKind(NamedTuple):
    """What a unit turned out to be."""

    role: str  # such as meter or inverter
    title: str
    quantities: Mapping[str, Mapping[str, Any]]
    shipped: str | None = None  # the shipped template that has them
    notes: tuple[str, ...] = ()


@dataclass
class Family:
    kind: DeviceKind
    address: Mapping[str, Any]  # without `unit`
    name: str | None  # as the user gave it
    is_range: bool  # False if the user named one unit
    units: list[int] = field(default_factory=list)


@dataclass
class Findings:
    families: list[Family] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # on the units that are left out
