"""The two files that hold what a gateway remembers over a restart."""

import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from edgecore.common.files import remove_partial_files, replacing
from edgecore.engine.memory import Memory
from edgecore.errors import InputError
from edgecore.gateway.storage.snapshot_format import MOST_BYTES, read, write

CLOCK_SLACK = 2.0  # seconds by which the clock may be behind a snapshot without remark


class SnapshotFiles:
    """The latest snapshot and the one before. At every moment at least one of them is whole."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._latest = folder / "snapshot"
        self._previous = folder / "snapshot.previous"
        self._latest_is_good = self._has_saved = False
        self._refused: list[Path] = []
        self.future_date: float | None = None  # the restored snapshot's, if the clock was behind

    def restore(self, adopt: Callable[[Memory], None], now: float) -> tuple[str, list[str]]:
        """Hands the newest good snapshot to `adopt`. Returns its name, and why others were not.

        One dated after `now` is good: a machine with no clock battery starts in the past.
        """
        refusals = []
        for name, path in (("snapshot", self._latest), ("previous snapshot", self._previous)):
            try:
                adopt(snapshot := _read(path))
            except (FileNotFoundError, NotADirectoryError):
                continue
            except (InputError, OSError) as error:
                reason = error.strerror if isinstance(error, OSError) else error
                refusals.append(f"cannot use {path}: {reason}")
                self._refused.append(path)
                continue
            self._latest_is_good = path == self._latest
            self.future_date = snapshot.time if snapshot.time > now + CLOCK_SLACK else None
            self._refused.clear()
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
        # If none could be used, they may yet serve another version, or a mended site file.
        while self._refused:
            with suppress(OSError):
                (refused := self._refused.pop()).replace(f"{refused}.refused")
        # A latest file that was refused must not push out the good one before it.
        previous = self._previous if self._latest_is_good else None
        with replacing(self._latest, previous) as file:
            write(snapshot, file)
        self._latest_is_good = self._has_saved = True


def _read(path: Path) -> Memory:
    if path.stat().st_size > MOST_BYTES:
        raise InputError(f"it is over {MOST_BYTES // 10**6} MB")
    try:
        with path.open("rb") as file:
            return read(file, path.parent)
    except MemoryError:
        raise InputError("it unpacks to more than the memory holds") from None
