"""The two files that hold what a gateway remembers over a restart."""

import tempfile
from collections.abc import Callable
from pathlib import Path

from edgecore.common.files import remove_partial_files, write_atomically
from edgecore.engine.memory import Memory
from edgecore.errors import InputError
from edgecore.gateway.snapshot_format import MOST_BYTES, decode, encode

CLOCK_SLACK = 2.0  # seconds that a snapshot may seem to lie in the future


class SnapshotFiles:
    """The latest snapshot and the one before. At every moment at least one of them is whole."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._latest = folder / "snapshot"
        self._previous = folder / "snapshot.previous"
        self._latest_is_good = self._has_saved = False

    def restore(self, adopt: Callable[[Memory], None], now: float) -> tuple[str, list[str]]:
        """Hands the newest good snapshot to `adopt`. Returns its name, and why others were not."""
        refusals = []
        for name, path in (("snapshot", self._latest), ("previous snapshot", self._previous)):
            try:
                adopt(_read(path, now))
            except (FileNotFoundError, NotADirectoryError):
                continue
            except (InputError, OSError) as error:
                reason = error.strerror if isinstance(error, OSError) else error
                refusals.append(f"cannot use {path}: {reason}")
                continue
            self._latest_is_good = path == self._latest
            return name, refusals
        return "prior", refusals

    def check_writable(self) -> None:
        tempfile.TemporaryFile(dir=self._folder).close()

    def remove(self) -> None:
        self._latest.unlink(missing_ok=True)
        self._previous.unlink(missing_ok=True)

    def save(self, snapshot: Memory) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        if not self._has_saved:
            remove_partial_files(self._latest)
        # A latest file that was refused must not push out the good one before it.
        previous = self._previous if self._latest_is_good else None
        write_atomically(self._latest, encode(snapshot), previous)
        self._latest_is_good = self._has_saved = True


def _read(path: Path, now: float) -> Memory:
    if path.stat().st_size > MOST_BYTES:
        raise InputError(f"it is over {MOST_BYTES // 10**6} MB")
    try:
        snapshot = decode(path.read_bytes())
    except MemoryError:
        raise InputError("it unpacks to more than the memory holds") from None
    if not snapshot.time <= now + CLOCK_SLACK:
        raise InputError(f"it is dated {snapshot.time - now:.0f}s in the future: check the clock")
    return snapshot
