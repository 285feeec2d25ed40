"""Feeds an output with the readings, and now and then with the estimates."""

import asyncio
import math
from functools import partial

from edgecore.gateway.serving.dispatcher import QueryDispatcher
from edgecore.gateway.view import LivePoint, PointReading, SlotReport
from edgecore.outputs.changes import Changes
from edgecore.outputs.delivery import Delivery
from edgecore.outputs.writer import Row

AT_A_TIME = 500  # readings or points


class OutputFeed:
    """A slot only leaves its readings here. The rest is done in the gaps between slots."""

    def __init__(self, dispatcher: QueryDispatcher, delivery: Delivery) -> None:
        self._dispatcher, self._delivery = dispatcher, delivery
        self._changes = Changes(delivery.settings)
        self._readings: list[PointReading] = []
        self._time = 0.0
        self._last_look: int | None = None  # the number of its period
        self._wake = asyncio.Event()

    def slot_finished(self, report: SlotReport) -> None:
        self._readings += report.readings
        self._time = report.time
        if self._readings or self._period != self._last_look:
            self._wake.set()

    async def run(self) -> None:
        """Until cancelled."""
        while True:
            await self._wake.wait()
            self._wake.clear()
            await self._pass_readings()
            if self._period != self._last_look:
                self._last_look = self._period
                await self._pass_estimates()

    def close(self) -> None:
        self._add_readings(len(self._readings))

    @property
    def _period(self) -> int:
        return math.floor(self._time / self._changes.seconds_between_looks)

    async def _pass_readings(self) -> None:
        for _ in range(0, len(self._readings), AT_A_TIME):
            await self._dispatcher.turns.take("readings", partial(self._add_readings, AT_A_TIME))

    def _add_readings(self, count: int) -> None:
        rows = [
            Row(each.name, round(1000 * each.time), each.value, each.value, each.value, True)
            for each in self._readings[:count]
        ]
        del self._readings[:count]
        self._delivery.add([row for row in rows if self._changes.admit(row)])

    async def _pass_estimates(self) -> None:
        table = await self._dispatcher.point_table()
        await self._pass_readings()  # those that the table rests on come before it

        def add(first: int) -> None:
            rows = (_estimate(each, table.time) for each in table.points(first, first + AT_A_TIME))
            self._delivery.add([row for row in rows if row and self._changes.admit(row)])

        for first in range(0, len(table.labels), AT_A_TIME):
            await self._dispatcher.turns.take("estimates", partial(add, first))


def _estimate(point: LivePoint, time: float) -> Row | None:
    """A stale point has none, so that the store shows a dead device as a gap."""
    value, low, high = point.value, point.low, point.high
    if point.measured or point.stale or value is None or low is None or high is None:
        return None
    return Row(point.name, round(1000 * time), value, low, high, False)
