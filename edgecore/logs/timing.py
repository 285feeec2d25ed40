"""Finds the columns that hold the time, and reads each row's."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from enum import IntEnum

import numpy as np

from edgecore.errors import InputError
from edgecore.logs.dates import DAY, midnight, seconds_of, settle_order
from edgecore.logs.notes import Notes, listed, quoted
from edgecore.logs.numbers import NumberReader
from edgecore.logs.options import ReadOptions
from edgecore.logs.stamps import Kind, Stamps, looks_like_time, parse_stamps
from edgecore.logs.table import Column, Floats, Mask, Table
from edgecore.logs.vocabulary import (
    CALENDAR,
    ENDS,
    SIDE_TIMES,
    STARTS,
    is_missing,
    names_time,
    squeezed,
    words,
)
from edgecore.logs.zones import zone_in_header

_SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": DAY}
_UNIT_WORDS = {
    **{unit: unit for unit in _SECONDS},
    **dict.fromkeys(("sec", "secs", "seconds"), "s"),
    **dict.fromkeys(("millis", "milliseconds", "msec"), "ms"),
    "micros": "us",
    "μs": "us",
    "minutes": "min",
    "hours": "h",
    "days": "d",
}
_UNIX_RANGE = (3e8, 4.2e9)  # 1979 to 2103
_UNIX_UNITS = ("s", "ms", "us", "ns")
_YEARS_1000_TO_9000 = (-3e10, 2.2e11)
_JULIAN_DAY_OF_1970 = 2_440_587.5
_SERIAL_RANGE = (20_000, 80_000)  # a spreadsheet's days, 1954 to 2119
_SERIAL_OF_1970 = 25_569
_CLOCK_ONLY_BEFORE = -25_566 * DAY  # spreadsheets date a bare time of day 1900-01-01 or earlier
_DOTTED_CLOCK = re.compile(r"\s*\d\d?\.\d\d\.\d\d\s*")
_TIME_SUFFIX = re.compile(r"(?<=\w)s?(?:time|date|datum|zeit|tijd|tid|dato)$")
_SAMPLE = 50


@dataclass(frozen=True)
class Times:
    seconds: Floats  # on the file's own clock; NaN where a row has no readable time
    columns: Sequence[Column]
    offsets: Floats | None = None  # from UTC, in seconds; NaN where a row gives none
    dated: bool = True
    header_zone: tzinfo | None = None


def in_calendar(seconds: Floats) -> Mask:
    earliest, latest = _YEARS_1000_TO_9000
    return (seconds > earliest) & (seconds < latest)


def _unix_unit(time: float, units: Sequence[str]) -> str | None:
    return next((u for u in units if _UNIX_RANGE[0] < time * _SECONDS[u] < _UNIX_RANGE[1]), None)


def unix_unit_seconds(time: float, given: str | None) -> float | None:
    """The seconds in the `given` unit, or else in the one that makes a Unix time of `time`."""
    return _SECONDS.get(given or _unix_unit(time, _UNIX_UNITS) or "")


def _sample(column: Column) -> list[str]:
    rows = np.flatnonzero(column.filled())
    cells = (column.cell(row) for row in rows[:: max(len(rows) // _SAMPLE, 1)])
    return [cell for cell in cells if not is_missing(cell)]


def holds_times(column: Column) -> bool:
    sample = _sample(column) if column.texts else []
    return 2 * sum(map(looks_like_time, sample)) > len(sample)


def _distinct(times: Times) -> int:
    return len(np.unique(times.seconds[~np.isnan(times.seconds)]))


def _mostly_in_order(values: Floats) -> bool:
    steps = np.sign(np.diff(values[np.isfinite(values)]))
    return bool(abs(steps.sum()) >= 0.8 * np.abs(steps).sum() and (steps.any() or not len(steps)))


class _Role(IntEnum):
    """Which of a row's times a column holds. The higher is the better one to date the row by."""

    END = 0
    SIDE = 1  # such as when the row was received
    START = 2
    PLAIN = 3


