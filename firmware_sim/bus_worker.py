"""A timed bus's own process, in which each request takes as long as its wire says."""

import asyncio
import contextlib
import selectors
import time
from collections import deque
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pymodbus.constants import ExcCodes
from pymodbus.pdu import ModbusPDU

from edgecore.links.modbus.settings import BIT_FUNCTIONS

from . import modbus
from .process import Worker
from .register_map import RegisterMap
from .wires import Dongle, SerialLine

REMEMBERED_REQUESTS = 100_000
_HOLDING_REGISTERS, _WRITES = 3, (6, 16)


class Served(NamedTuple):
    """One request."""

    measured_at: float  # by time.monotonic()
    unit: int
    function: int
    first: int
    length: int
    seconds: float  # for which it kept the wire busy
    outcome: str  # read, written, refused or silent


class Usage(NamedTuple):
    """Totals since the start. A request counts once it has been measured."""

    requests: int
    busy: float  # seconds
    elapsed: float
    refused_clients: int


@dataclass(frozen=True)
class BusPlan:
    readings: NDArray[np.float64]
    step: float
    units: list[RegisterMap]
    wire: SerialLine | Dongle

    def row(self, elapsed: float) -> NDArray[np.float64]:
        return np.asarray(self.readings[int(elapsed // self.step) % len(self.readings)])


class BusWorker(Worker):
    selector = selectors.SelectSelector  # epoll rounds each wait up to a whole millisecond

    def __init__(self, orders: Connection, plan: BusPlan) -> None:
        super().__init__(orders)
        self._plan = plan
        self._served: deque[Served] = deque(maxlen=REMEMBERED_REQUESTS)
        self._silent: set[int] = set()
        self._written: dict[tuple[int, int], int] = {}  # by unit and holding register
        self._requests = self._refused_clients = 0
        self._busy = self._free_at = self._started_at = 0.0
        self._turn = asyncio.Lock()  # a client that has just left may still have a request in

    async def open(self, stack: contextlib.AsyncExitStack) -> tuple[str, float]:
        wire = self._plan.wire
        url = await stack.enter_async_context(
            modbus.serve_tcp(self._respond, wire.port, on_second_client=self._note_second_client)
            if isinstance(wire, Dongle)
            else modbus.serve_rtu(self._respond)
        )
        self._started_at = time.monotonic()
        return url, self._started_at

    def silence(self, unit: int, is_silent: bool) -> None:
        (self._silent.add if is_silent else self._silent.discard)(unit)

    def usage(self) -> None:
        elapsed = time.monotonic() - self._started_at
        self.orders.send(Usage(self._requests, self._busy, elapsed, self._refused_clients))

    def served(self) -> None:
        self.orders.send(list(self._served))

    def _note_second_client(self) -> None:
        self._refused_clients += 1

    async def _respond(self, request: ModbusPDU) -> list[int] | ExcCodes | None:
        async with self._turn:
            self.take_orders()
            wire, unit = self._plan.wire, request.dev_id
            is_answered = 1 <= unit <= len(self._plan.units) and unit not in self._silent
            began = max(time.monotonic(), self._free_at)
            measured_at = replied_at = began + wire.until_measured(is_answered=is_answered)
            await asyncio.sleep(measured_at - time.monotonic())
            reply: list[int] | ExcCodes | None = None
            outcome = "silent"
            is_write = request.function_code in _WRITES
            if is_answered and is_write:
                reply, outcome = list(request.registers), "written"
                written = enumerate(request.registers, request.address)
                self._written |= {(unit, address): word for address, word in written}
                replied_at += wire.until_replied(3)
            elif is_answered:
                reply, size = self._read(request, measured_at)
                replied_at += wire.until_replied(size)
                outcome = "read" if size else "refused"
            self._free_at = replied_at + wire.silence
            length = len(request.registers) if is_write else request.count
            asked = unit, request.function_code, request.address, length
            self._served.append(Served(measured_at, *asked, self._free_at - began, outcome))
            self._requests += 1
            self._busy += self._free_at - began
            await asyncio.sleep(replied_at - time.monotonic())
            return reply

    def _read(self, request: ModbusPDU, now: float) -> tuple[list[int] | ExcCodes, int]:
        """The reply, and the bytes of its payload."""
        plan, function, length = self._plan, request.function_code, request.count
        size = (length + 7) // 8 if function in BIT_FUNCTIONS else 2 * length
        if not 0 < size <= 2 * plan.wire.most_registers:
            return ExcCodes.ILLEGAL_VALUE, 0
        asked, row = range(request.address, request.address + length), now - self._started_at
        words = plan.units[request.dev_id - 1].read(function, asked, plan.row(row).tolist())
        if function == _HOLDING_REGISTERS:
            pairs = zip(asked, words, strict=True)
            words = [self._written.get((request.dev_id, at), word) for at, word in pairs]
        return words, size
