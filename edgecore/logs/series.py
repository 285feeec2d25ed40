"""A table to the timed readings of each sensor in it."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo

import numpy as np

from edgecore.common.zones import parse_zone
from edgecore.errors import InputError
from edgecore.logs import limits
from edgecore.logs.entity_fields import without_attributes
from edgecore.logs.layout import Layout, LayoutFinder
from edgecore.logs.log import iso_time
from edgecore.logs.notes import Notes, counted, quoted
from edgecore.logs.numbers import NumberReader, Numbers
from edgecore.logs.options import ReadOptions
from edgecore.logs.stamps import looks_like_time
from edgecore.logs.table import Column, Floats, Ints, Origin, Table
from edgecore.logs.timing import TimeFinder, Times, holds_times, in_calendar
from edgecore.logs.units import conversion
from edgecore.logs.vocabulary import VALUE, squeezed
from edgecore.logs.zones import clock_change, to_utc

ALWAYS = (-np.inf, np.inf)
Units = Mapping[str, str | None]  # the unit that each column's name holds


@dataclass(frozen=True, eq=False)
class Series:
    key: str  # from the columns that name a row's sensor; empty in a wide table
    column: str
    origin: Origin
    times: Floats
    values: Floats  # NaN where a long table says that the sensor has no value
    period: tuple[float, float]  # of its rows, with the empty ones
    unit: str | None
    dated: bool
    zoned: bool
    held: tuple[float, float] | None = None  # the period in which only changes were written
    recorded_step: float | None = None
    key_is_name: bool = False  # the table's one column of readings is just called `value`

    @property
    def name(self) -> str:
        return "/".join(filter(None, (self.key, self.column)))


def series_of(table: Table, units: Units, options: ReadOptions, notes: Notes) -> list[Series]:
    if table.recorded_step:
        options = replace(
            options,
            time_column=("time",),
            sensor_column=("sensor",),
            value_column=("value",),
            wide=False,
            decimal="point",
        )
    table, options = without_attributes(table, options, notes)
    parts = [table] if options.time_column else _side_by_side(table)
    return [series for part in parts for series in _read(part, units, options, notes)]


def _side_by_side(table: Table) -> list[Table]:
    """The tables in one like `time 1, a, time 2, b`, where each sensor has its own times."""
    starts = [index for index, column in enumerate(table.columns) if holds_times(column)]
    stems = {squeezed(table.columns[index].name).rstrip("0123456789") for index in starts}
    if len(starts) < 2 or len(stems) > 1 or starts[0] or min(np.diff(starts)) < 2:
        return [table]
    ends = [*starts[1:], None]
    return [replace(table, columns=table.columns[a:b]) for a, b in zip(starts, ends, strict=True)]


def _read(table: Table, units: Units, options: ReadOptions, notes: Notes) -> Iterator[Series]:
    key_names = [table.find(name, "--sensor-column").name for name in options.sensor_column]
    value_names = [table.find(name, "--value-column").name for name in options.value_column]
    if 2 * sum(looks_like_time(column.name) for column in table.columns) > len(table.columns):
        raise InputError(
            f"{table.source}: the times run along the header, with a row for each sensor: "
            "transpose the table, so that each row is one time"
        )
    times = TimeFinder(table, NumberReader(table, options, notes), options, notes).find()
    if times:
        table, times = _timed_rows(table, times, notes)
    elif options.step is None:
        cause = "no time column was found" if table.has_header else "there is no header and no time"
        raise InputError(
            f"{table.place(0)}: {cause}: give the time between rows with --step, such as "
            "--step 30s, or name the column with --time-column"
        )
    numbers = NumberReader(table, options, notes)
    layout = LayoutFinder(table, times.seconds if times else None, numbers, options, notes).find(
        [table.find(name, "--sensor-column") for name in key_names],
        [table.find(name, "--value-column") for name in value_names],
    )
    if not table.has_header and not layout.keys:
        notes.understood.append("no header: sensors are named by their column's position")
    cure = "check --sensor-column, or export fewer"
    limits.check_sensors(
        table.source, len(layout.sensors) * len(layout.values), limits.MAX_SERIES, cure
    )
    if not options.columns:
        cure = "check --sensor-column, or choose some with --columns"
        limits.check_sensors(table.source, len(layout.sensors), limits.MAX_COLUMNS, cure)
    groups = _groups(table, layout)
    if times:
        seconds, zoned = _universal(table, times, layout, groups[0], options, notes)
    else:
        seconds, zoned = _counted_times(layout, options.step or 1.0), False
    on_change = bool(times and squeezed(times.columns[0].name) in ("lastchanged", "lastupdated"))
    for rows in groups:
        key = layout.sensors[layout.sensor_of_row[rows[0]]]
        if layout.keys and not key:
            reason = f"no sensor is named, first at {table.place(rows[0])}"
            notes.leave_out(counted(len(rows), "row"), reason)
            continue
        period = float(seconds[rows].min()), float(seconds[rows].max())
        for column in layout.values:
            unit = column.unit or units[column.name]
            values, unit = _readings(table, column, unit, numbers(column), rows, key, notes)
            kept = slice(None) if layout.keys else ~np.isnan(values)
            if layout.units and len(layout.values) == 1:
                unit = layout.units.cell(rows[0]).strip() or unit
            yield Series(
                key,
                column.name,
                table.origins[table.origin_of_row[rows[0]]],
                seconds[rows][kept],
                values[kept],
                period,
                unit,
                bool(times and times.dated),
                zoned,
                ALWAYS if on_change else None,
                table.recorded_step,
                bool(key) and len(layout.values) == 1 and squeezed(column.name) in VALUE,
            )


def _timed_rows(table: Table, times: Times, notes: Notes) -> tuple[Table, Times]:
    """The table without the time's columns, and without the rows that have no time."""
    timed = in_calendar(times.seconds)
    columns = [column for column in table.columns if column not in times.columns]
    if timed.all():
        return replace(table, columns=columns), times
    # Units, annotations and notes hold no numbers, and are no loss.
    holds_numbers = np.zeros(len(table), bool)
    for column in columns:
        digits = [text.lstrip(" +-")[:1].isdigit() for text in column.texts]
        holds_numbers |= ~np.isnan(column.numbers) | column.spread(digits, 0).astype(bool)
    lost = np.flatnonzero(~timed & holds_numbers)
    first = int(lost[0] if len(lost) else np.argmin(timed))
    cell = " ".join(column.cell(first) for column in times.columns).strip()
    if len(lost) > timed.sum() or not timed.any():
        raise InputError(
            f"{table.place(first)}: {quoted(cell)} is not a time, and most rows are alike: "
            "check --time-column and --date-order, or write times like 2024-01-31 14:30:00"
        )
    reason = f"no readable time, such as {quoted(cell)} at {table.place(first)}"
    notes.leave_out(counted(int(np.sum(~timed)), "row"), reason, warn=len(lost) > 0)
    rows = np.flatnonzero(timed)
    return (
        replace(table, columns=columns).take(rows),
        replace(
            times,
            seconds=times.seconds[rows],
            offsets=None if times.offsets is None else times.offsets[rows],
        ),
    )


