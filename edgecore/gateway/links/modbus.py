"""Sensors in Modbus registers. Each bus carries one request at a time."""

import asyncio
import contextlib
import termios
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pymodbus.pdu import ModbusPDU
from pymodbus.pdu.register_message import ReadHoldingRegistersRequest, ReadInputRegistersRequest

from edgecore.gateway.links.events import Clock, Dropped, DropReason, Event, Loss, Reading, Report
from edgecore.gateway.links.modbus_wire import Wire
from edgecore.gateway.links.registers import decode, order_hint
from edgecore.gateway.links.retry import Retry
from edgecore.gateway.links.settings import MODBUS_PORT, ModbusAddress

# Between these, in seconds, the default leaves a timeout and its quiet time inside one slot.
SHORTEST_TIMEOUT, LONGEST_TIMEOUT, SHARE_OF_SLOT = 0.1, 1.0, 0.4
MAX_REGISTERS = 125  # in one request, by the specification
SILENCES_BEFORE_RECONNECT = 8  # a rebooted peer may leave a TCP connection open but dead
LATEST_REPLY = 5.0  # seconds past its timeout; no reply is expected after that
BITS_PER_BYTE = 11
FRAMING_BYTES = 13  # of a read's request and reply together
SHORTEST_FRAME_GAP = 0.00175  # seconds; the specification's fixed gap above 19,200 baud

_EXCEPTIONS = {
    1: "illegal function: swap `input_register` and `holding_register`",
    2: "illegal address: registers count from 0, so 40001 is holding_register 0",
    3: "illegal value: the device may allow fewer registers in one request",
    4: "device failure",
    6: "device busy",
    10: "the gateway has no path to the unit",
    11: "the unit did not answer its gateway",
}


class ModbusLink:
    pollable = True

    def __init__(self, name: str, address: ModbusAddress, bus: "ModbusBus") -> None:
        self.name = name
        self.address = address
        self._bus = bus

    @property
    def ready(self) -> bool:
        return self._bus.idle

    @property
    def problem(self) -> str | None:
        return self._bus.problem

    def poll(self) -> None:
        self._bus.ask(self)


class _Block:
    """The registers that one request reads, and the sensors in them."""

    def __init__(self, links: list[ModbusLink], slot: float) -> None:
        addresses = [link.address for link in links]
        self.links = links
        self.waiting: list[ModbusLink] = []
        self.first, self.count = _span(addresses)
        self._address = addresses[0]
        default = min(max(SHARE_OF_SLOT * slot, SHORTEST_TIMEOUT), LONGEST_TIMEOUT)
        if self._address.split_url().scheme == "rtu":
            default += (FRAMING_BYTES + 2 * self.count) * BITS_PER_BYTE / self._address.baud
        self.timeout = max(address.timeout_or(default) for address in addresses)
        self.quiet_time = max(address.quiet_time_or(self.timeout) for address in addresses)

    def request(self) -> ModbusPDU:
        holding = self._address.holding_register is not None
        kind = ReadHoldingRegistersRequest if holding else ReadInputRegistersRequest
        return kind(address=self.first, count=self.count, dev_id=self._address.unit)

    def losses(self, asked_at: float, reason: str) -> list[Event]:
        return [Loss(link.name, asked_at, reason) for link in self.waiting]

    def read(self, reply: ModbusPDU, asked_at: float) -> list[Event]:
        if reply.isError():
            meaning = _EXCEPTIONS.get(reply.exception_code, "see the device's manual")
            return self.losses(asked_at, f"Modbus exception {reply.exception_code}, {meaning}")
        if len(reply.registers) != self.count:
            return self.losses(asked_at, f"{len(reply.registers)} registers came, not {self.count}")
        return [self._read_one(link, reply.registers, asked_at) for link in self.links]

    def _read_one(self, link: ModbusLink, registers: Sequence[int], asked_at: float) -> Event:
        address, polled = link.address, link in self.waiting
        own = registers[address.register - self.first :][: address.width]
        value = address.in_units(decode(own, address.type, address.order))
        if value is not None:
            hint = order_hint(own, address.type, address.order)
            return Reading(link.name, value, asked_at, polled, hint)
        if polled:
            return Loss(link.name, asked_at, "the registers hold no finite number")
        return Dropped(link.name, DropReason.UNREADABLE)


