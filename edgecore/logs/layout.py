"""Tells the columns that name a row's sensor from those that hold its readings."""

from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from edgecore.errors import InputError
from edgecore.logs import vocabulary
from edgecore.logs.notes import Notes, listed, quoted
from edgecore.logs.numbers import NumberReader
from edgecore.logs.options import ReadOptions
from edgecore.logs.table import Column, Floats, Ints, Mask, Table, tidy
from edgecore.logs.timing import holds_times
from edgecore.logs.vocabulary import squeezed, words

_UNRANKED = len(vocabulary.SENSOR_NAMING) - 1.5  # after every naming word but the unit
_ID_RANK = vocabulary.SENSOR_NAMING.index(vocabulary.IDS)
_EMPTY = "no readings"
_MOSTLY_TEXT = "mostly text; give --missing for a word that means no reading"
_FEWEST_COUNTER_ROWS = 30
_NUMBER_WORDS = {"no", "nr", "number", "index", "idx"}
_CALENDAR_WORDS = {"year", "month", "day", "hour", "minute", "weekday", "week", "doy"}
_SPANS = {"seconds", "minutes", "hours", "days", "epoch", "uptime", "millis", "timestamp", "time"}


@dataclass(frozen=True)
class Layout:
    values: Sequence[Column]
    sensor_of_row: Ints
    sensors: Sequence[str]  # in a wide table, one empty name
    keys: Sequence[Column]
    units: Column | None


def _labels(column: Column, exact: bool) -> tuple[Ints, list[str]]:
    """Each row's code, and each code's text."""
    column = column.as_texts()
    texts = [text if exact else tidy(text) for text in column.texts]
    codes, labels = pd.factorize(np.array([*texts, ""], object))
    return codes[column.codes], list(labels)


def _refined(groups: Ints, codes: Ints) -> Ints:
    refined: Ints = pd.factorize(groups.astype(np.int64) * (int(codes.max()) + 1) + codes)[0]
    return refined


def naming_rank(name: str) -> float:
    """Where a column's name stands among those that name sensors."""
    parts = words(name)
    if not vocabulary.REMARKS.isdisjoint(parts) or not parts:
        return _UNRANKED
    if parts[-1] in vocabulary.IDS | _NUMBER_WORDS | {"name", "code"} and len(parts) > 1:
        parts = (parts[-1], parts[-2])
    else:
        parts = (parts[-1], parts[0]) if parts[0] in vocabulary.UNITS_COLUMN else parts[-1:]
    ranks = [n for n, names in enumerate(vocabulary.SENSOR_NAMING) if not names.isdisjoint(parts)]
    return min(ranks, default=_UNRANKED)


def _is_id(column: Column) -> bool:
    parts = words(column.name)
    numbered = not _NUMBER_WORDS.isdisjoint(parts[-1:]) and naming_rank(column.name) < _UNRANKED
    return (
        numbered
        or squeezed(column.name) in vocabulary.NUMBERED
        or not vocabulary.IDS.isdisjoint(parts[-1:])
    )


