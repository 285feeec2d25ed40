"""The gateway's own recording, whose form is fixed, so that nothing in it is guessed.

Version 1 is CSV. Version 2 is packed, as `common/recording_format.py` describes.
"""

import math
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, tzinfo
from itertools import islice
from pathlib import Path

import numpy as np

from edgecore.common import recording_format
from edgecore.common.cells import from_text
from edgecore.common.durations import parse_duration
from edgecore.common.recording_format import MARK, SUFFIX, VERSION, Readings
from edgecore.common.zones import parse_zone
from edgecore.errors import InputError
from edgecore.logs import limits
from edgecore.logs.delimited import read_delimited, split_rows
from edgecore.logs.encoding import Text
from edgecore.logs.files import File
from edgecore.logs.notes import Notes, counted
from edgecore.logs.options import ReadOptions
from edgecore.logs.table import Column, Origin, Table, TableParts, chunks, table_of

_FIRST_LINE = re.compile(rf"{MARK} v(\d{{1,9}})(?:.*? step=([^\s,;]+))?")
_NAMES = ["time", "sensor", "value"]
# Held before each name, so that one such as 1.10 is not taken for a number.
_GUARD = "'"
_TITLE_LINES = 10
_LONGEST_FIRST_LINE = 200
_PACKED = re.compile(rf"{MARK} v(?!1\b)\d".encode())
_SMALLER_LOG = "read a part of it, with --since or --until"

Period = tuple[float, float]  # Unix seconds, from the first up to but not including the second
ALWAYS = (-math.inf, math.inf)


def recording_files(folder: Path) -> list[Path]:
    """Of either version, oldest first."""
    return sorted([*folder.glob("readings-*.csv"), *folder.glob(f"readings-*{SUFFIX}")])


def period_of(since: str | None, until: str | None, zone: tzinfo = UTC) -> Period:
    """`zone` is that of a time that names none."""
    bounds = list(ALWAYS)
    for place, (flag, text) in enumerate((("--since", since), ("--until", until))):
        try:
            if text is not None:
                moment = datetime.fromisoformat(text)
                bounds[place] = moment.replace(tzinfo=moment.tzinfo or zone).timestamp()
        except ValueError:
            cure = "write it like 2024-01-31, 2024-01-31T14:30 or 2024-01-31T14:30+01:00"
            raise InputError(f"{flag} {text}: {cure}") from None
    if bounds[0] >= bounds[1]:
        raise InputError(f"--since {since} must come before --until {until}")
    return bounds[0], bounds[1]


def is_packed_recording(data: bytes) -> bool:
    return bool(_PACKED.match(data))


def read_packed_recording(file: File, options: ReadOptions, notes: Notes) -> list[Table]:
    """Blocks outside the period are passed over, since a whole recording may not fit in memory."""
    if _was_barely_begun(file.data):
        return []
    zone = parse_zone(options.timezone) if options.timezone else UTC
    period = ALWAYS if options.fill == "hold" else period_of(options.since, options.until, zone)
    step, blocks, count, damaged = _packed_step(file.name, file.data), [], 0, 0
    notes.understood.append(f"an edgecore recording, version {VERSION}")
    for block in recording_format.decode(file.data, step):
        if block is None:
            damaged += 1
        elif block.times[0] < period[1] and block.times[-1] >= period[0]:
            blocks.append(block)
            count += len(block.times)
            limits.check_readings(file.name, count, _SMALLER_LOG)
    if period == ALWAYS:  # the files to come are as full, as a rule
        limits.check_readings(file.name, round(count / file.share) * len(_NAMES), _SMALLER_LOG)
    if damaged:
        what = f"{counted(damaged, 'block')} of {file.name}"
        notes.leave_out(what, "cut short or damaged", warn=True)
    origin = Origin(file.name, file.stem, "reading")
    return [replace(_table_of_blocks(origin, blocks), recorded_step=step)] if blocks else []


def _table_of_blocks(origin: Origin, blocks: Sequence[Readings]) -> Table:
    names: dict[str, int] = {}
    sensors = np.concatenate(
        [
            np.array([names.setdefault(n, len(names)) for n in each.names], np.int32)[each.sensors]
            for each in blocks
        ]
    )
    times, rows = np.unique(np.concatenate([each.times for each in blocks]), return_inverse=True)
    stamps = np.datetime_as_string(np.rint(1000 * times).astype("datetime64[ms]"), timezone="UTC")
    values, count = np.concatenate([each.values for each in blocks]), len(sensors)
    columns = [
        Column("time", np.full(count, np.nan), rows.astype(np.int32), stamps.tolist()),
        Column("sensor", np.full(count, np.nan), sensors, list(names)),
        Column("value", values, np.full(count, -1, np.int32), []),
    ]
    lines = np.arange(1, count + 1, dtype=np.int32)
    return Table(columns, lines, np.zeros(count, np.int32), [origin])


def _was_barely_begun(data: bytes) -> bool:
    """Whether the power failed before its first line was whole."""
    return b"\n" not in data and len(data.strip(b"\0")) <= _LONGEST_FIRST_LINE


