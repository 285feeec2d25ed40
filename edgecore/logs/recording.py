"""The gateway's own recording, whose form is fixed, so that nothing in it is guessed."""

import math
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from itertools import islice
from pathlib import Path

from edgecore.common.cells import from_text
from edgecore.common.durations import parse_duration
from edgecore.errors import InputError
from edgecore.logs.delimited import read_delimited, split_rows
from edgecore.logs.encoding import Text
from edgecore.logs.notes import Notes, counted
from edgecore.logs.options import ReadOptions
from edgecore.logs.table import Origin, Table, TableParts, chunks, table_of

VERSION = 1
_MARK = "# edgecore recording"
_FIRST_LINE = re.compile(rf"{_MARK} v(\d{{1,9}})(?:.*? step=([^\s,;]+))?")
_NAMES = ["time", "sensor", "value"]
# Held before each name, so that one such as 1.10 is not taken for a number.
_GUARD = "'"
_TITLE_LINES = 10


def is_recording(text: Text) -> bool:
    """Whether it is just as the gateway wrote it."""
    first, header = [*islice(text.lines(), 2), "", ""][:2]
    if not first.startswith(_MARK):
        return False
    _step(text.file.name, first)
    return ",".join(_NAMES).startswith(header.strip())


def read_recording(text: Text, notes: Notes) -> list[Table]:
    origin = Origin(text.file.name, text.file.stem)
    step = _step(origin.name, next(text.lines()))
    notes.understood.append(f"an edgecore recording, version {VERSION}")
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


def stream_recording(paths: Iterable[Path]) -> Iterator[tuple[float, str, float]]:
    """The time, sensor and value of each row. Damaged rows are passed over, with a warning."""
    for path in paths:
        damaged, first_damaged = 0, 0
        # A running gateway may have dropped its oldest file by now.
        with suppress(FileNotFoundError), path.open(encoding="utf-8", errors="replace") as file:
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
    return any(_MARK in line for line in islice(text.lines(), _TITLE_LINES))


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
        raise InputError(f"{source}, line 1: damaged: it should read like '{_MARK} v1 step=1s'")
    return step