def _role(column: Column) -> _Role:
    roles = {_Role.END: ENDS, _Role.SIDE: SIDE_TIMES, _Role.START: STARTS}
    # Some languages write one word, as in Startzeit or Enddatum.
    parts = {_TIME_SUFFIX.sub("", word) for word in words(column.name)}
    return next((role for role, names in roles.items() if parts & names), _Role.PLAIN)


class TimeFinder:
    def __init__(
        self, table: Table, numbers: NumberReader, options: ReadOptions, notes: Notes
    ) -> None:
        self._table, self._numbers, self._options, self._notes = table, numbers, options, notes
        self._given = [table.find(name, "--time-column") for name in options.time_column]
        self._columns = self._given or [c for c in table.columns if c.filled().any()]
        self._timed = [column for column in self._columns if holds_times(column)]
        self._dates = [column for column in self._timed if self._is_date(column)]
        self._clocks = [column for column in self._timed if column not in self._dates]
        self._parts = self._calendar_columns()

    def find(self) -> Times | None:
        """The rows' times, or None if the table has none."""
        dated = [self._from_dates(), self._from_calendar()]
        times = next(filter(None, dated), None)
        if times is None or not np.any(np.nan_to_num(times.seconds) % DAY):
            # A bare date may stand beside a finer Unix time.
            found = filter(None, [times, *map(self._from_number, self._numeric_candidates())])
            times = max(found, key=_distinct, default=None)
        times = times or self._from_clock() or self._from_elapsed()
        if times is None:
            if self._given:
                raise InputError(
                    f"{self._table.place(0)}: {quoted(self._given[0].cell(0))} is not a time: "
                    "give another --time-column, or write times like 2024-01-31 14:30:00"
                )
            return None
        names = [column.name for column in times.columns]
        self._notes.understood.append(f"time from {listed(names, 6)}")
        labels = " ".join(f"{column.name} {column.unit or ''}" for column in times.columns)
        return replace(times, header_zone=zone_in_header(labels) if times.dated else None)

    def _calendar_columns(self) -> dict[str, Column]:
        parts: dict[str, Column] = {}
        for column in self._columns:
            name = squeezed(re.sub(r"\(.*\)|\[.*\]", "", column.name))
            part = next((p for p in CALENDAR if name in CALENDAR[p] and p not in parts), None)
            if part and column not in self._timed and self._numbers(column).is_numeric:
                parts[part] = column
        if parts or self._timed or (self._table.has_header and len(self._given) < 3):
            return parts
        ranges = {"year": (1900, 2100), "month": (1, 12), "day": (1, 31), "hour": (0, 24)}
        ranges |= {"minute": (0, 59), "second": (0, 59)}
        for (part, (low, high)), column in zip(ranges.items(), self._columns, strict=False):
            numbers = self._numbers(column)
            fits = numbers.is_whole and not np.any((numbers.values < low) | (numbers.values > high))
            if not (fits or self._given):
                break
            parts[part] = column
        return parts

    def _stamps(self, column: Column) -> Stamps:
        return parse_stamps(column.texts)[column.codes]

    def _from_dates(self) -> Times | None:
        def rank(column: Column) -> tuple[object, ...]:
            sample = parse_stamps(_sample(column))
            is_whole = bool(np.any(np.nan_to_num(sample["clock"])))
            clocks = [] if is_whole else self._clocks_of(column)
            moments = len(column.texts)
            if clocks:
                pairs = column.codes.astype(np.int64) * (len(clocks[0].texts) + 1) + clocks[0].codes
                moments = len(np.unique(pairs[(column.codes >= 0) & (clocks[0].codes >= 0)]))
            role = _role(column)
            has_zone = bool(np.isfinite(sample["offset"]).any())
            # Of two pairs of a date and a clock, a period's start is written first.
            place = -self._dates.index(column) if clocks else 0
            is_named = names_time(column.name)
            worth = min(role, _Role.START)  # a start that is finer beats a plain date
            return (
                moments > 1,
                worth,
                moments,
                role,
                is_whole,
                has_zone,
                is_named,
                place,
                column.name,
            )

        if len(self._dates) < 2:
            return self._dated(self._dates[0]) if self._dates else None
        return self._dated(max(self._dates, key=rank))

    def _clocks_of(self, date: Column | None) -> list[Column]:
        """The columns of clocks, with the one that belongs to `date` first."""

        def rank(clock: Column) -> tuple[bool, _Role, int, bool]:
            if date is None:
                return False, _role(clock), 0, False
            shared = len(set(words(clock.name)) & set(words(date.name)))
            in_step = len(self._dates) == len(self._clocks) and date in self._dates
            is_paired = in_step and self._dates.index(date) == self._clocks.index(clock)
            return _role(clock) == _role(date), _role(clock), shared, is_paired

        return sorted(self._clocks, key=rank, reverse=True)

    def _is_date(self, column: Column) -> bool:
        sample = _sample(column)
        stamps = parse_stamps(sample)[:-1]
        readable = np.fmax.reduce([seconds_of(stamps, order) for order in ("dmy", "mdy", "ymd")])
        if not sample or (np.all(readable < _CLOCK_ONLY_BEFORE) and np.ptp(readable) < DAY):
            return False
        is_clock = not {"time", "uhrzeit"}.isdisjoint(words(column.name)) and len(self._timed) > 1
        is_clock = is_clock and "date" not in words(column.name)
        if is_clock and all(map(_DOTTED_CLOCK.fullmatch, sample)):
            return False
        return bool(2 * np.sum(~np.isnan(readable)) > len(sample))

    def _dated(self, column: Column, texts: Column | None = None) -> Times:
        stamps = self._stamps(texts or column)
        used = [column]
        if not np.any(np.nan_to_num(stamps["clock"])) and (clock := self._time_of_day(column)):
            stamps["clock"] = clock.seconds
            stamps["kind"][np.isnan(clock.seconds)] = Kind.NONE
            if clock.offsets is not None:
                stamps["offset"] = clock.offsets
            used += clock.columns
        order = self._options.date_order or settle_order(stamps, column, self._table, self._notes)
        return Times(seconds_of(stamps, order), used, stamps["offset"].astype(np.float64))

    def _clock_column(self, date: Column | None = None) -> Times | None:
        for column in self._clocks_of(date):
            texts = [
                text.replace(".", ":") if _DOTTED_CLOCK.fullmatch(text) else text
                for text in column.texts
            ]
            stamps = parse_stamps(texts)[column.codes]
            seconds = np.where(stamps["kind"] != Kind.NONE, stamps["clock"], np.nan)
            if not np.isnan(seconds).all():
                return Times(seconds, [column], stamps["offset"].astype(np.float64))
        return None

    def _time_of_day(self, date: Column | None = None) -> Times | None:
        """The time of day, from a clock's text or from numbers of hours, minutes and seconds."""
        if clock := self._clock_column(date):
            return clock
        named = (c for c in self._columns if self._given or squeezed(c.name) in ("time", "zeit"))
        hour = self._parts.get("hour") or next(
            (c for c in named if c is not date and c not in self._parts.values()), None
        )
        if hour is None or not self._numbers(hour).is_numeric:
            return None
        hours = self._numbers(hour).values
        highest = np.nanpercentile(hours, 99)
        if highest > 24:
            if highest > 240_000 or not self._numbers(hour).is_whole:
                return None
            digits = hours * (100 if highest <= 2400 else 1)  # as hhmmss
            return Times(digits // 10_000 * 3600 + digits // 100 % 100 * 60 + digits % 100, [hour])
        if highest < 1 and "hour" not in self._parts:
            return Times(np.round(hours * DAY, 3), [hour])  # a spreadsheet's share of a day
        seconds, used = hours * 3600, [hour]
        for part, length in (("minute", 60), ("second", 1)):
            if part not in self._parts:
                break
            seconds = seconds + self._numbers(self._parts[part]).values * length
            used.append(self._parts[part])
        return Times(seconds, used)

    def _from_calendar(self) -> Times | None:
        by_month = {"year", "month", "day"} <= self._parts.keys()
        if not by_month and not {"year", "day of year"} <= self._parts.keys():
            return None
        names = ("year", "month", "day") if by_month else ("year", "day of year")
        used = [self._parts[name] for name in names]
        year, *rest = (self._numbers(column).values for column in used)
        seconds = midnight(year, *rest) if by_month else midnight(year, 1, 1) + (rest[0] - 1) * DAY
        if clock := self._time_of_day():
            return Times(seconds + clock.seconds, [*used, *clock.columns], clock.offsets)
        return Times(seconds, used)

    def _numeric_candidates(self) -> list[Column]:
        def is_candidate(column: Column) -> bool:
            named = names_time(column.name) or squeezed(column.name) in ("day", "yyyymmdd")
            first = column is self._columns[0] and column.name == "column1"
            if column in self._timed or not (self._given or named or first or not header):
                return False
            numbers = self._numbers(column)
            sure = self._given or (named and squeezed(column.name) != "t")
            return numbers.is_numeric and bool(sure or _mostly_in_order(numbers.values))

        header = self._table.has_header
        candidates = filter(is_candidate, self._columns)
        return sorted(candidates, key=lambda column: _role(column) == _Role.END)

    def _unit(self, column: Column) -> str | None:
        written = (_UNIT_WORDS.get(word) for word in words(f"{column.name} {column.unit or ''}"))
        return self._options.time_unit or next(filter(None, written), None)

    def _from_number(self, column: Column) -> Times | None:
        """Dates written as one number: 20240131, Unix time, or a spreadsheet's serial days."""
        values = self._numbers(column).values
        middle = float(np.nanmedian(values))
        digits = f"{middle:.0f}"
        if len(digits) in (8, 10, 12, 14) and digits[:2] in ("19", "20"):
            texts = column.as_texts()
            if not self._options.time_unit and self._is_date(texts):
                return self._dated(column, texts)
        given = self._options.time_unit
        if unit := _unix_unit(middle, [given] if given else _UNIX_UNITS):
            self._notes.understood.append(f"{quoted(column.name)} is Unix time in {unit}")
            return Times(values * _SECONDS[unit], [column], np.zeros(len(values)))
        if _unix_unit(middle - _JULIAN_DAY_OF_1970, ["d"]) and self._is_serial(column, values):
            self._notes.understood.append(f"{quoted(column.name)} is a Julian day")
            seconds = np.round((values - _JULIAN_DAY_OF_1970) * DAY, 3)
            return Times(seconds, [column], np.zeros(len(values)))
        if _SERIAL_RANGE[0] < middle < _SERIAL_RANGE[1] and self._is_serial(column, values):
            self._notes.understood.append(f"{quoted(column.name)} is a spreadsheet's serial date")
            seconds = (values - _SERIAL_OF_1970) * DAY
            if not np.any(np.nan_to_num(values) % 1) and (clock := self._time_of_day(column)):
                return Times(seconds + clock.seconds, [column, *clock.columns])
            # Serial days are saved with too few digits to give whole seconds exactly.
            coarse = np.median(np.diff(np.unique(seconds[np.isfinite(seconds)])[:1000], prepend=0))
            return Times(np.round(seconds, 0 if coarse > 0.9 else 3), [column])
        return None

    def _is_serial(self, column: Column, values: Floats) -> bool:
        if unit := self._unit(column):
            return unit == "d"
        gaps = np.diff(np.unique(values[np.isfinite(values)]))
        says_date = any(word.startswith(("dat", "day")) for word in words(column.name))
        within_days = len(gaps) > 0 and np.median(gaps) < 1
        return says_date or bool(within_days and (names_time(column.name) or self._given))

    def _from_clock(self) -> Times | None:
        if not (clock := self._clock_column()):
            return None
        seconds = clock.seconds.copy()
        known = ~np.isnan(seconds)
        seconds[known] = np.unwrap(seconds[known], period=DAY)
        return Times(seconds, clock.columns, dated=False)

    def _from_elapsed(self) -> Times | None:
        for column in self._numeric_candidates():
            values = self._numbers(column).values
            if not self._given and not (names_time(column.name) and _mostly_in_order(values)):
                continue
            if unit := self._unit(column):
                return Times(values * _SECONDS[unit], [column], dated=False)
            gaps = np.diff(np.unique(values[np.isfinite(values)]))
            if self._options.step and len(gaps):
                return Times(values * self._options.step / np.median(gaps), [column], dated=False)
            raise InputError(
                f"{self._table.place(0)}: the times in {quoted(column.name)} have no unit: "
                "give --time-unit, such as s or ms, or the time between rows with --step"
            )
        return None
