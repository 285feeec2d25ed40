"""Where a copy of a state is kept: in memory, or for a large site in a file with no name.

The state of 20,000 points takes some 200 MB. In a file it is the system's cache, which gives way
when memory is short.
"""

import logging
import math
import os
import tempfile
import weakref
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from edgecore.common.checks import Floats
from edgecore.engine.fields import PIECE, Field, Piece

log = logging.getLogger(__name__)

LARGE_SITE = 3000  # sensors; from here on a second state would take over 30 MB
_LARGEST_SINGLE = float(np.finfo(np.float32).max)


class Spool:
    """What the disk does not take stays in memory. The file goes with the last of its fields."""

    def __init__(self, folder: Path | None, sensors: int) -> None:
        self._folder = folder if sensors >= LARGE_SITE else None
        self._file: int | None = None
        self._end = 0

    def keep(self, piece: Piece) -> Callable[[], Piece]:
        """Returns the call that gives `piece` back, in any thread."""
        if self._folder:
            try:
                return self._write(piece, self._folder)
            except OSError as error:
                log.info("keeping a copy of the state in memory: %s: %s", self._folder, error)
                self._folder = None
        return piece.copy().view

    def _write(self, piece: Piece, folder: Path) -> Callable[[], Piece]:
        if self._file is None:
            with tempfile.TemporaryFile(dir=folder) as file:
                self._file = os.dup(file.fileno())
            weakref.finalize(self, os.close, self._file)
        start, size, kind, written = self._end, piece.nbytes, piece.dtype, 0
        while written < size:
            written += os.pwrite(self._file, piece.data.cast("B")[written:], start + written)
        self._end += size
        return lambda: np.frombuffer(self._read(start, size), kind)

    def _read(self, start: int, size: int) -> bytes:
        assert self._file is not None
        return os.pread(self._file, size, start)


class SpooledField(Field):
    """It is filled once, by `append` or `rooms`. Each piece but the last has `PIECE` numbers."""

    def __init__(self, spool: Spool, *, is_single: bool) -> None:
        self.size, self.is_single = 0, is_single
        self._spool = spool
        self._pieces: list[Callable[[], Piece]] = []
        self._least, self._most = math.inf, -math.inf

    def append(self, piece: Piece) -> None:
        least, most = float(piece.min()), float(piece.max())
        # With NaN first, `min` and `max` give NaN.
        if not math.isnan(self._least):
            self._least, self._most = min(least, self._least), max(most, self._most)
        if self.is_single and max(-least, most) > _LARGEST_SINGLE:  # the core's word for infinity
            piece = piece.clip(-_LARGEST_SINGLE, _LARGEST_SINGLE)
        kind = np.float32 if self.is_single else np.float64
        if least == most and (least or not np.signbit(piece).any()):  # as is most of a new state
            self._pieces.append(partial(np.full, len(piece), piece[0], kind))
        else:
            self._pieces.append(self._spool.keep(np.ascontiguousarray(piece, kind)))
        self.size += len(piece)

    def rooms(self, size: int) -> Iterator[Floats]:
        """Room for `size` numbers, a piece at a time. Each is taken when the next is asked for."""
        room = np.empty(min(size, PIECE))
        for first in range(0, size, PIECE):
            yield (piece := room[: size - first])
            self.append(piece)

    def pieces(self) -> Iterator[Piece]:
        return (read() for read in self._pieces)

    def part(self, first: int, end: int) -> Piece:
        skipped = first // PIECE
        pieces = [read() for read in self._pieces[skipped : math.ceil(end / PIECE)]]
        return np.concatenate(pieces)[first - skipped * PIECE : end - skipped * PIECE]

    def extremes(self) -> tuple[float, float]:
        return (self._least, self._most) if self.size else (0.0, 0.0)
