"""The series of all files to the chosen sensors, each with one name."""

import re
from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from itertools import pairwise

import numpy as np

from edgecore.errors import InputError, unknown_name
from edgecore.logs import limits
from edgecore.logs.loggers import are_rivals, disagree, named_by_logger
from edgecore.logs.missing import is_named, sensor_glob
from edgecore.logs.mixed_units import in_one_unit
from edgecore.logs.notes import Notes, counted, listed, quoted
from edgecore.logs.numbers import missing_codes
from edgecore.logs.options import ReadOptions
from edgecore.logs.series import ALWAYS, Series
from edgecore.logs.suspect_codes import is_all_nines, marks_gaps_with_nines
from edgecore.logs.table import tidy
from edgecore.logs.units import standard_unit
from edgecore.logs.vocabulary import fold, without_unit


def choose_sensors(
    source: str, found: Sequence[Series], options: ReadOptions, notes: Notes
) -> list[Series]:
    """One series for each sensor, in time order, with no missing-value codes left in it."""
    sensors = _joined(named_by_logger(in_one_unit(found, options, notes), options, notes))
    named = {series.key for series in sensors if _has_readings(series)}
    # A device in a long table has only some of the table's columns.
    sensors = [s for s in sensors if _has_readings(s) or not s.key or s.key not in named]
    _check_missing_names(source, sensors, options.missing, notes)
    sensors = _matching(source, sensors, options.columns, notes)
    nines_are_gaps = not options.keep_codes and marks_gaps_with_nines(sensors)
    pairs = zip(_short_named(sensors), map(_names, sensors), strict=True)
    kept = []
    for series in _continued([_without_codes(s, names, options, notes) for s, names in pairs]):
        if nines_are_gaps and not series.recorded_step and is_all_nines(series):
            reason = "nothing but nines, which mark gaps in other columns; --keep-codes keeps it"
            notes.leave_out(f"sensor {quoted(series.name)}", reason, warn=True)
        elif _has_readings(series):
            kept.append(series)
        else:
            notes.leave_out(f"sensor {quoted(series.name)}", "no readings", warn=True)
    limits.check_sensors(source, len(kept), limits.MAX_COLUMNS, "choose some with --columns")
    return kept


def _has_readings(series: Series) -> bool:
    return not np.isnan(series.values).all()


def _natural(text: str) -> list[str]:
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", text)]


def _joined(found: Sequence[Series]) -> list[Series]:
    """One series for each name. Names that differ only in case are one, unless their data clash."""
    by_name: dict[tuple[str, bool], list[Series]] = {}
    for series in found:
        by_name.setdefault((series.name, bool(series.recorded_step)), []).append(series)
    spellings: dict[str, list[Series]] = {}
    for series in map(_concatenated, by_name.values()):
        spellings.setdefault(fold(series.key) + fold(series.column), []).append(series)
    sensors = []
    for group in spellings.values():
        exact = any(series.recorded_step for series in group)
        distinct = exact or any(disagree(*pair) for pair in pairwise(group))
        sensors += group if distinct else [_concatenated(group)]
    # Sorted by key, so that the order of a long table's rows does not matter.
    return sorted(sensors, key=lambda series: _natural(series.key.casefold()))


def _concatenated(parts: Sequence[Series]) -> Series:
    if len(parts) == 1 and np.all(np.diff(parts[0].times) >= 0):
        return parts[0]
    times = np.concatenate([part.times for part in parts])
    order = np.argsort(times, kind="stable")
    values = np.concatenate([part.values for part in parts])
    largest = max(parts, key=lambda part: len(part.times))
    period = min(part.period[0] for part in parts), max(part.period[1] for part in parts)
    return replace(
        largest,
        times=times[order],
        values=values[order],
        period=period,
        held=_held(parts),
        unit=largest.unit or next((part.unit for part in parts if part.unit), None),
        recorded_step=min((p.recorded_step for p in parts if p.recorded_step), default=None),
    )


def _held(parts: Sequence[Series]) -> tuple[float, float] | None:
    """A log of changes says nothing of the gaps in another log of the same sensor."""
    periods = [part.period for part in parts if part.held]
    if not periods or all(part.held == ALWAYS for part in parts):
        return parts[0].held
    return min(first for first, _ in periods), max(last for _, last in periods)


