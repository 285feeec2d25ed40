"""A Modbus connection, which carries one request at a time and is made again when it breaks."""

import asyncio
import contextlib
import termios
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from edgecore.links.events import DropReason
from edgecore.links.link import Channel, Link
from edgecore.links.modbus.frames import Reply, ReplyFinder, Request
from edgecore.links.modbus.group import ReadGroup
from edgecore.links.modbus.job import Job
from edgecore.links.modbus.read import GATEWAY_TIMEOUT, meaning_of
from edgecore.links.modbus.settings import ModbusAddress
from edgecore.links.modbus.spans import Span
from edgecore.links.modbus.timing import Timing
from edgecore.links.modbus.wire import Wire
from edgecore.links.requests import Spent
from edgecore.links.retry import Retry, is_no_answer

# Between these, in seconds, the default leaves a timeout and its quiet time inside one slot.
SHORTEST_TIMEOUT, LONGEST_TIMEOUT, SHARE_OF_SLOT = 0.1, 1.0, 0.4
SILENCES_BEFORE_RECONNECT = 8  # a rebooted peer may leave a TCP connection open but dead
LONGEST_WAKING = 10.0  # seconds; some devices are deaf after each connect, so it is not made anew
LATEST_REPLY = 5.0  # seconds past its timeout; no reply is expected after that
STRAY_BYTES_SHOWN = 24
NO_UNIT_ANSWERS = "no unit answers"

_Link = Link[ModbusAddress]


@dataclass(eq=False)
class _Overdue:
    """A request that timed out, whose reply may yet come."""

    request: Request
    job: Job
    links: list[_Link]
    sent_at: float  # on the event loop's clock
    since: float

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
        self._timing = Timing(address)
        self.reply_seconds = 0.0  # that the last reply took
        self._numbered, self._serial = address.framing == "tcp", address.is_serial
        self._ascii = address.framing == "ascii"
        self.retry = Retry(address.url, self.report_states)
        self._queue: deque[Job] = deque()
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

    def ask(self, link: _Link, job: Job, request: int | None) -> None:
        if self.problem:
            loss = self._clock(), self.problem, self.retry.unanswered, Spent(request, 0.0)
            asyncio.get_running_loop().call_soon(link.report_loss, *loss)
            return
        if not job.waiting:
            self._queue.append(job)
        job.waiting[link] = request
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
                await self._read_next_span()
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

    async def _read_next_span(self) -> None:
        """Takes the first job one request further. An unsure request is left to be repeated."""
        loop, job = asyncio.get_running_loop(), self._next_job()
        gap = max(job.request_gap, self._timing.frame_gap if self._serial else 0.0)
        began = loop.time()
        if (wait := self.wire.last_heard + gap - began) > 0:
            await asyncio.sleep(wait)
        if not job.links:
            job.riders = ()
            self._conclude(job, "it was removed")
        payer = next(iter(job.waiting), None)
        if job.links and payer and not await payer.tab.may_send():
            self._conclude(job, payer.tab.refusal)
            return
        if not job.links or self.wire.closed_because:
            return
        span, sent_at = job.next_span(self._queue), loop.time()
        number = self.wire.requests % 0xFFFF + 1 if self._numbered else None
        request = Request(job.unit, span.function, span.first, span.length, number, self._ascii)
        timeout = job.timeout or self._timeout(job, span)
        quiet_time = max(link.address.quiet_time_or(timeout) for link in job.links)
        reply = await self._exchange(request, timeout)
        # The pause is the request's cost even if the bus happened to be idle for that long.
        job.seconds += loop.time() - min(began, sent_at - gap)
        if reply:
            self._silences = 0
            self.reply_seconds = loop.time() - sent_at
            if job.take(reply):
                is_away = reply.exception == GATEWAY_TIMEOUT
                self._conclude(job, meaning_of(GATEWAY_TIMEOUT) if is_away else None, is_away)
        elif not self.wire.closed_because:
            self._resting = not self._numbered
            job.seconds += quiet_time * self._resting
            job.missed_timeout = timeout
            if not self._reply_doubted:
                self._silences += 1
                self._overdue.append(_Overdue(request, job, [*job.waiting], sent_at, loop.time()))
                if job.take(None):
                    self._conclude(job, self._silence(request, timeout), not self._finder.unused)
            if self._resting:
                await self._rest(quiet_time)

    def _next_job(self) -> Job:
        """A request that its unit ignores goes after the unit's others, which it would end."""
        first = self._queue[0]
        if first.silences and not (first.read or first.is_whole_poll):
            job = min(self._requests_to(first.unit), key=lambda job: job.silences)
            self._queue.remove(job)
            self._queue.appendleft(job)
        return self._queue[0]

    def _requests_to(self, unit: int) -> list[Job]:
        return [job for job in self._queue if job.unit == unit and not job.is_whole_poll]

    def _conclude(self, job: Job, failure: str | None, unanswered: bool = False) -> None:
        """A unit that does not answer would not answer the requests that wait for it either."""
        ended = [job, *job.riders, *(self._requests_to(job.unit) if unanswered else ())]
        for each in (ended := list(dict.fromkeys(ended))):
            self._queue.remove(each)
        for each in ended:
            each.conclude(failure, unanswered)
        self.report_states()

    def _timeout(self, job: Job, span: Span) -> float:
        on_the_line = self._timing.on_the_line(span.function, span.length) * self._serial
        return max(
            link.timeout(SHORTEST_TIMEOUT, LONGEST_TIMEOUT, SHARE_OF_SLOT)
            + (0.0 if link.address.timeout else on_the_line)
            for link in job.links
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
            if late:
                late[0].job.note_late_reply(self.wire.last_heard - late[0].sent_at)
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
