"""A Modbus connection, which carries one request at a time and is made again when it breaks."""

import asyncio
import contextlib
import termios
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from edgecore.links.link import Channel, Link
from edgecore.links.modbus.frames import Reply, ReplyFinder, Request
from edgecore.links.modbus.group import ReadGroup
from edgecore.links.modbus.job import Job
from edgecore.links.modbus.poll import Poll
from edgecore.links.modbus.read import GATEWAY_TIMEOUT, meaning_of
from edgecore.links.modbus.settings import ModbusAddress
from edgecore.links.modbus.timing import Timing
from edgecore.links.modbus.wire import Wire
from edgecore.links.requests import Spent
from edgecore.links.retry import Retry, is_no_answer

SILENCES_BEFORE_RECONNECT = 8  # a rebooted peer may leave a TCP connection open but dead
LONGEST_WAKING = 10.0  # seconds; some devices are deaf after each connect, so it is not made anew
LATEST_REPLY = 5.0  # seconds past its timeout; no reply is expected after that
HANG_UP_WAIT = 0.25  # seconds that a device which hangs up after each reply is given to do so
STRAY_BYTES_SHOWN = 24
NO_UNIT_ANSWERS = "no unit answers"

_Link = Link[ModbusAddress]


@dataclass(eq=False)
class _Overdue:
    """A request that timed out, whose reply may yet come."""

    request: Request
    job: Job
    report_dropped: Callable[[], None]
    sent_at: float  # on the event loop's clock
    since: float

    def could_pass_for(self, other: Request, job: Job) -> bool:
        """Whether its reply could still come, and put one register's value in another's place."""
        recent = asyncio.get_running_loop().time() - self.since < LATEST_REPLY
        is_same = (self.request.first, self.request.length) == (other.first, other.length)
        return recent and (job.needs_own_reply or not is_same)