@dataclass(eq=False)
class _Overdue:
    """A request that timed out, whose reply may yet come."""

    request: ModbusPDU
    links: list[ModbusLink]
    since: float  # on the event loop's clock

    def could_pass_for(self, other: ModbusPDU) -> bool:
        """Whether its reply could still come, and put one register's value in another's place."""
        recent = asyncio.get_running_loop().time() - self.since < LATEST_REPLY
        return recent and self.request.address != other.address


class ModbusBus:
    """The sensors behind one url. `run` keeps it connected and serves their polls in turn.

    Nothing in an RTU reply says which register it is for. So the bus rests after a timeout, and
    while a unit owes a reply, its next one is not believed: a second must follow, or the request
    is sent again.
    """

    def __init__(
        self, addresses: Mapping[str, ModbusAddress], report: Report, clock: Clock, slot: float
    ) -> None:
        self.links = {name: ModbusLink(name, each, self) for name, each in addresses.items()}
        self._address = next(iter(addresses.values()))
        self._report = report
        self._clock = clock
        self._numbered = self._address.split_url().scheme == "tcp"
        self._retry = Retry(self._address.url)
        self._block_of: dict[ModbusLink, _Block] = {}
        for names in _blocks(addresses):
            block = _Block([self.links[name] for name in names], slot)
            self._block_of.update(dict.fromkeys(block.links, block))
        self._queue: deque[_Block] = deque()
        self._stirred = asyncio.Event()
        self._busy = False
        self._request: ModbusPDU | None = None
        self._reply: ModbusPDU | None = None
        self._overdue: deque[_Overdue] = deque(maxlen=16)
        self._reply_doubted = False
        self._silences = 0

    @property
    def problem(self) -> str | None:
        return self._retry.problem

    @property
    def idle(self) -> bool:
        return self.problem is None and not self._busy and not self._queue

    def ask(self, link: ModbusLink) -> None:
        if self.problem:
            loss = Loss(link.name, self._clock(), self.problem)
            asyncio.get_running_loop().call_soon(self._report, loss)
            return
        block = self._block_of[link]
        if not block.waiting:
            self._queue.append(block)
        block.waiting.append(link)
        self._stirred.set()

    async def run(self) -> None:
        while True:
            wire = Wire(self._receive, self._stirred.set, self._numbered)
            try:
                with contextlib.closing(await wire.open(self._address)):
                    self._retry.succeeded()
                    reason = await self._serve(wire)
            except (OSError, ValueError, termios.error) as error:
                reason = f"cannot connect: {str(error) or 'timed out'}"
            self._busy, self._request = False, None
            self._overdue.clear()
            if wire.closed_because and wire.has_replied:
                continue  # many devices hang up when idle, or after each reply: no outage yet
            while self._queue:
                block = self._queue[0]
                self._conclude(block.losses(self._clock(), f"{self._address.url}: {reason}"))
            await self._retry.failed(reason)

    async def _serve(self, wire: Wire) -> str:
        """Returns why the connection should be made anew."""
        self._silences = 0
        while not wire.closed_because:
            if self._queue:
                self._busy = True
                await self._transact(wire, self._queue[0])
                self._busy = False
            else:
                self._stirred.clear()
                await self._stirred.wait()
            if self._silences >= SILENCES_BEFORE_RECONNECT and not self._serial:
                return "no unit answers"
        return wire.closed_because

    @property
    def _serial(self) -> bool:
        return self._address.url.startswith("rtu:")

    async def _transact(self, wire: Wire, block: _Block) -> None:
        """Concludes the block's poll, or leaves it in the queue to be sent again."""
        loop = asyncio.get_running_loop()
        if self._serial:
            gap = max(3.5 * BITS_PER_BYTE / self._address.baud, SHORTEST_FRAME_GAP)
            await asyncio.sleep(wire.last_heard + gap - loop.time())
        request, asked_at = block.request(), self._clock()
        reply = await self._exchange(wire, request, block.timeout)
        # Whoever hears of the outcome may want to poll again at once.
        self._busy = reply is None and not self._numbered
        if reply is not None:
            self._silences = 0
            self._conclude(block.read(reply, asked_at))
        elif not wire.closed_because:
            if not self._reply_doubted:
                self._silences += 1
                self._overdue.append(_Overdue(request, block.waiting, loop.time()))
                reason = f"no reply from unit {request.dev_id} within {block.timeout:.3g}s"
                self._conclude(block.losses(asked_at, reason))
            if self._busy:
                await asyncio.sleep(block.quiet_time)

    async def _exchange(self, wire: Wire, request: ModbusPDU, timeout: float) -> ModbusPDU | None:
        self._request, self._reply, self._reply_doubted = request, None, False
        wire.send(request)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                while self._reply is None and not wire.closed_because:
                    self._stirred.clear()
                    await self._stirred.wait()
        self._request = None
        return self._reply

    def _conclude(self, events: list[Event]) -> None:
        self._queue.popleft().waiting = []
        for event in events:
            self._report(event)

    def _receive(self, reply: ModbusPDU) -> None:
        request = self._request
        candidates = [each for each in self._overdue if self._matches(each.request, reply)]
        if request and self._reply is None and self._matches(request, reply):
            candidates = [each for each in candidates if each.could_pass_for(request)]
            if not candidates:
                self._reply = reply
                self._stirred.set()
                return
            self._reply_doubted = True
        if candidates:
            self._overdue.remove(candidates[-1])
            self._silences = 0
            for link in candidates[-1].links:
                self._report(Dropped(link.name, DropReason.LATE))

    def _matches(self, request: ModbusPDU, reply: ModbusPDU) -> bool:
        if reply.function_code & 0x7F != request.function_code:
            return False
        if self._numbered:
            # Devices that ignore the unit answer with their own, so only the number is compared.
            return reply.transaction_id == request.transaction_id
        return reply.dev_id == request.dev_id