def _split(codes: Ints) -> list[Ints]:
    order = np.argsort(codes, kind="stable")
    return list(np.split(order, np.flatnonzero(np.diff(codes[order])) + 1))


def _groups(table: Table, layout: Layout) -> list[Ints]:
    """The rows of each sensor, or in a wide table of each file."""
    return _split(layout.sensor_of_row if layout.keys else table.origin_of_row)


def _counted_times(layout: Layout, step: float) -> Floats:
    """With no time column, each sensor's rows are one step apart."""
    seconds = np.empty(len(layout.sensor_of_row))
    for rows in _split(layout.sensor_of_row):
        seconds[rows] = step * np.arange(len(rows))
    return seconds


def _universal(
    table: Table, times: Times, layout: Layout, one_sensor: Ints, options: ReadOptions, notes: Notes
) -> tuple[Floats, bool]:
    """The rows' times in UTC and True, or on their own clock and False if its zone is unknown."""
    if not times.dated:
        return times.seconds, False
    offsets = np.full(len(table), np.nan) if times.offsets is None else times.offsets
    local = np.isnan(offsets)
    seconds = times.seconds - np.nan_to_num(offsets)
    if not local.any():
        return seconds, True
    zone: tzinfo | None = times.header_zone or (
        parse_zone(options.timezone) if options.timezone else None
    )
    if zone:
        notes.understood.append(f"times are in {zone}")
        owner = layout.sensor_of_row * len(table.origins) + table.origin_of_row
        seconds[local] = to_utc(seconds[local], zone, owner[local])
    elif not local.all():
        raise InputError(
            f"{table.place(int(np.argmax(local)))}: this time has no UTC offset, but others have "
            f"one: give its zone with --timezone, such as --timezone {UTC}"
        )
    else:
        notes.understood.append("times are taken as written; --timezone gives their zone")
        if (change := clock_change(seconds[one_sensor])) is not None:
            notes.warnings.append(
                f"{table.source}: the clock jumps an hour after {iso_time(change, None)}, as for "
                "daylight saving: give --timezone, such as Europe/Berlin, to undo that"
            )
    return seconds, zone is not None


def _readings(
    table: Table,
    column: Column,
    unit: str | None,
    numbers: Numbers,
    rows: Ints,
    key: str,
    notes: Notes,
) -> tuple[Floats, str | None]:
    """One sensor's values and their unit."""
    values, unreadable = numbers.values[rows], numbers.unreadable[rows]
    if any(numbers.units):
        written = column.spread(np.array(numbers.units, object), "")[rows]
        if counts := Counter(filter(None, written)):
            unit = counts.most_common(1)[0][0]
            for other in counts.keys() - {unit}:
                scale, offset = conversion(other, unit) or (np.nan, np.nan)
                values = np.where(written == other, values * scale + offset, values)
                unreadable = unreadable | ((written == other) & np.isnan(scale))
    if unreadable.any() and not np.isnan(values).all():
        row = int(rows[np.argmax(unreadable)])
        what = f"{counted(int(unreadable.sum()), 'cell')} of {quoted(key or column.name)}"
        reason = f"not a reading, such as {quoted(column.cell(row))} at {table.place(row)}"
        notes.leave_out(what, reason, warn=True)
    return values, unit
