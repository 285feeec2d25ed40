"""Each sensor's timed readings to the rows of one grid."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, tzinfo

import numpy as np

from edgecore.common.durations import format_duration
from edgecore.errors import InputError
from edgecore.logs import limits
from edgecore.logs.log import iso_time
from edgecore.logs.memory import check_memory
from edgecore.logs.notes import Notes, counted, listed, quoted
from edgecore.logs.options import ReadOptions
from edgecore.logs.series import ALWAYS, Series
from edgecore.logs.spacing import find_step, grid_start, main_period
from edgecore.logs.table import Floats

_SMALLER_GRID = "give a longer --step, --since, --until or --columns"
_SPARSE = 0.5  # the share of rows with a reading under which the grid deserves a warning


def _reading_times(series: Series) -> Floats:
    return series.times[~np.isnan(series.values)]


def _every_time(sensors: Sequence[Series]) -> Floats:
    every = _reading_times(sensors[0])
    rest = [times for s in sensors[1:] if not np.array_equal(times := _reading_times(s), every)]
    return np.unique(np.concatenate([every, *rest]))


class Gridder:
    def __init__(self, source: str, zone: tzinfo | None, options: ReadOptions, notes: Notes):
        self._source, self._zone, self._options, self._notes = source, zone, options, notes

    def in_period(self, sensors: Sequence[Series]) -> list[Series]:
        """`sensors` between --since and --until, and without stray times."""
        since = self._bound("--since", self._options.since, -np.inf)
        until = self._bound("--until", self._options.until, np.inf)
        if since > -np.inf:
            sensors = [_carried_to(s, since) if self._holds(s) else s for s in sensors]
        kept, cut = self._between(sensors, since, np.nextafter(until, -np.inf))
        if not kept:
            every = _every_time(sensors)
            raise InputError(
                f"{self._source}: no readings lie between --since and --until: "
                f"the log runs from {self._iso(every[0])} to {self._iso(every[-1])}"
            )
        if len(cut):
            self._notes.leave_out(counted(len(cut), "reading"), "outside --since and --until")
        if self._options.since or self._options.until:
            kept = [replace(series, period=(series.times[0], series.times[-1])) for series in kept]
        first, last = main_period(_every_time(kept))
        first, last = (first if since == -np.inf else since), (last if until == np.inf else until)
        trimmed, stray = self._between(kept, first, last)
        if len(stray):
            kept = trimmed
            reason = (
                f"stray times, such as {self._iso(stray[0])}, far from the rest of "
                f"{self._source}; --since and --until set the period"
            )
            self._notes.leave_out(counted(len(stray), "reading"), reason, warn=True)
        return kept

    def _holds(self, series: Series) -> tuple[float, float] | None:
        """The period in which each of the sensor's values stands until its next."""
        return {"hold": ALWAYS, "none": None, None: series.held}[self._options.fill]

    def _iso(self, seconds: float) -> str:
        return iso_time(seconds, self._zone)

    def _bound(self, flag: str, text: str | None, default: float) -> float:
        if text is None:
            return default
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            raise InputError(
                f"{flag} {text}: write it like 2024-01-31 or 2024-01-31T14:30"
            ) from None
        if zone := moment.tzinfo or self._zone:
            return moment.replace(tzinfo=zone).timestamp()
        return (moment - datetime(1970, 1, 1)).total_seconds()

    def _between(
        self, sensors: Sequence[Series], first: float, last: float
    ) -> tuple[list[Series], Floats]:
        kept, cut = [], []
        for series in sensors:
            inside = (series.times >= first) & (series.times <= last)
            cut.append(series.times[~inside & ~np.isnan(series.values)])
            if not inside.all() and inside.any():
                times, values = series.times[inside], series.values[inside]
                series = replace(series, times=times, values=values, period=(times[0], times[-1]))
            if inside.any() and len(_reading_times(series)):
                kept.append(series)
            else:
                self._notes.leave_out(f"sensor {quoted(series.name)}", "no readings in the period")
        return kept, np.concatenate(cut)

    def grid(self, sensors: Sequence[Series]) -> tuple[Floats, float, float, tuple[float, float]]:
        """The values, the first row's time, the step, and the period of the files' rows."""
        every = _every_time(sensors)
        step = self._step(sensors, every)
        first, last = _period(sensors, every, step)
        start = grid_start(every, step)
        start -= step * max(round((start - first) / step), 0)
        rows = int(np.floor((last - start) / step + 0.5)) + 1
        self._check_size(rows, len(sensors), step, every)
        values = np.full((rows, len(sensors)), np.nan)
        merged, held = 0, False
        for column, series in zip(values.T, sensors, strict=True):
            merged += _place(column, series, start, step)
            if period := self._holds(series):
                _hold(column, series, start, step, period)
                held = True
        if merged:
            self._notes.understood.append(
                f"{counted(merged, 'reading')} shared a row with another of the same sensor: "
                "the nearest in time was kept"
            )
        if held:
            self._notes.understood.append(
                "each value holds until the sensor's next row; --fill none leaves gaps"
            )
        self._warn_of_clashes(sensors)
        if (filled := np.mean(~np.isnan(values).all(axis=1))) < _SPARSE:
            self._notes.warnings.append(
                f"{self._source}: only {filled:.1%} of the rows at a step of "
                f"{format_duration(step)} hold a reading: give a longer --step, a period with "
                "--since and --until, or --fill hold if only changes were logged"
            )
        return values, start, step, (first, last)

    def _step(self, sensors: Sequence[Series], every: Floats) -> float:
        recorded = min((s.recorded_step for s in sensors if s.recorded_step), default=None)
        step = self._options.step or recorded
        if step := step or find_step([_reading_times(series) for series in sensors], every):
            return step
        raise InputError(
            f"{self._source}: every reading has the time {self._iso(every[0])}, so there is no "
            "step: export a longer period, check --time-column, or give --step"
        )

    def _check_size(self, rows: int, sensors: int, step: float, every: Floats) -> None:
        if rows * sensors <= limits.MAX_CELLS:
            check_memory(self._source, rows * (11 * sensors + 30), _SMALLER_GRID)
            return
        widest = int(np.argmax(np.diff(every)))
        raise InputError(
            f"{self._source}: {rows:,} rows at a step of {format_duration(step)}, for "
            f"{counted(sensors, 'sensor')}, are over the limit of {limits.MAX_CELLS:,} cells "
            f"(the longest gap is from {self._iso(every[widest])} to "
            f"{self._iso(every[widest + 1])}): {_SMALLER_GRID}"
        )

    def _warn_of_clashes(self, sensors: Sequence[Series]) -> None:
        clashing = [
            series.name
            for series in sensors
            if np.sum((np.diff(series.times) == 0) & (np.abs(np.diff(series.values)) > 0))
            > len(series.times) / 5
        ]
        if clashing:
            self._notes.warnings.append(
                f"{self._source}: different readings of {listed(clashing)} share a time, and were "
                "averaged: if they come from several sensors, give --sensor-column"
            )


