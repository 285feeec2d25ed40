"""A Modbus connection, which carries one request at a time and is made again when it breaks."""

import asyncio
import contextlib
import termios
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from edgecore.links.events import DropReason
from edgecore.links.link import Channel, Link
from edgecore.links.modbus.frames import Reply, ReplyFinder, Request, payload_bytes
from edgecore.links.modbus.group import ReadGroup
from edgecore.links.modbus.settings import ModbusAddress
from edgecore.links.modbus.spans import Span
from edgecore.links.modbus.wire import Wire
from edgecore.links.retry import Retry, is_no_answer

# Between these, in seconds, the default leaves a timeout and its quiet time inside one slot.
SHORTEST_TIMEOUT, LONGEST_TIMEOUT, SHARE_OF_SLOT = 0.1, 1.0, 0.4
SILENCES_BEFORE_RECONNECT = 8  # a rebooted peer may leave a TCP connection open but dead
LONGEST_WAKING = 10.0  # seconds; some devices are deaf after each connect, so it is not made anew
LATEST_REPLY = 5.0  # seconds past its timeout; no reply is expected after that
BITS_PER_BYTE = 11
FRAMING_BYTES = 13  # of a read's request and reply together
SHORTEST_FRAME_GAP = 0.00175  # seconds; the specification's fixed gap above 19,200 baud
STRAY_BYTES_SHOWN = 24
NO_UNIT_ANSWERS = "no unit answers"

_Link = Link[ModbusAddress]


@dataclass(eq=False)
class _Overdue:
    """A request that timed out, whose reply may yet come."""

    request: Request
    links: list[_Link]
    since: float  # on the event loop's clock

    def could_pass_for(self, other: Request) -> bool:
        """Whether its reply could still come, and put one register's value in another's place."""
        recent = asyncio.get_running_loop().time() - self.since < LATEST_REPLY
        return recent and (self.request.first, self.request.length) != (other.first, other.length)


