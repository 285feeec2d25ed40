"""Notes every point and answer in the history now and then, and serves a chart of one."""

import asyncio
import math
from functools import partial

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from edgecore.gateway.history import PARTS, SPANS, History, Series
from edgecore.gateway.serving.dispatcher import POINTS_AT_A_TIME, QueryDispatcher
from edgecore.gateway.serving.limits import RefusedError
from edgecore.gateway.view import Listing, LiveAnswer, PointLabel, PointTable, SlotReport


class Chart(Struct, frozen=True, kw_only=True):
    """One point or answer over a span. It changes with the page, so do not build on it."""

    name: str
    unit: str
    query: str  # of an answer
    start: float
    end: float
    gap: float  # seconds between rows, while the gateway runs
    rows: list[list[float | None]]  # time, value, low, high, least reading and most reading


class LookBack:
    """A slot pays for its readings alone. A chart comes from memory, and has under 200 rows."""

    def __init__(self, dispatcher: QueryDispatcher, history: History) -> None:
        self._dispatcher, self._history = dispatcher, history
        self._slot_seconds = dispatcher.gateway.status(Listing()).slots.length
        self._extremes: dict[str, list[float]] = {}  # of each point's readings since the last note
        self._labels: list[PointLabel] = []
        self._rows: dict[str, int] = {}  # in those
        self._places: list[NDArray[np.intp]] = []  # in the history, a piece at a time
        self._series: dict[str, dict[str, Series]] = {"point": {}, "answer": {}}
        self._clients: list[str] = []  # less those known to ask for a list
        self._time: float | None = None  # of the last finished slot
        self._noted_at: float | None = None
        self._noted_period: int | None = None
        self._noting = asyncio.Lock()
        self._due = asyncio.Event()

    def slot_finished(self, report: SlotReport) -> None:
        for reading in report.readings:
            value = reading.value
            if (extremes := self._extremes.get(reading.name)) is None:
                self._extremes[reading.name] = [value, value]
            elif value < extremes[0]:
                extremes[0] = value
            elif value > extremes[1]:
                extremes[1] = value
        self._time = report.time
        # The last slot of each stretch, so that its readings are counted in it.
        period = math.ceil(
            (report.time + self._slot_seconds) / self._history.stretch_seconds("hour")
        )
        if period != self._noted_period:
            self._noted_period = period
            self._due.set()

    async def keep_noting(self) -> None:
        """Until cancelled."""
        while True:
            await self._due.wait()
            self._due.clear()
            await self._note()

    async def chart(self, kind: str, name: str, span: str) -> Chart:
        if span not in SPANS:
            raise RefusedError("bad_request", f"`span` is one of {', '.join(SPANS)}")
        await asyncio.shield(self._note())  # a client that hangs up must not lose the readings
        if (series := self._series[kind].get(name)) is None or self._noted_at is None:
            raise RefusedError("not_found", self._why_unknown(kind, name))
        end, history = self._noted_at, self._history
        rows = await self._dispatcher.turns.take("chart", partial(history.chart, series, span, end))
        return Chart(
            name=name,
            unit=series.unit,
            query=series.query,
            start=end - SPANS[span][0],
            end=end,
            gap=max(history.stretch_seconds(span), self._slot_seconds),
            rows=[[None if math.isnan(cell) else cell for cell in row] for row in rows],
        )

    def _why_unknown(self, kind: str, name: str) -> str:
        if self._noted_at is None:
            return "no slot has finished yet: try again shortly"
        return f"there is no {kind} {name!r} with a single number: the page lists them"

    async def _note(self) -> None:
        async with self._noting:
            if self._time in (None, self._noted_at):
                return
            table = await self._dispatcher.point_table()
            extremes, self._extremes, self._noted_at = self._extremes, {}, table.time
            if table.labels is not self._labels:
                await self._follow(table.labels)
            answers = await self._single_answers()
            take, read = self._dispatcher.turns.take, list(extremes.items())
            numbers = np.full((len(PARTS), len(table.labels) + len(answers)), np.nan)
            for first in range(0, len(read), POINTS_AT_A_TIME):
                piece = read[first : first + POINTS_AT_A_TIME]
                await take("extremes", partial(self._fill_in_readings, numbers, piece))
            await take("history", partial(self._add, numbers, table, answers))

    async def _single_answers(self) -> list[LiveAnswer]:
        """A list of every point has no chart of its own."""
        answers = {name: await self._dispatcher.peek(name) for name in self._clients}
        self._clients = [name for name, each in answers.items() if each.quantities is None]
        return [answers[name] for name in self._clients]

    async def _follow(self, labels: list[PointLabel]) -> None:
        self._labels, self._rows, self._places, self._series["point"] = labels, {}, [], {}
        self._clients = self._dispatcher.gateway.client_names  # their queries may have changed too
        for first in range(0, len(labels), POINTS_AT_A_TIME):
            await self._dispatcher.turns.take("labels", partial(self._add_labels, first))

    def _add_labels(self, first: int) -> None:
        labels = self._labels[first : first + POINTS_AT_A_TIME]
        series = {each.name: Series("point", each.name, each.unit or "") for each in labels}
        self._series["point"] |= series
        self._rows |= {name: row for row, name in enumerate(series, first)}
        self._places.append(self._history.places_of(series.values()))

    def _fill_in_readings(
        self, numbers: NDArray[np.float64], extremes: list[tuple[str, list[float]]]
    ) -> None:
        for name, own in extremes:
            if name in self._rows:
                numbers[3:, self._rows[name]] = own

    def _add(
        self, numbers: NDArray[np.float64], table: PointTable, answers: list[LiveAnswer]
    ) -> None:
        """A stale point leaves a gap, as it does in an output."""
        count = len(table.labels)
        numbers[:3, :count] = np.where(table.stale, np.nan, (table.value, table.low, table.high))
        for place, answer in enumerate(answers, count):
            numbers[:3, place] = np.array([answer.value, answer.low, answer.high], float)
        self._series["answer"] = series = {
            each.client or "": Series("answer", each.client or "", each.unit or "", each.query)
            for each in answers
        }
        places = np.concatenate([*self._places, self._history.places_of(series.values())])
        self._history.add(table.time, places, numbers)
