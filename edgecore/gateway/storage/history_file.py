"""The page's history on disk: a line with the version, a frame of series, and a frame a stretch.

The frames hold MessagePack, and a stretch's cells are little-endian 64-bit floats under zlib.
"""

import logging
import math
import re
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import msgspec
import numpy as np

from edgecore.common.files import remove_partial_files, write_atomically
from edgecore.common.frames import framed, frames_in
from edgecore.gateway.history import PARTS, History, Series, Stretch

log = logging.getLogger(__name__)

VERSION = 1
_HEADER = f"# edgecore history v{VERSION}\n".encode()
_ANY_HEADER = re.compile(rb"# edgecore history v(\d{1,9})\n")


def prepare_saving(path: Path, history: History) -> Callable[[], None]:
    """The write of `history` as it is now, which may run in another thread."""
    stretches = {span: list(own) for span, own in history.stretches.items()}
    return partial(_save, path, list(history.places), stretches)


def load_history(path: Path, history: History) -> None:
    """A file that cannot be used is kept under another name. The gateway runs without it."""
    try:
        remove_partial_files(path)
        history.take_up(*_decode(path.read_bytes()))
    except (FileNotFoundError, NotADirectoryError):
        pass
    except (OSError, ValueError, msgspec.DecodeError, zlib.error) as error:
        log.warning("%s: %s: the page's history starts afresh", path, error)
        with suppress(OSError):
            path.replace(path.with_suffix(".refused"))


def _save(path: Path, series: list[Series], stretches: dict[str, list[Stretch]]) -> None:
    frames = [_HEADER, framed(msgspec.msgpack.encode(series))]
    for span, own in stretches.items():
        for time, cells in own:
            packed = zlib.compress(cells.astype("<f8").tobytes(), 1)
            frames.append(framed(msgspec.msgpack.encode((span, time, packed))))
    write_atomically(path, b"".join(frames))


def _decode(data: bytes) -> tuple[list[Series], dict[str, list[Stretch]]]:
    if (header := _ANY_HEADER.match(data)) and int(header[1]) > VERSION:
        raise ValueError(f"it has version {int(header[1])}, which needs a newer edgecore")
    frames = frames_in(data, len(_HEADER))
    if not (header and (first := next(frames, None))):
        raise ValueError("it is damaged")
    series = msgspec.msgpack.decode(first, type=list[Series])
    stretches: dict[str, list[Stretch]] = {}
    for frame in frames:
        if frame is None:
            log.warning("a part of the page's history is damaged, and is left out")
            continue
        span, time, packed = msgspec.msgpack.decode(frame, type=tuple[str, float, bytes])
        cells = zlib.decompressobj().decompress(packed, 8 * len(PARTS) * max(len(series), 1))
        if not math.isfinite(time) or len(set(series)) * 8 * len(PARTS) < len(cells):
            raise ValueError("it is damaged")
        stretch = Stretch(time, np.frombuffer(cells, "<f8").reshape(len(PARTS), -1))
        stretches.setdefault(span, []).append(stretch)
    return series, stretches
