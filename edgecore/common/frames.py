"""Files that grow by whole frames, so that a crash or a bad sector spoils only its own frame.

A frame is a mark, the content's length and its CRC-32, and then the content. The first three take
four bytes each, little-endian.
"""

import os
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

_MARK = b"\xecFR\0"
_HEAD = struct.Struct("<4sII")


def framed(content: bytes) -> bytes:
    return _HEAD.pack(_MARK, len(content), zlib.crc32(content)) + content


def frames_in(data: bytes, start: int = 0) -> Iterator[bytes | None]:
    """The content of each frame from `start` on, and None for each damaged stretch."""
    is_lost = False
    while 0 <= start < len(data):
        if (content := _frame_at(data, start)) is not None:
            yield content
            start += _HEAD.size + len(content)
        else:
            if not is_lost:
                yield None
            start = data.find(_MARK, start + 1)
        is_lost = content is None


def _frame_at(data: bytes, start: int) -> bytes | None:
    if start + _HEAD.size > len(data):
        return None
    mark, size, checksum = _HEAD.unpack_from(data, start)
    first = start + _HEAD.size
    if mark != _MARK or first + size > len(data):
        return None
    content = data[first : first + size]
    return content if zlib.crc32(content) == checksum else None


def append_whole(path: Path, content: bytes, *, sync: bool) -> None:
    """Appends all of `content`, or after an OSError none of it."""
    with path.open("ab", buffering=0) as file:
        size = file.tell()
        try:
            while content:
                content = content[file.write(content) :]
            if sync:
                os.fsync(file.fileno())
        except OSError:
            if size:
                file.truncate(size)
            else:
                path.unlink()
            raise