def _packed_step(source: str, data: bytes) -> float:
    return _step(source, data[:_LONGEST_FIRST_LINE].partition(b"\n")[0].decode(errors="replace"))


def is_recording(text: Text) -> bool:
    """Whether it is just as the gateway wrote it."""
    first, header = [*islice(text.lines(), 2), "", ""][:2]
    if not first.startswith(MARK):
        return False
    _step(text.file.name, first)
    return ",".join(_NAMES).startswith(header.strip())


def read_recording(text: Text, notes: Notes) -> list[Table]:
    origin = Origin(text.file.name, text.file.stem)
    step = _step(origin.name, next(text.lines()))
    notes.understood.append("an edgecore recording, version 1")
    # A line with no end was being written when the power failed or the file was copied.
    lines = (line if line.endswith(("\n", "\r")) else "cut" for line in text.lines())
    parts, damaged = TableParts(text.lines_to_come), []
    for chunk in chunks(split_rows(origin.name, lines, ",", exact=True)):
        rows = [(line, cells) for line, cells in chunk if line > 1 and cells not in ([], _NAMES)]
        damaged += [line for line, cells in rows if len(cells) != len(_NAMES)]
        whole = [
            (line, [cells[0], _GUARD + from_text(cells[1]), cells[2]])
            for line, cells in rows
            if len(cells) == len(_NAMES)
        ]
        if whole:
            parts.add(table_of(origin, _NAMES, whole))
    if damaged:
        what = f"{counted(len(damaged), 'row')} of {origin.name}"
        notes.leave_out(what, f"cut short or damaged, first at line {damaged[0]}")
    if not (tables := parts.tables()):
        return []
    return [replace(_unguarded(tables[0]), recorded_step=step)]


def stream_recording(
    paths: Iterable[Path], period: Period = ALWAYS
) -> Iterator[tuple[float, str, float]]:
    """The time, sensor and value of each reading. What is damaged is left out, with a warning."""
    for path in paths:
        # A running gateway may have dropped its oldest file by now.
        with suppress(FileNotFoundError):
            is_packed = path.suffix == SUFFIX
            readings = _stream_blocks(path, period) if is_packed else _stream_rows(path)
            yield from (each for each in readings if period[0] <= each[0] < period[1])


def _stream_blocks(path: Path, period: Period) -> Iterator[tuple[float, str, float]]:
    data, damaged = path.read_bytes(), 0
    if _was_barely_begun(data):
        return
    for block in recording_format.decode(data, _packed_step(str(path), data)):
        if block is None:
            damaged += 1
        elif block.times[0] < period[1] and block.times[-1] >= period[0]:
            names = [block.names[sensor] for sensor in block.sensors.tolist()]
            yield from zip(block.times.tolist(), names, block.values.tolist(), strict=True)
    if damaged:
        message = f"{path}: left out {counted(damaged, 'block')}: cut short or damaged"
        warnings.warn(message, stacklevel=2)


def _stream_rows(path: Path) -> Iterator[tuple[float, str, float]]:
    damaged, first_damaged = 0, 0
    with path.open(encoding="utf-8", errors="replace") as file:
        if first := file.readline():
            _step(str(path), first)
        lines = (line if line.endswith("\n") else "cut" for line in file)
        for line, cells in split_rows(str(path), lines, ",", exact=True):
            if reading := _reading(cells):
                yield reading
            elif cells not in ([], _NAMES):
                damaged, first_damaged = damaged + 1, first_damaged or line + 1
    if damaged:
        warnings.warn(
            f"{path}: left out {counted(damaged, 'row')}: cut short, or not as the gateway "
            f"writes them, first at line {first_damaged}",
            stacklevel=2,
        )


def _reading(cells: Sequence[object]) -> tuple[float, str, float] | None:
    with suppress(ValueError):
        stamp, name, value = map(str, cells)
        if math.isfinite(float(value)):
            return datetime.fromisoformat(stamp).timestamp(), from_text(name), float(value)
    return None


def is_edited_recording(text: Text) -> bool:
    return any(MARK in line for line in islice(text.lines(), _TITLE_LINES))


def read_edited_recording(text: Text, options: ReadOptions, notes: Notes) -> list[Table]:
    """With another separator or other columns it is an ordinary table, but for its names."""
    return [_unguarded(table) for table in read_delimited(text, options, notes)]


def _unguarded(table: Table) -> Table:
    columns = [
        replace(column, texts=list(map(from_text, column.texts)))
        if column.name.casefold() == "sensor"
        else column
        for column in table.columns
    ]
    return replace(table, columns=columns)


def _step(source: str, line: str) -> float:
    match = _FIRST_LINE.match(line)
    if match and int(match[1]) > VERSION:
        raise InputError(
            f"{source}: the recording is version {match[1]}, and this edgecore reads up to "
            f"version {VERSION}: upgrade edgecore"
        )
    try:
        step = parse_duration(match[2]) if match and match[2] else 0
    except InputError:
        step = 0
    if step < 1e-6:
        raise InputError(f"{source}, line 1: damaged: it should read like '{MARK} v1 step=1s'")
    return step
