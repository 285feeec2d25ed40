"""The flags of every command that reads a log."""

import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Parameter

from edgecore.cli.output import printable
from edgecore.common.durations import parse_duration
from edgecore.errors import InputError

if TYPE_CHECKING:
    from edgecore.logs import Log

# Read when pandas first loads Arrow, whose own allocator would reserve 1 GB of addresses.
os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")

# A name may look like JSON or start with a hyphen, as -999 does.
_Texts = Annotated[list[str] | None, Parameter(json_list=False, allow_leading_hyphen=True)]


@Parameter(name="*", group="Reading the log")
@dataclass(frozen=True, kw_only=True)
class LogFlags:
    """How to read a log. What is left out is worked out from the files.

    Parameters
    ----------
    columns
        Keep only the sensors that match this glob, such as 'T*'. Repeatable.
    step
        The time between rows of the grid, such as 30s.
    since
        Leave out readings before this time, such as 2024-01-31 or 2024-01-31T14:30.
    until
        Leave out readings from this time on.
    fill
        hold: a value stands until the next, for logs of changes. none: leave gaps.
    time_column
        The column of times, by name or position from 1. Repeat it for a date and a time.
    time_unit
        The unit of times that are bare numbers.
    date_order
        The order of day, month and year in a date such as 01/02/2024.
    timezone
        The zone of times that name none, such as Europe/Berlin or UTC+01:00.
    sensor_column
        The column that names each row's sensor, by name or position. Repeatable.
    value_column
        The column of readings, by name or position. Repeatable.
    wide
        Each column is one sensor, and none names a sensor.
    missing
        A word or number that stands for a missing reading, such as 85. With a name or glob,
        as in WSPD=99, it holds for those sensors alone. Repeatable.
    keep_codes
        Take -999 and its like for true readings.
    decimal
        The decimal mark in a number such as 1,234.
    separator
        What stands between cells: one character, tab or space.
    header_line
        The line that holds the columns' names, from 1, or 0 if there is none.
    encoding
        The text's encoding, such as cp1252.
    sheet
        The workbook's sheet to read.
    table
        The database's table or view to read.
    files
        Files with the same columns. separate: they are different loggers. joined: they are one.
    """

    columns: _Texts = None
    step: str | None = None
    since: str | None = None
    until: str | None = None
    fill: Literal["hold", "none"] | None = None
    time_column: _Texts = None
    time_unit: Literal["d", "h", "min", "s", "ms", "us", "ns"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    timezone: str | None = None
    sensor_column: _Texts = None
    value_column: _Texts = None
    wide: bool = False
    missing: _Texts = None
    keep_codes: bool = False
    decimal: Literal["point", "comma"] | None = None
    separator: str | None = None
    header_line: int | None = None
    encoding: str | None = None
    sheet: str | None = None
    table: str | None = None
    files: Literal["separate", "joined"] | None = None

    def read(self, paths: Sequence[Path]) -> "Log":
        """The log at `paths`. Its warnings go to standard error."""
        from edgecore.logs import ReadOptions, read_log

        given = {
            name: tuple(value) if isinstance(value, list) else value
            for name, value in vars(self).items()
            if value is not None
        }
        if self.step is not None:
            try:
                given["step"] = parse_duration(self.step)
            except InputError as error:
                raise InputError(f"--step: {error}") from None
        log = read_log(paths, ReadOptions(**given))  # type: ignore[arg-type]
        for warning in log.warnings:
            print(f"warning: {printable(warning)}", file=sys.stderr)
        return log


NO_LOG_FLAGS = LogFlags()