class ModbusBus(Channel[_Link]):
    """The devices behind one url, whose polls it serves in turn.

    Nothing in a serial reply says which register it is for. So the bus rests after a timeout, and
    while a unit owes a reply, its next one is not believed: a second must follow, or the request
    is sent again.
    """

    def __init__(self, address: ModbusAddress, clock: Callable[[], float]) -> None:
        super().__init__()
        self.groups: dict[object, ReadGroup] = {}
        self._address = address
        self._clock = clock
        self._numbered, self._serial = address.framing == "tcp", address.is_serial
        self._ascii = address.framing == "ascii"
        self.retry = Retry(address.url, self.report_states)
        self._queue: deque[ReadGroup] = deque()
        self._stirred = asyncio.Event()
        self._resting = False
        self._finder = ReplyFinder()
        self._request: Request | None = None
        self._reply: Reply | None = None
        self._overdue: deque[_Overdue] = deque(maxlen=16)
        self._reply_doubted = False
        self._silences = 0
        self.wire = Wire(self._receive, self._stirred.set)

    @property
    def problem(self) -> str | None:
        return self.retry.problem

    @property
    def busy(self) -> bool:
        return self._resting or bool(self._queue)

    def ask(self, link: _Link, group: ReadGroup) -> None:
        if self.problem:
            loss = self._clock(), self.problem, self.retry.unanswered
            asyncio.get_running_loop().call_soon(link.report_loss, *loss)
            return
        if not group.waiting:
            self._queue.append(group)
        group.waiting.append(link)
        self._stirred.set()

    async def run(self) -> None:
        while True:
            self.wire = Wire(self._receive, self._stirred.set)
            try:
                with contextlib.closing(self.wire):
                    await self.wire.open(self._address)
                    reason = await self._serve()
                unanswered = True
            except (OSError, ValueError, termios.error) as error:
                reason = f"cannot connect: {str(error) or 'timed out'}"
                unanswered = is_no_answer(error)
            unanswered &= not self._serial  # a port is the gateway's own
            self._resting, self._request = False, None
            self._overdue.clear()
            if reason:
                lasted = reason == NO_UNIT_ANSWERS
                self.retry.note_failure(reason, unanswered=unanswered, lasted=lasted)
                while self._queue:
                    self._queue.popleft().conclude(f"{self._address.url}: {reason}", unanswered)
                await self.retry.wait()
            else:
                await self._until(lambda: bool(self._queue))

    async def _serve(self) -> str | None:
        """Returns why the bus is down, or None if it only needs a new connection for a poll."""
        wire, made_for_a_poll, loop = self.wire, bool(self._queue), asyncio.get_running_loop()
        self._silences, self._resting, self._finder = 0, True, ReplyFinder()
        self.retry.succeeded()
        await self._rest(max(link.address.connect_delay_seconds for link in self.links))
        while not wire.closed_because:
            if self._queue:
                await self._read_next_span(self._queue[0])
            else:
                await self._until(lambda: bool(self._queue or wire.closed_because))
            may_be_waking = not wire.replies and loop.time() < wire.opened_at + LONGEST_WAKING
            if self._silences >= SILENCES_BEFORE_RECONNECT and not (self._serial or may_be_waking):
                return NO_UNIT_ANSWERS
        # Many devices hang up when idle, or after each reply.
        is_outage = self._serial or (made_for_a_poll and not wire.replies)
        return wire.closed_because if is_outage else None

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            self._stirred.clear()
            await self._stirred.wait()

    async def _rest(self, seconds: float) -> None:
        if seconds:
            await asyncio.sleep(seconds)
        self._resting = False
        self.report_states()

    async def _read_next_span(self, group: ReadGroup) -> None:
        """Takes the group's poll one request further. An unsure request is left to be repeated."""
        loop = asyncio.get_running_loop()
        gap = group.request_gap
        if self._serial:
            gap = max(gap, 3.5 * BITS_PER_BYTE / self._address.baud, SHORTEST_FRAME_GAP)
        if (wait := self.wire.last_heard + gap - loop.time()) > 0:
            await asyncio.sleep(wait)
        if not group.links:  # its devices have been removed
            self._conclude("it was removed")
        if not group.links or self.wire.closed_because:
            return
        span = group.next_span()
        number = self.wire.requests % 0xFFFF + 1 if self._numbered else None
        request = Request(group.unit, span.function, span.first, span.length, number, self._ascii)
        timeout = self._timeout(group, span)
        quiet_time = max(link.address.quiet_time_or(timeout) for link in group.links)
        if reply := await self._exchange(request, timeout):
            self._silences = 0
            if group.take(reply, loop.time()):
                self._conclude(None)
        elif not self.wire.closed_because:
            self._resting = not self._numbered
            if not self._reply_doubted:
                self._silences += 1
                self._overdue.append(_Overdue(request, list(group.waiting), loop.time()))
                if group.take(None, loop.time()):
                    self._conclude(self._silence(request, timeout), not self._finder.unused)
            if self._resting:
                await self._rest(quiet_time)

    def _conclude(self, failure: str | None, unanswered: bool = False) -> None:
        self._queue.popleft().conclude(failure, unanswered)
        self.report_states()

    def _timeout(self, group: ReadGroup, span: Span) -> float:
        size = FRAMING_BYTES + payload_bytes(span.function, span.length)
        on_the_line = (2 * size + 2 if self._ascii else size) * BITS_PER_BYTE
        return max(
            link.timeout(SHORTEST_TIMEOUT, LONGEST_TIMEOUT, SHARE_OF_SLOT)
            + (on_the_line / link.address.baud if self._serial and not link.address.timeout else 0)
            for link in group.links
        )

    def _silence(self, request: Request, timeout: float) -> str:
        reason = f"no reply from unit {request.unit} within {timeout:.3g}s"
        if stray := self._finder.unused[:STRAY_BYTES_SHOWN]:
            check = "`baud`, `parity` and the wiring" if self._serial else "tcp against rtu+tcp"
            return f"{reason}, only the bytes {stray.hex(' ')}: check {check}"
        return reason + ", only the adapter's echo" * self._finder.echoed

    async def _exchange(self, request: Request, timeout: float) -> Reply | None:
        self._request, self._reply, self._reply_doubted = request, None, False
        self._finder = ReplyFinder()  # without the scraps of a damaged frame
        self.wire.send(request.frame())
        try:
            async with asyncio.timeout(timeout):
                await self._until(lambda: bool(self._reply or self.wire.closed_because))
        except TimeoutError:
            self._receive(b"", last=True)
        self._request = None
        return self._reply

    def _receive(self, received: bytes, last: bool = False) -> None:
        request = self._request
        awaited = [*filter(None, [request]), *(each.request for each in self._overdue)]
        for reply in self._finder.feed(received, list(dict.fromkeys(awaited)), last):
            self.wire.replies += 1
            self.wire.first_replied_at = min(self.wire.first_replied_at, self.wire.last_heard)
            late = [each for each in self._overdue if each.request in reply.requests]
            if request and self._reply is None and request in reply.requests:
                late = [each for each in late if each.could_pass_for(request)]
                if not late:
                    self._reply = reply
                    self._stirred.set()
                    continue
                self._reply_doubted = True
            if late:
                self._overdue.remove(late[-1])
                self._silences = 0
                for link in late[-1].links:
                    link.report_dropped(DropReason.LATE)