class ModbusBus(Channel[_Link]):
    """The devices behind one url, whose polls it serves in turn.

    Nothing in a serial reply says which register it is for. So the bus rests after a timeout, and
    while a unit owes a reply, its next one is not believed: a second must follow, or the request
    is sent again. A job that may not be repeated fails instead.
    """

    def __init__(self, address: ModbusAddress, clock: Callable[[], float]) -> None:
        super().__init__()
        self.groups: dict[object, ReadGroup] = {}
        self.address = address
        self.guests: list[ModbusAddress] = []  # of those who `submit` jobs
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
        self._out: tuple[Request, Job] | None = None
        self._reply: Reply | None = None
        self._overdue: deque[_Overdue] = deque(maxlen=16)
        self._reply_doubted = False
        self._silences = 0
        self._is_connecting = True
        self._hangs_up = False  # the last connection ended after one reply
        self.echoes: bool | None = False if self._numbered else None  # None until a request shows
        self.wire = Wire(self._receive, self._stirred.set)

    @property
    def problem(self) -> str | None:
        return self.retry.problem

    @property
    def busy(self) -> bool:
        """A guest may always have a job queued, so a poll must be let in behind it."""
        queue = self._queue
        return self._resting or (len(queue) > 0 and any(isinstance(job, Poll) for job in queue))

    def ask(self, link: _Link, job: Poll, request: int | None) -> None:
        if self.problem:
            loss = self._clock(), self.problem, self.retry.unanswered, Spent(request, 0.0)
            asyncio.get_running_loop().call_soon(link.report_loss, *loss)
            return
        if not job.waiting:
            self._queue.append(job)
        job.waiting[link] = request
        self._stirred.set()

    def submit(self, job: Job) -> None:
        """Queues a job that is no link's. It does not conclude inside this call."""
        if self.problem and not self._is_connecting:
            asyncio.get_running_loop().call_soon(job.conclude, self.problem, self.retry.unanswered)
            return
        self._queue.append(job)
        self._stirred.set()

    async def run(self) -> None:
        while True:
            self.wire = Wire(self._receive, self._stirred.set)
            try:
                with contextlib.closing(self.wire):
                    await self.wire.open(self.address)
                    reason = await self._serve()
                unanswered = True
            except (OSError, ValueError, termios.error) as error:
                reason = f"cannot connect: {str(error) or 'timed out'}"
                unanswered = is_no_answer(error)
            unanswered &= not self._serial  # a port is the gateway's own
            self._resting, self._is_connecting, self._out = False, False, None
            self._hangs_up = not self._serial and self.wire.replies == 1
            self._overdue.clear()
            if reason:
                lasted = reason == NO_UNIT_ANSWERS
                self.retry.note_failure(reason, unanswered=unanswered, lasted=lasted)
                while self._queue:
                    self._queue.popleft().conclude(f"{self.address.url}: {reason}", unanswered)
                await self.retry.wait()
            else:
                await self._until(lambda: bool(self._queue))

    async def _serve(self) -> str | None:
        """Returns why the bus is down, or None if it only needs a new connection for a poll."""
        wire, made_for_a_poll, loop = self.wire, bool(self._queue), asyncio.get_running_loop()
        self._silences, self._resting, self._finder = 0, True, ReplyFinder()
        self.retry.succeeded()
        addresses = [*(link.address for link in self.links), *self.guests]
        await self._rest(max((each.connect_delay_seconds for each in addresses), default=0.0))
        while not wire.closed_because:
            if self._queue:
                await self._send_next_request()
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
        self.report_if_free()

    async def _send_next_request(self) -> None:
        """Takes the first job one request further. An unsure request is left to be repeated."""
        loop, job = asyncio.get_running_loop(), self._next_job()
        gap = max(job.request_gap, self._timing.frame_gap if self._serial else 0.0)
        if self._hangs_up and self.wire.replies == 1 and not job.may_repeat:
            gap = max(gap, HANG_UP_WAIT)  # or it would be lost with the connection
        began = loop.time()
        if (wait := self.wire.last_heard + gap - began) > 0:
            await asyncio.sleep(wait)
            if not job.is_urgent and any(each.is_urgent for each in self._queue):
                return
        if not job.is_wanted:
            job.riders = ()
            self._conclude(job, "it was removed")
        payer = next(iter(job.waiting), None) if isinstance(job, Poll) else None
        if job.is_wanted and payer and not await payer.tab.may_send():
            self._conclude(job, payer.tab.refusal)
            return
        if not job.is_wanted or self.wire.closed_because:
            return
        request, sent_at = job.next_request(self._queue), loop.time()
        number = self.wire.requests % 0xFFFF + 1 if self._numbered else None
        request = request._replace(transaction=number, is_ascii=self._ascii)
        on_the_line = self._timing.on_the_line(request.function, request.length) * self._serial
        timeout, quiet_time = job.waits(on_the_line)
        reply = await self._exchange(request, job, timeout)
        # The pause is the request's cost even if the bus happened to be idle for that long.
        job.seconds += loop.time() - min(began, sent_at - gap)
        if reply:
            self._silences = 0
            self.reply_seconds = loop.time() - sent_at
            if job.take(reply):
                is_away = reply.exception == GATEWAY_TIMEOUT
                self._conclude(job, meaning_of(GATEWAY_TIMEOUT) if is_away else None, is_away)
        elif self.wire.closed_because:
            if not job.may_repeat:
                self._conclude(job, self.wire.closed_because)
        else:
            self._resting = not self._numbered
            job.seconds += quiet_time * self._resting
            job.missed_timeout = timeout
            if not self._reply_doubted:
                self._silences += 1
                self._overdue.append(
                    _Overdue(request, job, job.drop_reporter(), sent_at, loop.time())
                )
                if job.take(None):
                    self._conclude(job, self._silence(request, timeout), not self._finder.unused)
            elif not job.may_repeat:
                self._conclude(job, "the one reply that came may be an earlier request's")
            if self._resting:
                await self._rest(quiet_time)

    def _next_job(self) -> Job:
        """A request that its unit ignores goes after the unit's others, which it would end."""
        if urgent := next((job for job in self._queue if job.is_urgent), None):
            return urgent
        first = self._queue[0]
        if first.silences and not (first.has_started or first.stands_alone):
            job = min(self._requests_to(first.unit), key=lambda job: job.silences)
            self._queue.remove(job)
            self._queue.appendleft(job)
        return self._queue[0]

    def _requests_to(self, unit: int) -> list[Job]:
        return [job for job in self._queue if job.unit == unit and not job.stands_alone]

    def _conclude(self, job: Job, failure: str | None, unanswered: bool = False) -> None:
        """A unit that does not answer would not answer the requests that wait for it either."""
        ends_others = unanswered and isinstance(job, Poll)
        ended = [job, *job.riders, *(self._requests_to(job.unit) if ends_others else ())]
        for each in (ended := list(dict.fromkeys(ended))):
            self._queue.remove(each)
        for each in ended:
            each.conclude(failure, unanswered)
        self.report_if_free()

    def _silence(self, request: Request, timeout: float) -> str:
        reason = f"no reply from unit {request.unit} within {timeout:.3g}s"
        if stray := self._finder.unused[:STRAY_BYTES_SHOWN]:
            check = "`baud`, `parity` and the wiring" if self._serial else "tcp against rtu+tcp"
            return f"{reason}, only the bytes {stray.hex(' ')}: check {check}"
        return reason + ", only the adapter's echo" * self._finder.echoed

    async def _exchange(self, request: Request, job: Job, timeout: float) -> Reply | None:
        self._out, self._reply, self._reply_doubted = (request, job), None, False
        owed_echo = request.frame() if request.is_mirrored and self.echoes else b""
        self._finder = ReplyFinder(owed_echo)  # without the scraps of a damaged frame
        self.wire.send(request.frame())
        try:
            async with asyncio.timeout(timeout):
                await self._until(lambda: bool(self._reply or self.wire.closed_because))
        except TimeoutError:
            self._receive(b"", last=True)
        self._out = None
        if not (self._numbered or request.is_mirrored):
            self.echoes = self.echoes or self._finder.echoed
        return self._reply

    def _receive(self, received: bytes, last: bool = False) -> None:
        request, job = self._out or (None, None)
        awaited = [*filter(None, [request]), *(each.request for each in self._overdue)]
        for reply in self._finder.feed(received, list(dict.fromkeys(awaited)), last):
            self.wire.replies += 1
            self.wire.first_replied_at = min(self.wire.first_replied_at, self.wire.last_heard)
            late = [each for each in self._overdue if each.request in reply.requests]
            if late:
                late[0].job.note_late_reply(self.wire.last_heard - late[0].sent_at)
            if request and job and self._reply is None and request in reply.requests:
                late = [each for each in late if each.could_pass_for(request, job)]
                if not late:
                    self._reply = reply
                    self._stirred.set()
                    continue
                self._reply_doubted = True
            if late:
                self._overdue.remove(late[-1])
                self._silences = 0
                late[-1].report_dropped()
