"""A poll of a whole Modbus device, or of all the devices in a named group."""

from collections.abc import Callable, Iterable

from edgecore.links.link import Link
from edgecore.links.modbus.frames import Reply
from edgecore.links.modbus.read import UNIT_IS_AWAY, Read
from edgecore.links.modbus.settings import MAX_REGISTERS, ModbusAddress
from edgecore.links.modbus.spans import Number, Plan, Span

WIDEST_GAP = 32  # registers; at 9600 baud, reading more costs well over a second request

_Link = Link[ModbusAddress]


def whole_plan(addresses: Iterable[ModbusAddress]) -> Plan:
    addresses = list(addresses)
    widest_gap = MAX_REGISTERS if any(each.group for each in addresses) else WIDEST_GAP
    most = min((each.most_registers for each in addresses), default=MAX_REGISTERS)
    return Plan(map(Number.at, addresses), widest_gap, most)


class ReadGroup:
    """What is read together: one device, or the devices that name the same `group`."""

    def __init__(self, unit: int, clock: Callable[[], float]) -> None:
        self._clock = clock
        self.unit = unit
        self.links: list[_Link] = []
        self.waiting: list[_Link] = []
        self.request_gap = 0.0  # seconds
        self.silent_at: float | None = None  # if the last poll timed out: when, by the loop
        self._plan: Plan | None = None
        self._read: Read | None = None  # the one under way, or else the last
        self._is_reading = False
        self._asked_at = 0.0
        self._links_of_poll: list[_Link] = []

    def set_links(self, links: list[_Link]) -> None:
        self.links, self._plan = links, None
        self.request_gap = max((link.address.request_gap_seconds for link in links), default=0.0)

    def next_span(self) -> Span:
        read = self._current_read()
        if not read.results:  # a repeat is dated anew
            self._asked_at = self._clock()
        assert read.span is not None
        return read.span

    def take(self, reply: Reply | None, now: float) -> bool:
        """Takes a reply, or None for a timeout. Returns whether the poll is over."""
        read = self._current_read()
        read.take(reply)
        self.silent_at = now if read.is_silent else None
        return read.span is None

    def conclude(self, failure: str | None, unanswered: bool = False) -> None:
        """Ends the poll. `failure` is why the spans that are left were not read."""
        read = self._current_read()
        waiting, self.waiting, self._is_reading = self.waiting, [], False
        outcomes = [(link, read.outcome(link.sensors, failure)) for link in self._links_of_poll]
        outcomes += (
            (link, "its group changed") for link in waiting if link not in self._links_of_poll
        )
        for link, outcome in outcomes:
            if not isinstance(outcome, str):
                link.report_reading(outcome, self._asked_at, polled=link in waiting)
            elif link in waiting:
                is_away = unanswered if outcome == failure else outcome.endswith(UNIT_IS_AWAY)
                link.report_loss(self._asked_at, outcome, is_away)

    def registers_of(self, address: ModbusAddress) -> list[tuple[int, ...]] | None:
        """What the last poll read for a sensor: its own registers, and its scale factor's."""
        found = self._read.results.get(Number.at(address)) if self._read else None
        return found if isinstance(found, list) else None

    def _current_read(self) -> Read:
        if self._read is None or not self._is_reading:
            addresses = (each for link in self.links for each in link.sensors.values())
            self._plan = self._plan or whole_plan(addresses)
            self._read, self._is_reading = Read(self._plan, insists=True), True
            self.silent_at = None
            self._asked_at, self._links_of_poll = self._clock(), self.links
        return self._read
