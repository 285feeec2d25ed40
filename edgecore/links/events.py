"""What links tell the gateway."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum


@dataclass(frozen=True, slots=True)
class Reading:
    """What a device sent, by sensor name.

    A sensor that should have had a value and has none is NaN, with a hint. One of which the
    message brought no news is left out.
    """

    device: str
    values: Mapping[str, float]
    measured_at: float  # on the links' clock: when the poll went out, or the push came in
    polled: bool  # False for a push, and for a device that rode along on another's poll
    hint: str | None = None  # why a value is NaN, or which setting it suggests is wrong
    sensor_hints: Mapping[str, str] = field(default_factory=dict)  # the same, by sensor
    request: int | None = None  # the number of the request that it ends; None for a whole poll
    seconds: float = field(default=0.0, compare=False)  # of the link's time, if it was polled


@dataclass(frozen=True, slots=True)
class Loss:
    """A poll that ended with no reply, or with a refusal."""

    device: str
    asked_at: float
    reason: str
    unanswered: bool = False  # nothing came from the device, as when it is switched off
    deferred: bool = False  # its host asked for a rest, which says nothing of the device
    request: int | None = None  # as in a reading
    seconds: float = field(default=0.0, compare=False)


class DropReason(StrEnum):
    LATE = "late"
    DUPLICATE = "duplicate"
    RETAINED = "retained"
    CACHED = "cached"


@dataclass(frozen=True, slots=True)
class Dropped:
    """A message that is no fresh evidence. It is only there to be counted, and ends no poll."""

    device: str
    reason: DropReason


@dataclass(frozen=True, slots=True)
class LinkState:
    """A change in whether a device can be polled now, or in why its link is down.

    None says that a poll of it has gone out, which the caller of `poll` knows.
    """

    device: str
    ready: bool
    problem: str | None
    offline: bool = False  # the device has gone, and nothing is known to be wrong on the way to it


Event = Reading | Loss | Dropped | LinkState
Report = Callable[[Event], None]
