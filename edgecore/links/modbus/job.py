"""What waits in a bus's queue: a poll of a whole device, or of one block."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence

from edgecore.links.devices import Measurement, Sensor
from edgecore.links.link import Link
from edgecore.links.modbus.frames import Reply
from edgecore.links.modbus.read import UNIT_IS_AWAY, Read
from edgecore.links.modbus.settings import ModbusAddress
from edgecore.links.modbus.spans import Span
from edgecore.links.requests import Spent


class Job(ABC):
    """The bus sends its `next_span` and has it `take` the reply, until it is time to `conclude`."""

    def __init__(self, unit: int, clock: Callable[[], float]) -> None:
        self.unit = unit
        self.links: list[Link[ModbusAddress]] = []  # none once its devices have been removed
        self.waiting: dict[Link[ModbusAddress], int | None] = {}  # each with its request
        self.riders: Sequence[Job] = ()  # the queued jobs that its request serves too
        self.request_gap = 0.0  # seconds
        self.timeout: float | None = None  # set for a trial of one request, by `edgecore check`
        self.missed_timeout = 0.0  # the last that ran out
        self.seconds = 0.0  # of the bus's time so far
        self.silences = 0  # in a row, of the same request
        self.read: Read | None = None  # once it has started
        self.asked_at = 0.0
        self._clock = clock

    @property
    def is_whole_poll(self) -> bool:
        return None in self.waiting.values()

    def next_span(self, queue: Sequence["Job"]) -> Span:
        self.read = self.read or self._start(queue)
        if not self.read.results:  # a repeat is dated anew
            self.asked_at = self._clock()
        assert self.read.span is not None
        return self.read.span

    def take(self, reply: Reply | None) -> bool:
        """Takes a reply, or None for a timeout. Returns whether the job is over."""
        assert self.read is not None
        self.read.take(reply)
        return self.read.span is None

    def note_late_reply(self, seconds: float) -> None:
        """A reply may have come so long after its request, and past the timeout."""
        return

    @abstractmethod
    def conclude(self, failure: str | None, unanswered: bool = False) -> None:
        """Reports what was read. `failure` is why the rest was not."""

    @abstractmethod
    def _start(self, queue: Sequence["Job"]) -> Read: ...


def report(
    link: Link[ModbusAddress],
    outcome: Mapping[Sensor, Measurement] | str,
    asked_at: float,
    spent: Spent,
    silence: str | None,
) -> None:
    """`silence` is the reason that would show that nothing came from the unit."""
    if isinstance(outcome, str):
        is_away = outcome == silence or outcome.endswith(UNIT_IS_AWAY)
        link.report_loss(asked_at, outcome, is_away, spent)
    else:
        link.report_reading(outcome, asked_at, True, spent)
