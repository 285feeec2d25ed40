"""What waits in a bus's queue."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

from edgecore.links.modbus.frames import Reply, Request


class Job(ABC):
    """The bus sends its `next_request` and has it `take` the reply, until it can `conclude`."""

    is_urgent = False  # it goes ahead of every job that is not
    may_repeat = True  # the bus may send a request again if it cannot tell what became of it
    needs_own_reply = False  # a late one to an earlier request for the same registers will not do

    def __init__(self, unit: int) -> None:
        self.unit = unit
        self.riders: Sequence[Job] = ()  # the queued jobs that its request serves too
        self.request_gap = 0.0  # seconds
        self.missed_timeout = 0.0  # the last that ran out
        self.seconds = 0.0  # of the bus's time so far
        self.silences = 0  # in a row, of the same request

    @property
    def is_wanted(self) -> bool:
        return True

    @property
    def has_started(self) -> bool:
        return False

    @property
    def stands_alone(self) -> bool:
        """Whether it is tried even after its unit has ignored another job."""
        return True

    @abstractmethod
    def next_request(self, queue: Sequence["Job"]) -> Request:
        """The bus gives it its number and its framing."""

    @abstractmethod
    def waits(self, on_the_line: float) -> tuple[float, float]:
        """The timeout and the quiet time after it, where the bytes alone take so many seconds."""

    @abstractmethod
    def take(self, reply: Reply | None) -> bool:
        """Takes a reply, or None for a timeout. Returns whether the job is over."""

    @abstractmethod
    def conclude(self, failure: str | None, unanswered: bool = False) -> None:
        """Reports what was read. `failure` is why the rest was not."""

    def note_late_reply(self, seconds: float) -> None:
        """A reply may have come so long after its request, and past the timeout."""
        return

    def drop_reporter(self) -> Callable[[], None]:
        """What to call if the reply to the request that is out comes too late to be used."""
        return lambda: None