def _matching(
    source: str, sensors: list[Series], globs: Sequence[str], notes: Notes
) -> list[Series]:
    if not globs or not sensors:
        return sensors
    chosen: set[Series] = set()
    for glob in globs:
        if not (matches := _matches(sensors, glob)):
            unknown = unknown_name("sensor", glob, (s.name for s in _short_named(sensors)))
            raise InputError(f"{source}: --columns: {unknown}")
        chosen.update(matches)
    if others := _short_named(sensors, chosen):
        notes.leave_out(listed(series.name for series in others), "not matched by --columns")
    return [series for series in sensors if series in chosen]


def _matches(sensors: Sequence[Series], glob: str) -> list[Series]:
    """The sensors named exactly so, or else those that match, or else those in another case."""
    tests = (
        lambda name: name in (glob, tidy(glob)),
        lambda name: fnmatchcase(name, glob),
        lambda name: fnmatchcase(name.casefold(), tidy(glob).casefold()),
    )
    for test in tests:
        if found := [s for s in sensors if any(map(test, filter(None, _names(s))))]:
            return found
    return []


def _names(series: Series) -> tuple[str, ...]:
    return series.name, series.key, series.column


def _short_named(sensors: Sequence[Series], without: set[Series] | None = None) -> list[Series]:
    """Where every key has the same one column, the key alone is the name."""
    keyed = [s for s in sensors if s.key and not s.key_is_name and _has_readings(s)]
    columns = {series.column.casefold() for series in keyed}
    return [
        replace(s, column="") if s.key_is_name or (s.key and len(columns) < 2) else s
        for s in sensors
        if s not in (without or ())
    ]


def _continued(sensors: Sequence[Series]) -> list[Series]:
    """Joins a sensor that one table has as a column, and another names in its rows."""

    def loosely(series: Series) -> str:
        return fold(without_unit(series.name)).replace("/", ".")

    kept = {series: series for series in sensors}
    by_name: dict[str, list[Series]] = {}
    for series in sorted(sensors, key=lambda s: (s.key_is_name, bool(s.recorded_step))):
        alike = by_name.setdefault(loosely(series), [])
        others = [s for s in alike if s.origin != series.origin and not kept[s].recorded_step]
        others = [s for s in others if s.name == series.name] or others
        same_name = any(other.name == series.name for other in alike)
        if len(others) == 1 and (series.key_is_name or same_name) and _go_on(others[0], series):
            both = [kept[others[0]], kept.pop(series)]
            # The gateway's name is the one that the site file and its clients use.
            named = both[bool(series.recorded_step)]
            kept[others[0]] = replace(_concatenated(both), key=named.key, column=named.column)
        elif same_name:
            kept[series] = replace(series, column=f"{series.column}/value".lstrip("/"))
        else:
            alike.append(series)
    return list(kept.values())


def _go_on(first: Series, second: Series) -> bool:
    """Whether two series of one name can be one sensor. A gateway may run beside a logger."""
    units = {standard_unit(series.unit) for series in (first, second) if series.unit}
    return len(units) < 2 and bool(second.recorded_step or not are_rivals(first, second))


def _check_missing_names(
    source: str, sensors: Sequence[Series], entries: Sequence[str], notes: Notes
) -> None:
    """A mistyped name would leave its code among the readings."""
    for entry in entries:
        glob = sensor_glob(entry)
        if glob and not any(is_named(glob, _names(series)) for series in sensors):
            unknown = unknown_name("sensor", glob, (s.name for s in _short_named(sensors)))
            notes.warnings.append(f"{source}: --missing {entry}: {unknown}")


def _without_codes(
    series: Series, names: Sequence[str], options: ReadOptions, notes: Notes
) -> Series:
    if series.recorded_step:
        options = replace(options, keep_codes=True)  # the gateway has dropped its invalid values
    coded = missing_codes(series.values, names, options)
    if not coded.any():
        return series
    codes = ", ".join(f"{code:g}" for code in np.unique(series.values[coded])[:4])
    what = f"{counted(int(coded.sum()), 'cell')} of {quoted(series.name)}"
    notes.leave_out(what, f"{codes} stands for a missing reading")
    return replace(series, values=np.where(coded, np.nan, series.values))