class LayoutFinder:
    def __init__(
        self,
        table: Table,
        seconds: Floats | None,
        numbers: NumberReader,
        options: ReadOptions,
        notes: Notes,
    ) -> None:
        """`table` holds neither the time's columns nor rows without a time."""
        self._table, self._numbers, self._options, self._notes = table, numbers, options, notes
        self._has_times = seconds is not None
        self._seconds = np.arange(len(table), dtype=np.float64) if seconds is None else seconds
        self._by_time = np.argsort(self._seconds, kind="stable")

    def find(self, keys: Sequence[Column], values: Sequence[Column]) -> Layout:
        """The layout, given the `keys` and `values` that flags have named."""
        free = [c for c in self._table.columns if c not in (*keys, *values)]
        named_value = [c for c in free if self._is_value(c)]
        if not keys and not self._options.wide:
            keys = self._find_keys([c for c in free if c not in named_value], values or named_value)
        groups, sensors = self._name_rows(keys)
        free = [column for column in free if column not in keys]
        if keys:
            self._notes.understood.append(f"sensors named by {listed(key.name for key in keys)}")
            if not values and len(named_value) == 1 and not self._options.columns:
                values = named_value
            elif not values and len(named_value) == 1:
                values = [*named_value, *filter(self._is_asked_for, free)]
        reasons = {c: self._why_not_a_sensor(c, groups) for c in free if c not in values}
        if values:
            reasons = {c: why or "not the value column" for c, why in reasons.items()}
        else:
            values = [column for column, why in reasons.items() if not why]
        for column, why in reasons.items():
            is_padding = column.name.startswith("column") and not column.filled().any()
            if why and not is_padding:
                warn = why in (_EMPTY, _MOSTLY_TEXT) and not keys and self._is_wanted(column)
                self._notes.leave_out(f"column {quoted(column.name)}", why, warn=warn)
        units = (c for c in self._table.columns if c.texts and naming_rank(c.name) > _UNRANKED)
        return Layout(list(dict.fromkeys(values)), groups, sensors, keys, next(units, None))

    def _is_value(self, column: Column) -> bool:
        name = squeezed(column.name)
        if name not in vocabulary.VALUE or np.isnan(self._numbers(column).values).all():
            return False
        # A device's on-or-off state may stand beside its readings.
        return (
            name != "state"
            or len(np.unique(self._numbers(column).values)) > 3
            or not any(
                other is not column and self._numbers(other).is_numeric
                for other in self._table.columns
            )
        )

    def _is_wanted(self, column: Column) -> bool:
        globs = self._options.columns or ("*",)
        is_position = squeezed(column.name) in vocabulary.POSITION | {"elevation"}
        return not is_position and any(fnmatchcase(column.name, glob) for glob in globs)

    def _is_asked_for(self, column: Column) -> bool:
        return column.name in self._options.columns

    def _name_rows(self, keys: Sequence[Column]) -> tuple[Ints, list[str]]:
        groups: Ints = np.zeros(len(self._table), np.int64)
        labelled = [_labels(key, self._table.recorded_step is not None) for key in keys]
        for codes, _ in labelled:
            groups = _refined(groups, codes)
        return groups, [
            "/".join(filter(None, (labels[codes[row]] for codes, labels in labelled)))
            for row in np.unique(groups, return_index=True)[1]
        ]

    def _find_keys(self, columns: Sequence[Column], values: Sequence[Column]) -> list[Column]:
        """The fewest columns that tell the sensors apart, taken in the order of their names."""
        candidates = [c for c in columns if self._could_be_key(c)]
        ids = [c for c in candidates if _is_id(c)]
        numeric = [c for c in columns if self._numbers(c).is_numeric and c not in ids]
        candidates.sort(key=lambda c: (naming_rank(c.name), c in numeric, c.name.casefold()))
        keys: list[Column] = []
        constant: list[Column] = []
        groups: Ints = np.zeros(len(self._table), np.int64)
        for column in candidates:
            measures = [c for c in values or numeric if c is not column]
            codes, labels = _labels(column, exact=False)
            filled = np.array([bool(label) for label in labels])[codes]
            if naming_rank(column.name) > _UNRANKED:  # a unit typed two ways is still one
                codes = pd.factorize(np.array(list(map(vocabulary.fold, labels)), object))[0][codes]
            refined = _refined(groups, codes)
            named = naming_rank(column.name) != _UNRANKED and (
                column not in numeric or bool(values)
            )
            if not measures or 2 * filled.sum() < len(filled):
                continue
            if len(np.unique(refined[filled])) == len(np.unique(groups[filled])):
                if named and naming_rank(column.name) < _UNRANKED and len(measures) == 1:
                    constant.append(column)
            elif self._is_key(column, groups, refined, measures, named, bool(values)):
                keys.append(column)
                groups = refined
        return keys or sorted(constant, key=lambda c: abs(naming_rank(c.name) - 2))[:1]

    def _could_be_key(self, column: Column) -> bool:
        if self._is_asked_for(column) or not column.filled().any() or holds_times(column):
            return False
        name = squeezed(column.name)
        if name in vocabulary.COUNTERS | _CALENDAR_WORDS or name in vocabulary.REMARKS:
            return False
        numbers = self._numbers(column)
        if numbers.is_whole and self._numbers_the_rows(column):
            return False
        if numbers.is_numeric:
            return numbers.is_whole or (_is_id(column) and bool(numbers.unreadable.any()))
        return bool(numbers.unreadable.any()) or naming_rank(column.name) != _UNRANKED

    def _numbers_the_rows(self, column: Column) -> bool:
        """Whether the column goes up by one with each new time, from each file's start."""
        in_file = np.diff(self._table.origin_of_row) == 0
        steps = np.diff(self._numbers(column).values)[in_file]
        ticks = steps * np.sign(np.diff(self._seconds))[in_file] == 1
        goes_back = min(np.sum(steps < 0), np.sum(steps > 0)) > 0
        return len(steps) > 1 and ticks.mean() >= 0.9 and not goes_back

    def _is_key(
        self,
        column: Column,
        groups: Ints,
        refined: Ints,
        measures: Sequence[Column],
        named: bool,
        has_value_column: bool,
    ) -> bool:
        rows, count = len(refined), int(refined.max()) + 1
        is_text = not self._numbers(column).is_numeric
        parts = set(words(column.name))
        if named and not has_value_column and parts & vocabulary.VAGUE_NAMING:
            named = not parts.isdisjoint(vocabulary.SENSOR_NAMING[3] - vocabulary.VAGUE_NAMING)
        elif named and naming_rank(column.name) == _ID_RANK and self._has_times:
            named = self._change_rate(groups, refined) > 0.02  # a batch's or a session's id is not
        if named and (2 * count <= rows or (is_text and has_value_column and count < rows)):
            return True
        if 2 * count > rows:
            return False
        hinted = naming_rank(column.name) != _UNRANKED or has_value_column
        found = self._explains_repeats(groups, refined, strict=not (is_text or hinted))
        if is_text and not (found or has_value_column):
            if self._holds_conditions(column):
                return False
            if self._has_times and self._table.has_header and len(measures) > 1:
                return self._shows_several_devices(column, groups, refined, measures)
        if is_text or hinted or not self._table.has_header:
            found = found or self._takes_turns(groups, refined)
        if is_text or naming_rank(column.name) != _UNRANKED:
            share = 0.8 if is_text and len(measures) == 1 else 0.33
            found = found or any(self._separated(groups, refined, measures, share))
        if found and not is_text and not self._table.has_header:
            position = column.name.removeprefix("column")
            raise InputError(
                f"{self._table.source}: there is no header, and column {position} looks like a "
                f"sensor's number: give --sensor-column {position} and --value-column N for the "
                "column of readings, or --wide if each column is one sensor"
            )
        return found

    def _holds_conditions(self, column: Column) -> bool:
        cells = {squeezed(text) for text in column.texts if not vocabulary.is_missing(text)}
        return cells <= vocabulary.CONDITIONS

    def _shows_several_devices(
        self, column: Column, groups: Ints, refined: Ints, measures: Sequence[Column]
    ) -> bool:
        """A table with one row for each time is wide, unless two signs say otherwise.

        The signs: most readings depend on the column, its values take turns, and rows keep no beat.
        """
        separated = self._separated(groups, refined, measures, 0.33)
        takes_turns = self._takes_turns(groups, refined)
        low, middle, high = np.percentile(self._gaps(groups), [15, 50, 85])
        keeps_a_beat = high - low < middle / 4
        most_differ = 2 * sum(separated) > len(separated)
        if sum((most_differ, takes_turns, not keeps_a_beat)) >= 2:
            return True
        if most_differ or takes_turns or (any(separated) and not keeps_a_beat):
            self._notes.warnings.append(
                f"{self._table.source}: each time has one row, so each column was read as one "
                f"sensor: if {quoted(column.name)} names the sensors, give it to --sensor-column, "
                "or else give --wide"
            )
        return False

    def _in_time_order(self, groups: Ints) -> tuple[Ints, Mask]:
        """The rows by group and then by time, and which of them follow a row of their group."""
        order = self._by_time[np.argsort(groups[self._by_time], kind="stable")]
        return order, np.diff(groups[order]) == 0

    def _gaps(self, groups: Ints) -> Floats:
        order, follows = self._in_time_order(groups)
        return np.diff(self._seconds[order])[follows]

    def _explains_repeats(self, groups: Ints, refined: Ints, *, strict: bool) -> bool:
        """Whether rows that share a time differ in this column."""
        before, after = (int(np.sum(self._gaps(split) == 0)) for split in (groups, refined))
        if before < len(groups) / 5 or after > before / (50 if strict else 2):
            return False
        # A whole-numbered reading also differs between such rows, but takes many more values.
        per_time = len(groups) / (len(groups) - before)
        return not strict or bool(refined.max() + 1 <= 1.5 * per_time * (groups.max() + 1))

    def _takes_turns(self, groups: Ints, refined: Ints) -> bool:
        """Whether the column's values interleave, each coming back at a steady pace."""
        if self._change_rate(groups, refined) < 0.7:
            return False
        gaps = self._gaps(refined)
        low, middle, high = np.percentile(gaps, [15, 50, 85])
        return len(gaps) >= 6 and bool(high - low < middle / 4)

    def _separated(
        self, groups: Ints, refined: Ints, measures: Sequence[Column], share: float
    ) -> list[bool]:
        """Which measures jump from row to row, but become smooth when split by the column."""
        if self._change_rate(groups, refined) < 0.3:
            return []

        def roughness(split: Ints, values: Floats) -> float:
            order, follows = self._in_time_order(split)
            jumps = np.abs(np.diff(np.where(np.isfinite(values), values, np.nan)[order])[follows])
            return float(np.nanmean(jumps)) if np.sum(~np.isnan(jumps)) >= 10 else np.nan

        series = (self._numbers(column).values for column in measures[:8])
        # With no roughness left, the column is the same reading in other units.
        return [0 < roughness(refined, v) < share * roughness(groups, v) for v in series]

    def _change_rate(self, groups: Ints, refined: Ints) -> float:
        order, follows = self._in_time_order(groups)
        return float(np.mean(np.diff(refined[order])[follows] != 0))

    def _why_not_a_sensor(self, column: Column, groups: Ints) -> str | None:
        if holds_times(column):
            return "another time"
        numbers = self._numbers(column)
        if not numbers.is_numeric and not self._is_value(column):
            if not numbers.unreadable.any():
                return _EMPTY
            return _MOSTLY_TEXT if np.mean(~np.isnan(numbers.values)) > 0.05 else "text"
        if self._is_asked_for(column):
            return None
        why = self._what_else(column, groups)
        return why and f"{why}; give its full name to --columns to keep it"

    def _what_else(self, column: Column, groups: Ints) -> str | None:
        name, numbers = squeezed(column.name), self._numbers(column)
        if name in vocabulary.REMARKS - {"quality", "error"}:
            return "a status"
        if name in vocabulary.POSITION:
            return "a position"
        if groups.any() and name in vocabulary.RADIO and self._is_radio_log():
            return "about the radio link"
        if self._has_times and name in _CALENDAR_WORDS | _SPANS | {"unixtime", "date"}:
            return "another time"
        if not numbers.is_whole:
            return None
        if _is_id(column):
            return "an id"
        return "a counter" if self._is_counter(column, groups) else None

    def _is_radio_log(self) -> bool:
        names = {squeezed(column.name) for column in self._table.columns}
        return not names.isdisjoint(vocabulary.LINK_QUALITY | {"mic"})

    def _is_counter(self, column: Column, groups: Ints) -> bool:
        values, parts = self._numbers(column).values, words(column.name)
        order, follows = self._in_time_order(groups)
        steps = np.diff(values[order])[follows]
        gaps = self._gaps(groups)
        known = (gaps > 0) & ~np.isnan(steps)
        steps, gaps = steps[known], gaps[known]
        by_row = np.diff(values)
        if column.name == "column1" and self._has_times and self._numbers_the_rows(column):
            return True
        is_unnamed = not parts or (self._table.has_header and column.name == "column1")
        if is_unnamed or not (vocabulary.COUNTERS | _SPANS).isdisjoint(parts):
            return any(len(s) > 0 and np.mean(s > 0) >= 0.9 for s in (steps, by_row))
        others = sum(self._numbers(other).is_numeric for other in self._table.columns) > 1
        counts = len(steps) >= _FEWEST_COUNTER_ROWS and steps.min() >= 0
        is_clock = (steps == gaps) | (60 * steps == gaps)
        ticks = np.where(steps == 1, not self._table.has_header, is_clock)
        return bool(others and counts and ticks.mean() >= 0.9)
