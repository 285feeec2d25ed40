"""Readings, in the form that `edgecore fit` reads, or polls, as size-capped CSV files."""

import csv
import io
import os
from collections import deque
from datetime import UTC, datetime
from pathlib import Path

from edgecore.common.cells import as_text
from edgecore.common.durations import format_duration

FILES = 8  # the cap is shared among this many, so that dropping one loses little
MAX_WAITING = 200_000  # readings; past it, while the disk fails, the oldest are dropped
FLUSH_ROWS = 10_000

Row = tuple[float, str, float | str]  # monotonic time, and a sensor's value or a poll's reason


class Recorder:
    """`add` runs on the event loop and `flush` in a thread, one call at a time."""

    def __init__(
        self, folder: Path, slot: float, max_bytes: int, *, of_polls: bool = False
    ) -> None:
        self.folder = folder
        self._prefix = "polls" if of_polls else "readings"
        header = f"# edgecore recording v1 step={format_duration(slot)}\ntime,sensor,value\n"
        self._header = b"time,sensor,reason\n" if of_polls else header.encode()
        self._max_bytes = max_bytes
        self._waiting: deque[Row] = deque(maxlen=MAX_WAITING)
        self._path: Path | None = None

    @property
    def full(self) -> bool:
        """Whether so much is waiting that it should be written before its time."""
        return len(self._waiting) >= FLUSH_ROWS

    def add(self, moment: float, sensor: str, value: float | str) -> None:
        self._waiting.append((moment, sensor, value))

    def flush(self, wall_offset: float) -> None:
        """Writes what is waiting. After an OSError, what was not written is still waiting.

        Times are turned into wall time only here, by adding `wall_offset`, so that a clock which
        was corrected meanwhile corrects the readings taken before it too.
        """
        remaining = len(self._waiting)
        while remaining:
            path, size = self._current_file(self._waiting[0][0] + wall_offset)
            content = bytearray(b"" if size else self._header)
            rows: list[Row] = []
            while len(rows) < remaining and size + len(content) < self._max_bytes // FILES:
                rows.append(self._waiting.popleft())
                content += _line(rows[-1], wall_offset)
            try:
                self._make_room(len(content))
                _append(path, content)
            except OSError:
                self._waiting.extendleft(reversed(rows))
                raise
            remaining -= len(rows)

    def _current_file(self, now: float) -> tuple[Path, int]:
        """Each run starts a file of its own, since the last run's may end in half a line."""
        if self._path and self._path.exists():
            size = self._path.stat().st_size
            if size < self._max_bytes // FILES:
                return self._path, size
        self.folder.mkdir(parents=True, exist_ok=True)
        while (path := self.folder / f"{self._prefix}-{_utc(now):%Y%m%dT%H%M%SZ}.csv").exists():
            now += 1
        self._path = path
        return path, 0

    def _make_room(self, needed: int) -> None:
        sizes = {
            path: path.stat().st_size for path in sorted(self.folder.glob(f"{self._prefix}-*.csv"))
        }
        excess = sum(sizes.values()) + needed - self._max_bytes
        for path, size in sizes.items():
            if excess > 0 and path != self._path:
                path.unlink()
                excess -= size


def _utc(seconds: float) -> datetime:
    return datetime.fromtimestamp(round(seconds, 3), UTC)


def _line(row: Row, wall_offset: float) -> bytes:
    moment, sensor, value = row
    stamp = _utc(moment + wall_offset).isoformat(timespec="milliseconds").replace("+00:00", "Z")
    line = io.StringIO()
    cell = as_text(value) if isinstance(value, str) else value
    csv.writer(line).writerow((stamp, as_text(sensor), cell))
    return line.getvalue().removesuffix("\r\n").encode() + b"\n"


def _append(path: Path, content: bytearray) -> None:
    """All of `content` or none of it: half a number would be read as another number."""
    with path.open("ab", buffering=0) as file:
        size = file.tell()
        try:
            while content:
                content = content[file.write(content) :]
            os.fsync(file.fileno())
        except OSError:
            if size:
                file.truncate(size)
            else:
                path.unlink()
            raise
