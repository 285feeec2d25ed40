"""The flags of every command that reads a log."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from cyclopts import Parameter

from edgecore.durations import parse_duration

if TYPE_CHECKING:
    from edgecore.logs import Log


@Parameter(name="*", group="Reading the log")
@dataclass(frozen=True, kw_only=True)
class LogFlags:
    """How to read a log.

    Parameters
    ----------
    columns
        Keep only the sensors that match this glob. Repeatable.
    step
        The time between rows of the grid, such as 30s.
    """

    columns: list[str] | None = None
    step: str | None = None

    def read(self, paths: Sequence[Path]) -> "Log":
        from edgecore.logs import ReadOptions, read_log

        step = None if self.step is None else parse_duration(self.step)
        return read_log(paths, ReadOptions(columns=tuple(self.columns or ()), step=step))


NO_LOG_FLAGS = LogFlags()
