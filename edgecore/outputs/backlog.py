"""The rows that wait on disk for a store, within a limit.

Each file is a line with the format's version, and then frames. A frame is the count of its rows in
four little-endian bytes, and the rows as MessagePack under zlib.
"""

import logging
import re
import threading
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import msgspec

from edgecore.common.frames import append_whole, framed, frames_in
from edgecore.outputs.writer import Row

log = logging.getLogger(__name__)

VERSION = 1
FILES = 16  # at least; the limit is shared among them, so that dropping one loses little
LARGEST_FILE = 100_000  # bytes; one is read and sent at a time
MOST_UNPACKED = 64 << 20  # bytes of a frame
_HEADER = f"# edgecore backlog v{VERSION}\n".encode()
_ANY_HEADER = re.compile(rb"# edgecore backlog v(\d{1,9})\n")
_NAME = re.compile(r"rows-(\d{12})")


class _Size(NamedTuple):
    bytes: int = 0
    rows: int = 0


class Backlog:
    """Its methods block, and may be called from several threads. Its counts never block."""

    def __init__(self, folder: Path, max_bytes: int) -> None:
        self.folder = folder
        self.rows = self.bytes = self.dropped = 0
        self.newer_files: list[Path] = []  # which a later version wrote, and which are left alone
        self._max_bytes, self._file_bytes = max_bytes, min(max_bytes // FILES, LARGEST_FILE)
        self._files: dict[Path, _Size] = {}  # oldest first
        self._growing: Path | None = None
        self._being_sent: Path | None = None
        self._number = 0
        self._is_open = False
        self._lock = threading.Lock()

    def open(self) -> None:
        """Finds what earlier runs left."""
        with self._lock:
            self._open()

    def append(self, rows: Sequence[Row]) -> None:
        """After an OSError some of `rows` may have been kept."""
        with self._lock:
            self._open()
            self._append(rows)

    def oldest(self) -> list[Row]:
        """The rows of the oldest file, which stays until `remove_oldest`."""
        with self._lock:
            self._being_sent = path = next(iter(self._files), None)
            if path == self._growing:
                self._growing = None
            try:
                data = path.read_bytes() if path else _HEADER
            except FileNotFoundError:
                return []
        return [row for frame in _whole_frames(data) for row in _rows_in(frame)]

    def remove_oldest(self) -> None:
        with self._lock:
            if self._being_sent and self._being_sent in self._files:
                self._remove(self._being_sent)

    def _open(self) -> None:
        paths = [] if self._is_open else sorted(self.folder.glob("rows-*"))
        for path in paths:
            if (name := _NAME.fullmatch(path.name)) and path not in self._files:
                self._number = int(name[1])
                self._take_up(path, path.read_bytes())
        self._is_open = True

    def _take_up(self, path: Path, data: bytes) -> None:
        if (header := _ANY_HEADER.match(data)) and int(header[1]) > VERSION:
            self.newer_files.append(path)
            return
        frames = list(frames_in(data, len(_HEADER)))
        if None in frames:
            log.warning("%s is cut short or damaged: the rest of it will be sent", path)
        self._grow(path, len(data), sum(int.from_bytes(f[:4], "little") for f in frames if f))

    def _append(self, rows: Sequence[Row]) -> None:
        packed = zlib.compress(msgspec.msgpack.encode(rows))
        content = framed(len(rows).to_bytes(4, "little") + packed)
        if len(content) > self._file_bytes and len(rows) > 1:
            self._append(rows[: len(rows) // 2])
            self._append(rows[len(rows) // 2 :])
            return
        while self._files and self.bytes + len(_HEADER) + len(content) > self._max_bytes:
            self.dropped += self._remove(next(iter(self._files)))
        path = self._growing
        if not (path and path.exists() and self._files[path].bytes < self._file_bytes):
            self.folder.mkdir(parents=True, exist_ok=True)
            self._number += 1
            path, content = self.folder / f"rows-{self._number:012}", _HEADER + content
        # A sync for each would wear out a card. What the kernel has outlives a crash of ours.
        append_whole(path, content, sync=False)
        self._growing = path
        self._grow(path, len(content), len(rows))

    def _grow(self, path: Path, size: int, rows: int) -> None:
        before = self._files.get(path, _Size())
        self._files[path] = _Size(before.bytes + size, before.rows + rows)
        self.bytes, self.rows = self.bytes + size, self.rows + rows

    def _remove(self, path: Path) -> int:
        """Returns how many rows it held."""
        path.unlink(missing_ok=True)
        size = self._files.pop(path)
        self.bytes, self.rows = self.bytes - size.bytes, self.rows - size.rows
        if path == self._growing:
            self._growing = None
        return size.rows


def _whole_frames(data: bytes) -> list[bytes]:
    return [frame for frame in frames_in(data, len(_HEADER)) if frame]


def _rows_in(frame: bytes) -> list[Row]:
    try:
        content = zlib.decompressobj().decompress(frame[4:], MOST_UNPACKED)
        return msgspec.msgpack.decode(content, type=list[Row])
    except (zlib.error, msgspec.DecodeError, UnicodeError) as error:
        log.warning("left out rows of the backlog that cannot be read: %s", error)
        return []
