"""The steps from files to a log."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, tzinfo
from os import PathLike
from pathlib import Path

import numpy as np

from edgecore.common.zones import parse_zone
from edgecore.errors import InputError
from edgecore.logs import memory
from edgecore.logs.angles import angle_warnings
from edgecore.logs.database import read_database
from edgecore.logs.delimited import read_delimited
from edgecore.logs.encoding import decode
from edgecore.logs.files import File, open_files
from edgecore.logs.grid import Gridder
from edgecore.logs.json_records import is_json, read_json
from edgecore.logs.labelled import Labelled, named_series
from edgecore.logs.line_protocol import is_line_protocol, read_line_protocol
from edgecore.logs.log import Log, SensorSummary
from edgecore.logs.notes import Notes, counted
from edgecore.logs.options import ReadOptions
from edgecore.logs.parquet import read_parquet
from edgecore.logs.prometheus import (
    is_prometheus_answer,
    is_prometheus_text,
    read_prometheus_answer,
    read_prometheus_text,
)
from edgecore.logs.recording import (
    is_edited_recording,
    is_packed_recording,
    is_recording,
    read_edited_recording,
    read_packed_recording,
    read_recording,
)
from edgecore.logs.sensors import choose_sensors
from edgecore.logs.series import Series, series_of
from edgecore.logs.stuck import stuck_warnings
from edgecore.logs.suspect_codes import suspected_codes
from edgecore.logs.table import Table, check_size, stack
from edgecore.logs.vocabulary import units_in
from edgecore.logs.workbook import read_workbook

_Path = str | PathLike[str]


def read_log(paths: _Path | Sequence[_Path], options: ReadOptions | None = None) -> Log:
    """The readings in the files or folders at `paths`, on one time grid.

    Raises `InputError` where the files cannot be read, or can be read in two ways.
    """
    options = options or ReadOptions()
    files = [Path(path) for path in ([paths] if isinstance(paths, str | PathLike) else paths)]
    if not files:
        raise InputError("no log was given: name a file or a folder")
    source = str(files[0]) + (f" and {counted(len(files) - 1, 'other file')}" if files[1:] else "")
    with suppress(MemoryError):
        return _read(source, files, options)
    raise InputError(f"{source}: the memory ran out: {memory.CURE}")


def _read(source: str, files: Sequence[Path], options: ReadOptions) -> Log:
    notes = Notes()
    # Infinite and huge cells are met on purpose, and end as gaps.
    with np.errstate(invalid="ignore", over="ignore"):
        sensors, zone = _read_sensors(source, files, options, notes)
        gridder = Gridder(source, zone, options, notes)
        sensors = gridder.in_period(sensors)
        values, start, step, (first, last) = gridder.grid(sensors)
        notes.warnings += suspected_codes(sensors)
    log = Log(
        names=tuple(series.name for series in sensors),
        values=values,
        step=step,
        start=start if sensors[0].dated else None,
        zone=zone,
        source=source,
        period=(first, last) if sensors[0].dated else None,
        sensors=tuple(map(_summary, sensors)),
        understood=tuple(dict.fromkeys(notes.understood)),
        left_out=tuple(dict.fromkeys(notes.left_out)),
    )
    with np.errstate(invalid="ignore", over="ignore"):
        warnings = [*notes.warnings, *stuck_warnings(log), *angle_warnings(log)]
    return replace(log, warnings=tuple(dict.fromkeys(warnings)))


def _read_sensors(
    source: str, files: Sequence[Path], options: ReadOptions, notes: Notes
) -> tuple[list[Series], tzinfo | None]:
    zone = parse_zone(options.timezone) if options.timezone else None
    parts = _read_files(source, files, options, notes)
    found = named_series([part for part in parts if isinstance(part, Labelled)], options, notes)
    tables = _stacked([part for part in parts if isinstance(part, Table)])
    del parts
    # All files' names together, since each phase may have a file of its own.
    names = list(dict.fromkeys(column.name for table in tables for column in table.columns))
    units = dict(zip(names, units_in(names), strict=True))
    while tables:  # one at a time, so that each table's memory is freed as it is read
        found += series_of(tables.pop(0), units, options, notes)
    _check_one_clock(found)
    if sensors := choose_sensors(source, found, options, notes):
        return sensors, (zone or UTC) if sensors[0].zoned else None
    reasons = "; ".join(f"{item.what}: {item.reason}" for item in notes.left_out[:6])
    raise InputError(
        f"{source}: no column holds readings ({reasons or 'there are only times'}): "
        "check --separator and --header-line, or name the column with --value-column"
    )


def _read_files(
    source: str, files: Sequence[Path], options: ReadOptions, notes: Notes
) -> list[Table | Labelled]:
    parts: list[Table | Labelled] = []
    for file in open_files(files):
        try:
            with memory.collector_paused():
                found = _read_file(file, options, notes)
        except RecursionError:
            raise InputError(f"{file.name}: nested too deeply: export a table") from None
        if not found:
            notes.leave_out(file.name, "no rows of readings")
        parts += found
    if not parts:
        raise InputError(
            f"{source}: empty, or no rows hold numbers: export it again with a period that has "
            "readings, or check --separator and --encoding"
        )
    return parts


def _read_file(file: File, options: ReadOptions, notes: Notes) -> Sequence[Table | Labelled]:
    if file.is_workbook:
        return read_workbook(file, options, notes)
    if file.is_database:
        return read_database(file, options, notes)
    if file.is_parquet:
        return read_parquet(file, notes)
    if is_packed_recording(file.data):
        return read_packed_recording(file, options, notes)
    text = decode(file, options.encoding, notes)
    check_size(file.name, text.lines_to_come, 0)
    if is_recording(text):
        return read_recording(text, notes)
    if is_edited_recording(text):
        return read_edited_recording(text, options, notes)
    if is_prometheus_text(text):  # before JSON, since its lines too may start with {"
        return read_prometheus_text(text, notes)
    if is_json(text):
        return (read_prometheus_answer if is_prometheus_answer(text) else read_json)(text, notes)
    if is_line_protocol(text):
        return read_line_protocol(text, notes)
    return read_delimited(text, options, notes)


def _stacked(tables: Sequence[Table]) -> list[Table]:
    """Tables with the same columns as one, so that each file's doubts are settled by all."""
    groups: dict[object, list[Table]] = {}
    for table in tables:
        names = frozenset((column.name, column.unit) for column in table.columns)
        groups.setdefault((names, table.recorded_step), []).append(table)
    return [stack(group) for group in groups.values()]


def _check_one_clock(found: Sequence[Series]) -> None:
    dated = {series.dated: series.origin.name for series in found}
    if len(dated) > 1:
        raise InputError(f"{dated[False]}: has no dates, but {dated[True]} has: read them apart")
    zoned = {series.zoned: series.origin.name for series in found}
    if len(zoned) > 1:
        raise InputError(
            f"{zoned[False]}: names no time zone, but {zoned[True]} does: give --timezone"
        )


def _summary(series: Series) -> SensorSummary:
    values = series.values[~np.isnan(series.values)]
    low, high = float(values.min()), float(values.max())
    device = series.key if series.key and series.column else None
    return SensorSummary(series.name, len(values), low, high, series.unit, device)
