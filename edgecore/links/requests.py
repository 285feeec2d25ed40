"""The parts of a device's poll that can be asked for by themselves."""

from collections.abc import Iterable
from typing import NamedTuple

from edgecore.links.devices import Sensor


class Request(NamedTuple):
    """A block of registers, a batch of objects or a GET. Its number is its place in the device."""

    sensors: tuple[str, ...]
    seconds: float  # a first guess of the link's time that it takes
    link: str  # the same for all the requests that share that time; it holds no secret
    sends: int = 1  # the messages that it takes, which is what a quota counts

    @classmethod
    def of(cls, sensors: Iterable[Sensor], seconds: float, link: str) -> "Request":
        return cls(tuple(sensor.name for sensor in sensors), seconds, link)


class Spent(NamedTuple):
    """Which request has ended, or None for a whole poll, and the link's time that it took."""

    request: int | None
    seconds: float
