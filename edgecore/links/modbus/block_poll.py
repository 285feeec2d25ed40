"""The request for one block, which may take its queued neighbours along."""

from collections import Counter
from collections.abc import Sequence

from edgecore.links.link import Link
from edgecore.links.modbus.blocks import Block
from edgecore.links.modbus.frames import Reply
from edgecore.links.modbus.job import Job
from edgecore.links.modbus.poll import Poll, report
from edgecore.links.modbus.read import ABOUT_THE_REGISTERS, GATEWAY_TIMEOUT, Read
from edgecore.links.modbus.settings import MAX_REGISTERS, ModbusAddress
from edgecore.links.modbus.spans import Plan, Span, addresses_in
from edgecore.links.modbus.timing import Timing
from edgecore.links.requests import Spent

IGNORED_JOINS = 2  # timeouts of a joined request, after which they are no chance


class Joins:
    """Which of one device's blocks may go in one request, as far as its replies have shown."""

    def __init__(self, address: ModbusAddress) -> None:
        self._timing, self._most = Timing(address), address.most_registers
        self._answered: set[tuple[int, int, int]] = set()
        self._silences: Counter[tuple[int, int, int]] = Counter()
        self._barred: set[tuple[int, int, int]] = set()

    def join(self, one: Span, other: Span) -> Span | None:
        """One span for both, if that is quicker and allowed."""
        function = one.function
        first, end = min(one.first, other.first), max(one.end, other.end)
        apart = sum(self._timing.request(function, each.length) for each in (one, other))
        if (
            other.function != function
            or end - first > addresses_in(self._most, function)
            or self._timing.request(function, end - first) >= apart
            or any(f == function and first <= a and b <= end for f, a, b in self._barred)
        ):
            return None
        return Span(one.numbers + other.numbers)

    def note(self, span: Span, reply: Reply | None) -> None:
        key = span.function, span.first, span.end
        if reply is None:
            self._silences[key] += key not in self._answered
            if self._silences[key] >= IGNORED_JOINS:
                self._barred.add(key)
        elif reply.exception in ABOUT_THE_REGISTERS:
            self._barred.add(key)
        elif reply.exception is None:
            self._answered.add(key)


class BlockPoll(Poll):
    """One of a link's requests. It is queued anew each time that it is asked for."""

    def __init__(self, link: Link[ModbusAddress], number: int, block: Block, joins: Joins) -> None:
        super().__init__(link.address.unit, link.context.clock)
        self.links = [link]
        self.request_gap = link.address.request_gap_seconds
        self.riders: Sequence[BlockPoll] = ()
        self._link, self._number, self._block, self._joins = link, number, block, joins

    def take(self, reply: Reply | None) -> bool:
        read, members = self.read, [self, *self.riders]
        assert read is not None
        assert read.span is not None
        if self.riders:
            self._joins.note(read.span, reply)
            if reply and reply.exception in ABOUT_THE_REGISTERS:
                self.read, self.riders = None, ()
                return False
        if not super().take(reply):
            return False
        is_unanswered = reply is None or reply.exception == GATEWAY_TIMEOUT
        share = self.seconds / sum(each._block.seconds for each in members)
        for each in members:
            each.read, each.asked_at = read, self.asked_at
            each.seconds = share * each._block.seconds
            each.silences = each.silences + 1 if is_unanswered else 0
        return True

    def conclude(self, failure: str | None, unanswered: bool = False) -> None:
        read, spent = self.read, Spent(self._number, self.seconds)
        self.read, self.riders, self.seconds, self.waiting = None, (), 0.0, {}
        outcome = read.outcome(self._block.sensors, failure) if read else failure or ""
        asked_at = self.asked_at if read else self._clock()
        report(self._link, outcome, asked_at, spent, failure if unanswered else None)

    def _start(self, queue: Sequence[Job]) -> Read:
        plan, riders = self._block.plan, []
        if span := self._plain_span():
            own = (j for j in queue if isinstance(j, BlockPoll) and j._link is self._link)
            for job in sorted(own, key=lambda job: abs(job._number - self._number)):
                other = job._plain_span() if job is not self else None
                if other and (joined := self._joins.join(span, other)):
                    span = joined
                    riders.append(job)
            if riders:
                plan = Plan(span.numbers, MAX_REGISTERS, MAX_REGISTERS)
        self.riders = riders
        return Read(plan, insists=False)

    def _plain_span(self) -> Span | None:
        """Its one span, unless it has several or has given trouble."""
        spans = self._block.plan.spans
        is_plain = len(spans) == 1 and not (self.silences or self.read or spans[0].is_doubted)
        return spans[0] if is_plain else None
