"""The recent slots, as the page draws them."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Mapping
from functools import partial
from statistics import fmean

from msgspec import Struct

from edgecore.gateway.serving.dispatcher import QueryDispatcher
from edgecore.gateway.view import LiveAnswer, Numbers, PollReport, SlotReport, Status
from edgecore.site.serving import ClientServing

SLOTS_KEPT = 72
_FAST_SLOT = 5.0  # seconds; with shorter slots, answers are kept only while someone watches
_WATCHED_FOR = 10.0  # seconds after the page's last request


class ChartPoint(Struct, frozen=True):
    """One answer in one slot. For `state`, the averages over its quantities."""

    value: float | None
    low: float | None
    high: float | None
    truth: float | None


class ChartFrame(Struct):
    """One slot."""

    slot: int
    time: float
    compute: float
    polls: list[PollReport]
    queries: list[str]  # the clients that were due or that asked
    points: list[ChartPoint | None]  # in the order of `status.clients`


class Live(Struct, frozen=True):
    """All that the page shows. It changes with the page, so do not build on it."""

    status: Status
    answers: list[LiveAnswer]
    units: list[str]
    frames: list[ChartFrame]
    error_ratios: list[float]


class PageHistory:
    def __init__(self, dispatcher: QueryDispatcher, clients: Mapping[str, ClientServing]) -> None:
        self._dispatcher = dispatcher
        self._clients = clients
        self._frames: deque[ChartFrame] = deque(maxlen=SLOTS_KEPT)
        self._fresh = asyncio.Event()
        self._watched_until = (
            math.inf if dispatcher.gateway.status("").slots.length >= _FAST_SLOT else 0.0
        )

    def slot_finished(self, report: SlotReport) -> None:
        if self._frames:
            earlier = self._frames[-1].queries
            earlier.extend(name for name in dict.fromkeys(report.asked) if name not in earlier)
        points: list[ChartPoint | None] = [None] * len(self._dispatcher.gateway.client_names)
        self._frames.append(
            ChartFrame(
                report.slot, report.time, report.compute, report.polls, [*report.due], points
            )
        )
        if time.monotonic() < self._watched_until:
            self._fresh.set()

    async def record_answers(self) -> None:
        """Adds the answers to each new frame as time allows, until cancelled."""
        while True:
            await self._fresh.wait()
            self._fresh.clear()
            for index, client in enumerate(self._dispatcher.gateway.client_names):
                await self._dispatcher.turns.take("answer", partial(self._record, index, client))

    async def live(self, find: str) -> Live:
        self._watched_until = max(self._watched_until, time.monotonic() + _WATCHED_FOR)
        answers = await self._dispatcher.peek_all()
        units = [
            self._clients.get(name, ClientServing()).unit or each.unit or ""
            for name, each in answers.items()
        ]
        status, ratios = (
            await self._dispatcher.status(find),
            [*self._dispatcher.gateway.error_ratios],
        )
        return Live(status, [*answers.values()], units, [*self._frames], ratios)

    def _record(self, index: int, client: str) -> None:
        gateway = self._dispatcher.gateway
        answer = gateway.answer(client)
        self._frames[-1].points[index] = ChartPoint(
            _average(answer.value),
            _average(answer.low),
            _average(answer.high),
            gateway.truth(client),
        )


def _average(numbers: Numbers) -> float | None:
    if not isinstance(numbers, list):
        return numbers
    known = [number for number in numbers if number is not None]
    return fmean(known) if known else None
