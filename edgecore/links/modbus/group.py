"""One poll of a Modbus device: the requests that it takes, and the readings that it gives."""

import math
from collections.abc import Callable

from edgecore.links.devices import Measurement, Sensor
from edgecore.links.link import Link
from edgecore.links.modbus.frames import Reply
from edgecore.links.modbus.registers import measure
from edgecore.links.modbus.settings import ModbusAddress
from edgecore.links.modbus.spans import MAX_REGISTERS, Registers, Span, merge

WIDEST_GAP = 32  # registers; at 9600 baud, reading more costs well over a second request

_UNIT_IS_AWAY = "the unit did not answer its gateway"
_EXCEPTIONS = {
    1: "illegal function: swap `input_register` and `holding_register`",
    2: "illegal address: registers count from 0, so 40001 is holding_register 0",
    3: "illegal value: check `type`, since some devices give only whole numbers' registers",
    4: "device failure",
    6: "device busy",
    10: "the gateway has no path to the unit",
    11: _UNIT_IS_AWAY,
}
_ABOUT_THE_REGISTERS = (2, 3, 4)  # devices refuse a gap or a long read with any of these

_Link = Link[ModbusAddress]


def _needed(address: ModbusAddress) -> list[Registers]:
    """The sensor's own registers, and then its scale factor's if it has one."""
    needed = [Registers(address.function, address.register, address.register + address.width)]
    if (factor := address.scale_register) is not None:
        needed.append(Registers(address.function, factor, factor + 1))
    return needed


class ReadGroup:
    """What is read together: one device, or the devices that name the same `group`."""

    def __init__(self, unit: int, clock: Callable[[], float]) -> None:
        self._clock = clock
        self.unit = unit
        self.links: list[_Link] = []
        self.waiting: list[_Link] = []
        self.request_gap = 0.0  # seconds
        self.silent_at: float | None = None  # if the last poll timed out: when, by the loop
        self._results: dict[Registers, tuple[int, ...] | str] = {}  # or why there are none
        self._spans: list[Span] = []
        self._unread: list[Span] | None = None  # None between polls
        self._asked_at = 0.0
        self._links_of_poll: list[_Link] = []

    def set_links(self, links: list[_Link]) -> None:
        self.links, self._spans = links, []
        self.request_gap = max((link.address.request_gap_seconds for link in links), default=0.0)

    def next_span(self) -> Span:
        if self._unread is None or not self._results:  # a repeat is dated anew
            self._start(self._clock())
        assert self._unread is not None
        return self._unread[0]

    def take(self, span: Span, reply: Reply) -> bool:
        """Returns whether the poll is complete. A span that is refused is split for good."""
        assert self._unread is not None
        if reply.exception in _ABOUT_THE_REGISTERS and len(span.numbers) > 1:
            self._unread[:1] = self._split(span)
            return False
        span.answered |= reply.exception is None
        for each in span.numbers:
            if reply.exception is None:
                self._results[each] = reply.registers[
                    each.first - span.first : each.end - span.first
                ]
            else:
                meaning = _EXCEPTIONS.get(reply.exception, "see the device's manual")
                self._results[each] = f"Modbus exception {reply.exception}, {meaning}"
        del self._unread[0]
        return not self._unread

    def take_silence(self, span: Span, now: float) -> bool:
        """Returns whether the poll is over. Some devices ignore a read of a register they lack."""
        assert self._unread is not None
        if span.has_gaps and not span.answered:
            self._unread[:1] = self._split(span)
            return False
        self.silent_at = now
        return True

    def conclude(self, failure: str | None, unanswered: bool = False) -> None:
        """Ends the poll. `failure` is why the spans that are left were not read."""
        if self._unread is None:
            self._start(self._clock())
        waiting, self.waiting, self._unread = self.waiting, [], None
        outcomes = [(link, self._outcome(link, failure)) for link in self._links_of_poll]
        outcomes += (
            (link, "its group changed") for link in waiting if link not in self._links_of_poll
        )
        for link, outcome in outcomes:
            if not isinstance(outcome, str):
                link.report_reading(outcome, self._asked_at, polled=link in waiting)
            elif link in waiting:
                is_away = unanswered if outcome == failure else outcome.endswith(_UNIT_IS_AWAY)
                link.report_loss(self._asked_at, outcome, is_away)

    def registers_of(self, address: ModbusAddress) -> list[tuple[int, ...]] | None:
        """What the last poll read for a sensor: its own registers, and its scale factor's."""
        found = [self._results.get(each) for each in _needed(address)]
        read = [each for each in found if isinstance(each, tuple)]
        return read if len(read) == len(found) else None

    def _start(self, now: float) -> None:
        if not self._spans:
            addresses = [each for link in self.links for each in link.sensors.values()]
            needed = (registers for each in addresses for registers in _needed(each))
            is_named = any(each.group for each in addresses)
            self._spans = merge(needed, MAX_REGISTERS if is_named else WIDEST_GAP)
        self._unread, self._results = list(self._spans), {}
        self.silent_at = None
        self._asked_at, self._links_of_poll = now, self.links

    def _outcome(self, link: _Link, failure: str | None) -> dict[Sensor, Measurement] | str:
        """The link's measurements, or why it has none."""
        measured, reasons = {}, []
        for sensor, address in link.sensors.items():
            if registers := self.registers_of(address):
                measured[sensor] = measure(sensor, address, *registers)
            else:
                found = (self._results.get(each, failure) for each in _needed(address))
                reasons.append(next(each for each in found if isinstance(each, str)))
                measured[sensor] = Measurement(math.nan, reasons[-1])
        return reasons[0] if len(reasons) == len(measured) else measured

    def _split(self, span: Span) -> list[Span]:
        parts = span.split()
        if span in self._spans:
            at = self._spans.index(span)
            self._spans[at : at + 1] = parts
        return parts
