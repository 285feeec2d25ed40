"""Devices and their sensors, in one form however the site file wrote them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from edgecore.common.tables import Place
from edgecore.links.settings import Address

LARGEST_READING = 1e30  # beyond it lie the devices' error codes, and overflow
IS_ERROR_VALUE = "it sent the error value"  # starts a hint, where `check` looks for it


class Measurement(NamedTuple):
    """One sensor's part of a reading. If `value` is NaN, `hint` says why."""

    value: float
    hint: str | None = None


@dataclass(frozen=True, slots=True)
class Sensor:
    """One quantity of one device."""

    name: str  # DEVICE.QUANTITY, or the name of its [sensors] table
    address: Address | None = None
    quantity: str | None = None  # None for a [sensors] table
    unit: str = ""
    valid: tuple[float, float] | None = None
    invalid: tuple[float, ...] = ()
    stale_after: float | None = None  # seconds
    was: tuple[str, ...] = ()  # the full names that it may have had, the likeliest first
    enabled: bool = True  # False too if its device is disabled
    nature: str | None = None  # as given, or as its unit says; None leaves it to the readings
    ignore_stuck: bool = False
    when_silent: float | None = None
    max_age: float | None = None  # seconds
    within: float | None = None

    def __hash__(self) -> int:
        return hash(self.name)  # it is a key several times for each reading

    def is_error_value(self, value: float) -> bool:
        """Whether the reading `value` is in `invalid`, before or after its scale and offset."""
        codes: list[float | None] = list(self.invalid)
        if self.address:
            codes += map(self.address.in_units, self.invalid)
        # The tolerance is a float32's, in which a code such as -999.9 arrives.
        return not abs(value) <= LARGEST_READING or any(
            code is not None and math.isclose(value, code, rel_tol=1e-7) for code in codes
        )

    def measure(self, number: float) -> Measurement:
        """The reading for a number as the device sent it."""
        value = self.address.in_units(number) if self.address else number
        if value is None:
            return Measurement(math.nan, "it sent no finite number")
        if self.is_error_value(value):
            return Measurement(math.nan, f"{IS_ERROR_VALUE} {value:g}")
        return Measurement(value)


@dataclass(frozen=True)
class Device:
    """What one poll reads."""

    name: str
    sensors: tuple[Sensor, ...]
    protocol: str | None = None  # None if it has no address
    cost: float = 1.0
    was: str | None = None

    @property
    def enabled(self) -> bool:
        return any(sensor.enabled for sensor in self.sensors)

    @property
    def push_only(self) -> bool:
        return any(sensor.address and not sensor.address.pollable for sensor in self.sensors)

    @property
    def place(self) -> Place:
        """Its table in the site file."""
        return "sensors" if self.sensors[0].quantity is None else "devices", self.name

    @property
    def quota(self) -> str | None:
        return next((each.address.quota for each in self.sensors if each.address), None)

    @cached_property
    def link_share(self) -> float:
        return min(each.address.share if each.address else 1.0 for each in self.sensors)

    @cached_property
    def poll_gap(self) -> float:
        """The seconds that its link's budget puts between two polls; 0 if there is none."""
        return max(each.address.poll_gap if each.address else 0.0 for each in self.sensors)
