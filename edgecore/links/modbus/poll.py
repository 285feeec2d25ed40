"""A link's job on a bus: a poll of a whole device, or of one block."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence

from edgecore.links.devices import Measurement, Sensor
from edgecore.links.events import DropReason
from edgecore.links.link import Link
from edgecore.links.modbus.frames import Reply, Request
from edgecore.links.modbus.job import Job
from edgecore.links.modbus.read import UNIT_IS_AWAY, Read
from edgecore.links.modbus.settings import ModbusAddress
from edgecore.links.requests import Spent

# Between these, in seconds, the default leaves a timeout and its quiet time inside one slot.
SHORTEST_TIMEOUT, LONGEST_TIMEOUT, SHARE_OF_SLOT = 0.1, 1.0, 0.4


class Poll(Job):
    """Reads a plan's spans for the links that wait for it."""

    def __init__(self, unit: int, clock: Callable[[], float]) -> None:
        super().__init__(unit)
        self.links: list[Link[ModbusAddress]] = []  # none once its devices have been removed
        self.waiting: dict[Link[ModbusAddress], int | None] = {}  # each with its request
        self.timeout: float | None = None  # set for a trial of one request, by `edgecore check`
        self.read: Read | None = None  # once it has started
        self.asked_at = 0.0
        self._clock = clock

    @property
    def is_wanted(self) -> bool:
        return bool(self.links)

    @property
    def has_started(self) -> bool:
        return self.read is not None

    @property
    def stands_alone(self) -> bool:
        return self.is_whole_poll

    @property
    def is_whole_poll(self) -> bool:
        return None in self.waiting.values()

    def next_request(self, queue: Sequence[Job]) -> Request:
        self.read = self.read or self._start(queue)
        if not self.read.results:  # a repeat is dated anew
            self.asked_at = self._clock()
        span = self.read.span
        assert span is not None
        return Request(self.unit, span.function, span.first, span.length)

    def waits(self, on_the_line: float) -> tuple[float, float]:
        timeout = self.timeout or max(
            link.timeout(SHORTEST_TIMEOUT, LONGEST_TIMEOUT, SHARE_OF_SLOT)
            + (0.0 if link.address.timeout else on_the_line)
            for link in self.links
        )
        return timeout, max(link.address.quiet_time_or(timeout) for link in self.links)

    def take(self, reply: Reply | None) -> bool:
        assert self.read is not None
        self.read.take(reply)
        return self.read.span is None

    def drop_reporter(self) -> Callable[[], None]:
        links = [*self.waiting]

        def report_dropped() -> None:
            for link in links:
                link.report_dropped(DropReason.LATE)

        return report_dropped

    @abstractmethod
    def _start(self, queue: Sequence[Job]) -> Read: ...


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
