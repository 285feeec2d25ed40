"""The rests that hosts have asked for, in a file that outlasts a crash."""

import logging
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import msgspec

from edgecore.common.files import remove_partial_files, write_atomically
from edgecore.links.moments import Moment, moment_now

log = logging.getLogger(__name__)

VERSION = 1
FILE_NAME = "rests.json"
LONGEST_REST = 31 * 86_400.0  # seconds; a monthly quota is renewed by then


class _Rest(msgspec.Struct, frozen=True):
    began: Moment
    seconds: Annotated[float, msgspec.Meta(ge=0, le=LONGEST_REST)]


class _Version(msgspec.Struct):
    version: int


class _File(_Version):
    hosts: dict[str, _Rest]


class Rests:
    """With no `folder`, nothing is kept. Without `writes`, its file is only read."""

    def __init__(
        self,
        folder: Path | None = None,
        *,
        writes: bool = True,
        now: Callable[[], Moment] = moment_now,
    ) -> None:
        self._path = folder / FILE_NAME if folder else None
        self._writes, self._now = writes, now
        self._hosts = _load(self._path) if self._path else {}
        self._writing = threading.Lock()

    def seconds_left(self, host: str) -> float:
        rest = self._hosts.get(host)
        return max(rest.seconds - self._now().since(rest.began), 0.0) if rest else 0.0

    def begin(self, host: str, seconds: float) -> None:
        """A rest that is under way is never shortened."""
        seconds = max(min(seconds, LONGEST_REST), self.seconds_left(host))
        others = {name: rest for name, rest in self._hosts.items() if self.seconds_left(name)}
        self._hosts = others | {host: _Rest(self._now(), seconds)}

    def save(self) -> None:
        """It blocks, and may be called from any thread."""
        if not (self._path and self._writes):
            return
        try:
            with self._writing:
                remove_partial_files(self._path)
                write_atomically(self._path, msgspec.json.encode(_File(VERSION, self._hosts)))
        except OSError as error:
            log.warning("cannot write %s (%s): a restart ends the rest", self._path, error.strerror)


def _load(path: Path) -> dict[str, _Rest]:
    try:
        content = path.read_bytes()
        if (version := msgspec.json.decode(content, type=_Version).version) > VERSION:
            raise ValueError(f"it has version {version}")
        return msgspec.json.decode(content, type=_File).hosts
    except (FileNotFoundError, NotADirectoryError):
        return {}
    except (OSError, ValueError, msgspec.DecodeError) as error:
        log.warning("cannot use %s (%s): no host starts at rest", path, error)
        return {}