def _span(addresses: list[ModbusAddress]) -> tuple[int, int]:
    first = min(address.register for address in addresses)
    return first, max(address.register + address.width for address in addresses) - first


def _blocks(addresses: Mapping[str, ModbusAddress]) -> list[list[str]]:
    """The names of one bus's sensors, sorted into requests."""
    blocks: dict[object, list[str]] = {}
    for name, each in addresses.items():
        key = (each.group, each.unit, each.input_register is None) if each.group else name
        blocks.setdefault(key, []).append(name)
    return list(blocks.values())


def by_bus(addresses: Mapping[str, ModbusAddress]) -> list[dict[str, ModbusAddress]]:
    buses: dict[object, dict[str, ModbusAddress]] = {}
    for name, address in addresses.items():
        url = address.split_url()
        place = url.path if url.scheme == "rtu" else (url.hostname, url.port or MODBUS_PORT)
        buses.setdefault((url.scheme, place), {})[name] = address
    return list(buses.values())


def bus_problems(addresses: Mapping[str, ModbusAddress]) -> list[str]:
    """What is wrong between the sensors of one bus, though each is right by itself."""
    problems = []
    lines = {(each.baud, each.parity, each.stop_bits): name for name, each in addresses.items()}
    if len(lines) > 1:
        first, second, *_ = lines.values()
        problems.append(
            f"sensors.{second}.modbus: it shares a bus with {first!r}, "
            "so give both the same `baud`, `parity` and `stop_bits`"
        )
    for names in _blocks(addresses):
        if (count := _span([addresses[name] for name in names])[1]) > MAX_REGISTERS:
            problems.append(
                f"sensors.{names[0]}.modbus: group {addresses[names[0]].group!r} spans {count} "
                f"registers, and one request holds {MAX_REGISTERS}: split the group"
            )
    return problems