def _period(sensors: Sequence[Series], every: Floats, step: float) -> tuple[float, float]:
    """A few empty rows at the ends are kept, so that slots match the file's rows."""
    first, last = float(every[0]), float(every[-1])
    margin = max((last - first) / 10, 3 * step)
    return (
        min([first, *(s.period[0] for s in sensors if s.period[0] >= first - margin)]),
        max([last, *(s.period[1] for s in sensors if s.period[1] <= last + margin)]),
    )


def _place(column: Floats, series: Series, start: float, step: float) -> int:
    """Puts in each row the reading nearest its time, as one poll would see one reading.

    Readings with the same time are averaged. Returns how many readings got no row of their own.
    """
    valid = ~np.isnan(series.values)
    position, values = (series.times[valid] - start) / step, series.values[valid]
    rows = np.clip(np.floor(position + 0.5), 0, len(column) - 1).astype(np.int64)
    firsts = np.flatnonzero(np.diff(rows, prepend=-1))
    if len(firsts) == len(rows):
        column[rows] = values
        return 0
    sizes = np.diff(firsts, append=len(rows))
    distance = np.abs(position - rows)
    nearest = distance == np.repeat(np.minimum.reduceat(distance, firsts), sizes)
    # Averaging the differences from one of them leaves exact repeats exact.
    base = np.maximum.reduceat(np.where(nearest, values, -np.inf), firsts)
    differences = np.where(nearest, values - np.repeat(base, sizes), 0)
    count = np.add.reduceat(nearest.astype(np.int64), firsts)
    column[rows[firsts]] = base + np.add.reduceat(differences, firsts) / count
    return len(rows) - len(firsts)


def _carried_to(series: Series, time: float) -> Series:
    """`series` with its last change before `time` moved to that time, when it still holds."""
    latest = np.searchsorted(series.times, time, side="right") - 1
    if latest < 0:
        return series
    times = series.times.copy()
    times[latest] = time
    return replace(series, times=times)


def _hold(
    column: Floats, series: Series, start: float, step: float, period: tuple[float, float]
) -> None:
    """Fills each empty row with the state at its time, which is NaN after `unavailable`."""
    empty = np.flatnonzero(np.isnan(column))
    empty = empty[(start + step * empty >= period[0]) & (start + step * empty <= period[1])]
    latest = np.searchsorted(series.times, start + step * empty, side="right") - 1
    column[empty] = np.where(latest >= 0, series.values[latest], np.nan)
