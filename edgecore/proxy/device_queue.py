"""The way to the device: writes first, then the reads that clients wait for, then read-ahead."""

import asyncio
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from edgecore.links.modbus.bus import ModbusBus
from edgecore.links.modbus.frames import Reply, Request
from edgecore.links.modbus.relay import Relay
from edgecore.links.modbus.settings import ModbusAddress
from edgecore.proxy.framing import Code, ModbusError, Write
from edgecore.proxy.ranges import Range

MOST_WAITING = 32  # writes, and as many forwarded reads

Outcome = asyncio.Future[Reply | None]  # None if the device gave no reply


@dataclass(eq=False)
class _Read:
    asked: Range
    outcome: Outcome
    is_ahead: bool = False
    has_effects: bool = False


class DeviceQueue:
    """The bus gets one read at a time, so that it serves a site's own polls in turn, and gets
    each write at once.

    `on_read` and `on_write` are called in the order in which the device saw the requests, and
    before any client hears of them. So a read that was on the wire cannot outlive a later write.
    """

    def __init__(
        self,
        bus: ModbusBus,
        address: ModbusAddress,
        on_read: Callable[[Range, Relay, bool], None],
        on_write: Callable[[Range, Relay], None],
    ) -> None:
        self._bus, self._address = bus, address
        self._on_read, self._on_write = on_read, on_write
        self._forwarded: deque[_Read] = deque()
        self._ahead: dict[Range, _Read] = {}
        self._out: _Read | None = None
        self._writes = 0

    @property
    def backlog(self) -> int:
        """The reads that the bus has not been given yet."""
        return len(self._forwarded) + len(self._ahead)

    @property
    def pending(self) -> set[Range]:
        return {read.asked for read in (self._out, *self._forwarded) if read} | self._ahead.keys()

    def write(self, write: Write) -> Outcome:
        if self._writes >= MOST_WAITING:
            raise ModbusError(Code.BUSY)
        outcome = _new_outcome()

        def end(relay: Relay) -> None:
            self._writes -= 1
            self._on_write(write.written, relay)
            outcome.set_result(relay.reply)

        self._writes += 1
        self._bus.submit(Relay(write.request, self._address, end))
        return asyncio.shield(outcome)

    def forward(self, asked: Range, *, has_effects: bool = False) -> Outcome:
        """Clients that want the same range share a request, unless a read `has_effects`."""
        for read in () if has_effects else (self._out, *self._forwarded):
            if read and read.asked == asked:
                return asyncio.shield(read.outcome)
        if len(self._forwarded) >= MOST_WAITING:
            raise ModbusError(Code.BUSY)
        read = self._ahead.pop(asked, None) or _Read(asked, _new_outcome(), False, has_effects)
        self._forwarded.append(read)
        self._send_next()
        return asyncio.shield(read.outcome)

    def read_ahead(self, block: Range) -> None:
        if block not in self.pending:
            self._ahead[block] = _Read(block, _new_outcome(), is_ahead=True)
            self._send_next()

    def clear(self) -> None:
        """Drops the reads that have not gone to the bus, which may outlast the proxy."""
        self._forwarded.clear()
        self._ahead.clear()

    def _send_next(self) -> None:
        if self._out or not self.backlog:
            return
        if self._forwarded:
            self._out = self._forwarded.popleft()
        else:
            self._out = self._ahead.pop(next(iter(self._ahead)))
        unit, function, first, length = self._out.asked
        request, may_repeat = Request(unit, function, first, length), not self._out.has_effects
        self._bus.submit(Relay(request, self._address, self._end_read, may_repeat=may_repeat))

    def _end_read(self, relay: Relay) -> None:
        read, self._out = self._out, None
        assert read is not None
        self._on_read(read.asked, relay, read.is_ahead)
        read.outcome.set_result(relay.reply)
        self._send_next()


def _new_outcome() -> Outcome:
    return asyncio.get_running_loop().create_future()
