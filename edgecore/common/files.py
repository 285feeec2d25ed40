"""Writing a file so that a crash leaves the old one or the new one, never half of either."""

import glob
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BufferedRandom
from pathlib import Path


def write_atomically(path: Path, content: bytes, previous: Path | None = None) -> None:
    with replacing(path, previous) as file:
        file.write(content)


@contextmanager
def replacing(path: Path, previous: Path | None = None) -> Iterator[BufferedRandom]:
    """A new file, which takes the place of `path` once it is whole. The file that is replaced
    moves to `previous`, if that is given."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("w+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if previous and path.exists():
            path.replace(previous)
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        if partial.exists():
            partial.unlink()
    with suppress(OSError):  # not every file system can sync a folder
        _sync_folder(path.parent)


def remove_partial_files(path: Path) -> None:
    """Removes what crashes in the writing of `path` have left. Nobody may be writing it."""
    for partial in path.parent.glob(f".{glob.escape(path.name)}.*.partial"):
        partial.unlink()


def _sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
