"""What links tell the slot loop, and the interface that every link offers."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import Protocol


@dataclass(frozen=True, slots=True)
class Reading:
    """A finite value that was measured no earlier than `measured_at`."""

    sensor: str
    value: float
    measured_at: float  # on the links' clock: when the poll went out, or the push came in
    polled: bool  # False for a push, and for a sensor that rode along on another's poll
    hint: str | None = None  # set when the value suggests a wrong setting


@dataclass(frozen=True, slots=True)
class Loss:
    """A poll that ended with no value."""

    sensor: str
    asked_at: float
    reason: str


class DropReason(StrEnum):
    LATE = "late"
    DUPLICATE = "duplicate"
    RETAINED = "retained"
    CACHED = "cached"
    UNREADABLE = "unreadable"


@dataclass(frozen=True, slots=True)
class Dropped:
    """A message that is no fresh evidence. It is only there to be counted, and ends no poll."""

    sensor: str
    reason: DropReason


Event = Reading | Loss | Dropped
Report = Callable[[Event], None]
Clock = Callable[[], float]


class Link(Protocol):
    """The way to one sensor. No method blocks."""

    @property
    def pollable(self) -> bool:
        """False for a sensor that only pushes."""

    @property
    def ready(self) -> bool:
        """Whether a poll can go out now: the link is up, and not waiting or keeping quiet."""

    @property
    def problem(self) -> str | None:
        """Why the link is down, or None while it is up."""

    def poll(self) -> None:
        """Starts a poll, which ends later in one `Loss` or one `Reading` with `polled` set."""
