"""A poll of a whole Modbus device, or of all the devices in a named group."""

import asyncio
from collections.abc import Callable, Iterable, Sequence

from edgecore.links.link import Link
from edgecore.links.modbus.frames import Reply
from edgecore.links.modbus.job import Job
from edgecore.links.modbus.poll import Poll, report
from edgecore.links.modbus.read import Read
from edgecore.links.modbus.settings import MAX_REGISTERS, ModbusAddress
from edgecore.links.modbus.spans import Number, Plan
from edgecore.links.requests import Spent

WIDEST_GAP = 32  # registers; at 9600 baud, reading more costs well over a second request

_Link = Link[ModbusAddress]


def whole_plan(addresses: Iterable[ModbusAddress]) -> Plan:
    addresses = list(addresses)
    widest_gap = MAX_REGISTERS if any(each.group for each in addresses) else WIDEST_GAP
    most = min((each.most_registers for each in addresses), default=MAX_REGISTERS)
    return Plan(map(Number.at, addresses), widest_gap, most)


class ReadGroup(Poll):
    """What is read together: one device, or the devices that name the same `group`."""

    def __init__(self, unit: int, clock: Callable[[], float]) -> None:
        super().__init__(unit, clock)
        # What `edgecore check` goes by. The times are by the loop's clock.
        self.silent_at: float | None = None  # if the last poll timed out: when
        self.has_replied = False
        self.late_by: float | None = None  # the seconds that its first late reply took
        self._last_read: Read | None = None
        self._plan: Plan | None = None
        self._links_of_poll: list[_Link] = []

    def add_link(self, link: _Link) -> None:
        """The list is replaced, and never changed, since a poll that is out holds on to it."""
        self.links, self._plan = [*self.links, link], None
        self.request_gap = max(self.request_gap, link.address.request_gap_seconds)

    def remove_link(self, link: _Link) -> None:
        self.links, self._plan = self.links.copy(), None
        self.links.remove(link)
        if link.address.request_gap_seconds:
            gaps = (each.address.request_gap_seconds for each in self.links)
            self.request_gap = max(gaps, default=0.0)

    def take(self, reply: Reply | None) -> bool:
        is_over = super().take(reply) or self.timeout is not None
        self.has_replied |= reply is not None
        if self.read and self.read.is_silent:
            self.silent_at = asyncio.get_running_loop().time()
        if is_over:
            self.silences = 0 if self.silent_at is None else self.silences + 1
        return is_over

    def note_late_reply(self, seconds: float) -> None:
        self.late_by = self.late_by or seconds

    def conclude(self, failure: str | None, unanswered: bool = False) -> None:
        if (read := self.read) is None:
            read, self.asked_at = self._start(()), self._clock()
        waiting, seconds, asked_at = self.waiting, self.seconds, self.asked_at
        self.waiting, self.seconds, self.read = {}, 0.0, None
        outcomes = [(link, read.outcome(link.sensors, failure)) for link in self._links_of_poll]
        outcomes += (
            (link, "its group changed") for link in waiting if link not in self._links_of_poll
        )
        for link, outcome in outcomes:
            if link in waiting:
                spent = Spent(waiting[link], seconds / len(waiting))
                report(link, outcome, asked_at, spent, failure if unanswered else None)
            elif not isinstance(outcome, str):
                link.report_reading(outcome, asked_at, polled=False)

    def registers_of(self, address: ModbusAddress) -> list[tuple[int, ...]] | None:
        """What the last poll read for a sensor: its own registers, and its scale factor's."""
        found = self._last_read.results.get(Number.at(address)) if self._last_read else None
        return found if isinstance(found, list) else None

    def _start(self, queue: Sequence[Job]) -> Read:
        addresses = (each for link in self.links for each in link.sensors.values())
        self._plan = self._plan or whole_plan(addresses)
        self._last_read = Read(self._plan, insists=self.is_whole_poll)
        self.silent_at, self._links_of_poll = None, self.links
        return self._last_read
