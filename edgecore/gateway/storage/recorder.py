"""The recording's files, of readings and of polls, each kind within its size."""

import csv
import io
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np

from edgecore.common import recording_format
from edgecore.common.cells import as_text
from edgecore.common.frames import append_whole
from edgecore.common.recording_format import MOST_READINGS, Readings

FILES = 16  # the cap is shared among this many, so that dropping one loses little
MAX_WAITING = 200_000  # rows; past it, while the disk fails, the oldest are dropped
FLUSH_ROWS = MOST_READINGS * 9 // 10  # so that they are still one block when their turn comes

Cell = TypeVar("Cell", float, str)


class _Recorder(ABC, Generic[Cell]):
    """`add` runs on the event loop and `flush` in a thread, one call at a time."""

    def __init__(self, folder: Path, max_bytes: int, pattern: str, header: bytes) -> None:
        """The `*` in `pattern` stands for the time of a file's first row."""
        self.folder = folder
        self._max_bytes, self._header = max_bytes, header
        self._pattern: str = pattern
        self._as_csv: str = f"{pattern.rpartition('.')[0]}.csv"  # as in the first version
        self._waiting: deque[tuple[float, str, Cell]] = deque(maxlen=MAX_WAITING)
        self._path: Path | None = None

    @property
    def full(self) -> bool:
        """Whether so much is waiting that it should be written before its time."""
        return len(self._waiting) >= FLUSH_ROWS

    def add(self, moment: float, name: str, cell: Cell) -> None:
        """`moment` is on the monotonic clock."""
        self._waiting.append((moment, name, cell))

    def flush(self, wall_offset: float) -> None:
        """Writes what is waiting. After an OSError, what was not written is still waiting.

        Times are turned into wall time only here, by adding `wall_offset`, so that a clock which
        was corrected meanwhile corrects the readings taken before it too.
        """
        remaining, most = len(self._waiting), MOST_READINGS
        while remaining:
            rows = [self._waiting.popleft() for _ in range(min(remaining, most))]
            content = self._encode(rows, wall_offset)
            if len(content) > self._max_bytes // FILES and len(rows) > 1:
                self._waiting.extendleft(reversed(rows))
                most = len(rows) // 2
                continue
            try:
                self._write(content, rows[0][0] + wall_offset)
            except OSError:
                self._waiting.extendleft(reversed(rows))
                raise
            remaining -= len(rows)

    @abstractmethod
    def _encode(self, rows: Sequence[tuple[float, str, Cell]], wall_offset: float) -> bytes: ...

    def _write(self, content: bytes, now: float) -> None:
        """Each run starts a file of its own, since the last run's may have been cut short."""
        path, room = self._path or self.folder, self._max_bytes // FILES - len(content)
        if not (path.is_file() and path.stat().st_size <= room):
            self.folder.mkdir(parents=True, exist_ok=True)
            while (path := self._named_after(now)).exists():
                now += 1
            self._path, content = path, self._header + content
        self._make_room(len(content))
        append_whole(path, content, sync=True)

    def _named_after(self, time: float) -> Path:
        return self.folder / self._pattern.replace("*", f"{_utc(time):%Y%m%dT%H%M%SZ}")

    def _make_room(self, needed: int) -> None:
        paths = sorted({*self.folder.glob(self._pattern), *self.folder.glob(self._as_csv)})
        sizes = {path: path.stat().st_size for path in paths}
        excess = sum(sizes.values()) + needed - self._max_bytes
        for path, size in sizes.items():
            if excess > 0 and path != self._path:
                path.unlink()
                excess -= size


class ReadingRecorder(_Recorder[float]):
    """Each sensor's values, in the form that `edgecore fit` reads."""

    def __init__(self, folder: Path, max_bytes: int, slot: float) -> None:
        pattern = f"readings-*{recording_format.SUFFIX}"
        super().__init__(folder, max_bytes, pattern, recording_format.first_line(slot))
        self._slot = slot

    def _encode(self, rows: Sequence[tuple[float, str, float]], wall_offset: float) -> bytes:
        # Sorted names pack best, and put a device's sensors together, whose gaps are alike.
        places = {name: place for place, name in enumerate(sorted({row[1] for row in rows}))}
        readings = Readings(
            names=list(places),
            sensors=np.array([places[row[1]] for row in rows], np.int64),
            times=np.array([row[0] for row in rows]) + wall_offset,
            values=np.array([row[2] for row in rows], np.float64),
        )
        return recording_format.encode(readings, self._slot)


class PollRecorder(_Recorder[str]):
    """Each device's polls with their reasons, as CSV."""

    def __init__(self, folder: Path, max_bytes: int) -> None:
        super().__init__(folder, max_bytes, "polls-*.csv", b"time,sensor,reason\n")

    def _encode(self, rows: Sequence[tuple[float, str, str]], wall_offset: float) -> bytes:
        return b"".join(_line(moment + wall_offset, *cells) for moment, *cells in rows)


def _utc(seconds: float) -> datetime:
    return datetime.fromtimestamp(round(seconds, 3), UTC)


def _line(time: float, *cells: str) -> bytes:
    stamp = _utc(time).isoformat(timespec="milliseconds").replace("+00:00", "Z")
    line = io.StringIO()
    csv.writer(line).writerow((stamp, *map(as_text, cells)))
    return line.getvalue().removesuffix("\r\n").encode() + b"\n"
