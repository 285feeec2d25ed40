"""A proxy: it answers each client from the store or from the device, and learns from both."""

import asyncio
import logging
import math
from dataclasses import dataclass
from typing import Self

from edgecore.links.modbus.bus import LATEST_REPLY, ModbusBus
from edgecore.links.modbus.frames import Reply
from edgecore.links.modbus.relay import Relay, default_timeout
from edgecore.links.modbus.settings import ModbusAddress
from edgecore.proxy.blocks import Blocks
from edgecore.proxy.device_queue import DeviceQueue
from edgecore.proxy.framing import (
    WRITE_FUNCTIONS,
    Code,
    ModbusError,
    Write,
    exception_reply,
    parse_request,
    read_reply,
)
from edgecore.proxy.ranges import Range
from edgecore.proxy.read_ahead import ReadAhead
from edgecore.proxy.server import Server
from edgecore.proxy.settings import ProxySettings
from edgecore.proxy.silences import Silences
from edgecore.proxy.store import ReplyStore, Stored, may_show

log = logging.getLogger(__name__)

_UNREACHED = (Code.NO_PATH, Code.NO_ANSWER)  # from a gateway between the proxy and the unit


@dataclass
class Counts:
    """Since the start."""

    client_reads: int = 0
    from_store: int = 0
    device_reads: int = 0
    read_ahead: int = 0
    writes: int = 0
    refused_writes: int = 0
    unanswered: int = 0


class Proxy:
    """Serves clients inside `async with`, and reads ahead while `run` does.

    Whoever made `bus` runs it, and may give it other work. `address` has the device's timeout
    and pauses; its unit and its register are not used.
    """

    def __init__(self, bus: ModbusBus, address: ModbusAddress, settings: ProxySettings) -> None:
        self.bus, self.url, self.settings = bus, address.url, settings
        bus.guests.append(address)
        self.counts = Counts()
        self.store = ReplyStore()
        self.blocks = Blocks()
        self.silences = Silences(lasts=2 * address.timeout_or(default_timeout(address)))
        self._queue = DeviceQueue(bus, address, self._take_read, self._take_write)
        self.read_ahead = ReadAhead(self.blocks, self._queue, settings.max_age)
        self.server = Server(settings, self.answer)
        self._has_broadcasts = address.framing != "tcp"
        self._unsettled: dict[Range, float] = {}  # until when a write there may yet be carried out

    async def __aenter__(self) -> Self:
        await self.server.open()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.server.close()
        self._queue.clear()

    async def run(self) -> None:
        """Until cancelled."""
        await self.read_ahead.run()

    async def answer(self, host: str, unit: int, pdu: bytes) -> bytes:
        """The reply to a client's request. Both are a function code and its data."""
        try:
            if pdu[0] in WRITE_FUNCTIONS and not self.settings.writes:
                self.counts.refused_writes += 1
                log.warning("refused a write from %s: writes are not turned on", host)
                raise ModbusError(Code.ILLEGAL_FUNCTION)
            request = parse_request(unit, pdu)
            if unit == 0 and self._has_broadcasts:  # no unit would reply
                raise ModbusError(Code.NO_PATH)
            if isinstance(request, Write):
                return await self._write(request)
            return await self._read(host, request)
        except ModbusError as error:
            return exception_reply(pdu[0], error.code)

    async def _read(self, host: str, asked: Range) -> bytes:
        now = _now()
        self.counts.client_reads += 1
        if self.settings.is_marked(asked):
            return _pdu(await self._queue.forward(asked, has_effects=True))
        block = self.blocks.note_ask(asked, host, now)
        if block and (planner := self.read_ahead.planner):
            planner.note_ask(host, block.askers[host])
        stored = self.store.latest(asked)
        if stored and now - stored.read_at <= self.settings.max_age:
            self.counts.from_store += 1
            return read_reply(asked.function, stored.values)
        if block and block.points and self.silences.is_away(asked.unit, now):
            self._queue.read_ahead(asked)  # to see whether it is back
            raise ModbusError(Code.NO_ANSWER)
        return _pdu(await self._queue.forward(asked))

    async def _write(self, write: Write) -> bytes:
        if write.request.is_mirrored and self.bus.echoes is None:
            # An adapter's echo would pass for the reply. Any read shows whether there is one, and
            # a read of no registers changes none.
            is_marked = self.settings.is_marked(write.written)
            probe = write.written._replace(length=0) if is_marked else write.written
            await self._queue.forward(probe, has_effects=True)
        return _pdu(await self._queue.write(write))

    def _take_write(self, written: Range, relay: Relay) -> None:
        if relay.sent_at is None:
            return
        self.counts.writes += 1
        self.store.forget_written(written)
        for block in self.blocks:
            if may_show(block.range, written):
                block.read_at = -math.inf
        if _is_unanswered(relay.reply):
            self.counts.unanswered += 1
            self._unsettled = {each: t for each, t in self._unsettled.items() if t > _now()}
            self._unsettled[written] = _now() + LATEST_REPLY
            log.warning("a write to %s may or may not be done: %s", written.name, relay.failure)
        else:
            self.silences.note_reply(written.unit)

    def _take_read(self, asked: Range, relay: Relay, is_ahead: bool) -> None:
        reply, sent_at, block = relay.reply, relay.sent_at, self.blocks.get(asked)
        if sent_at is not None:
            self.counts.device_reads += 1
            self.counts.read_ahead += is_ahead
            self.counts.unanswered += _is_unanswered(reply)
        if reply is None or sent_at is None or _is_unanswered(reply):
            # Some devices ignore a read of registers that they lack.
            if block and block.points and sent_at is not None:
                self.silences.note_silence(asked.unit, _now())
            if block and is_ahead and (planner := self.read_ahead.planner):
                planner.note_loss(block)
            return
        self.silences.note_reply(asked.unit)
        if reply.exception is None:
            if block:
                block.note_request(relay.seconds)
            self._keep(asked, Stored(reply.registers[: asked.length], sent_at), is_ahead)
        elif reply.exception != Code.BUSY:
            self.store.forget(asked)
            if block:
                block.refusal = reply.exception

    def _keep(self, read: Range, stored: Stored, is_ahead: bool) -> None:
        if not read.length or self.settings.is_marked(read):
            return
        unsettled = (each for each, until in self._unsettled.items() if stored.read_at < until)
        if not any(may_show(read, written) for written in unsettled):
            self.store.put(read, stored)
        for block in self.blocks:
            if read.covers(block.range):
                block.note_reading(read.part(stored.values, block.range), stored.read_at)
                if planner := self.read_ahead.planner:
                    planner.note_reading(block, polled=is_ahead and block.range == read)


def _now() -> float:
    return asyncio.get_running_loop().time()


def _is_unanswered(reply: Reply | None) -> bool:
    return reply is None or reply.exception in _UNREACHED


def _pdu(reply: Reply | None) -> bytes:
    if reply is None:
        raise ModbusError(Code.NO_ANSWER)
    return reply.pdu
