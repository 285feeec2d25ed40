"""Log lines that suit journald: one line each, with a priority, and never a flood."""

import logging
import os
import queue
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import TextIO

BURST = 5  # lines of one kind that pass at once
FIRST_QUIET = 60.0  # seconds; doubled each time that a kind is still flooding
LONGEST_QUIET = 3600.0
MAX_WAITING = 1000  # lines not yet written; past it new ones are dropped

_SYSLOG_PRIORITY = {"DEBUG": 7, "INFO": 6, "WARNING": 4, "ERROR": 3, "CRITICAL": 2}


@dataclass
class _Window:
    start: float
    length: float = FIRST_QUIET
    lines: int = 0


class FloodFilter(logging.Filter):
    """Lets a few lines of each kind through in a window, and later says how many it held back.

    A kind is a record's `topic` if it has one, and otherwise the line of code that logged it.
    """

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._clock = clock
        self._windows: dict[object, _Window] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        now = self._clock()
        kind = getattr(record, "topic", (record.pathname, record.lineno))
        window = self._windows.setdefault(kind, _Window(now))
        if now - window.start >= window.length:
            held = window.lines - BURST
            length = min(2 * window.length, LONGEST_QUIET) if held > 0 else FIRST_QUIET
            window = self._windows[kind] = _Window(now, length)
            if held > 0:
                record.msg, record.args = f"{record.getMessage()} ({held} like it left out)", None
        window.lines += 1
        return window.lines <= BURST


class LineFormatter(logging.Formatter):
    """journald stamps lines itself, and reads the priority from a prefix."""

    def __init__(self, *, for_journald: bool) -> None:
        super().__init__()
        self._for_journald = for_journald

    def format(self, record: logging.LogRecord) -> str:
        text = record.getMessage()
        lines = ["".join(char if char.isprintable() else repr(char)[1:-1] for char in text)]
        if record.exc_info:
            lines += self.formatException(record.exc_info).splitlines()
        if self._for_journald:
            prefix = f"<{_SYSLOG_PRIORITY.get(record.levelname, 6)}>"
        else:
            prefix = f"{self.formatTime(record, '%Y-%m-%d %H:%M:%S')} {record.levelname.lower()}: "
        return "\n".join(prefix + line for line in lines)


class _BackgroundHandler(logging.Handler):
    """Writes from a thread, since a full pipe or a paused terminal must not stall a slot.

    The standard QueueListener would do, but that it waits without limit when it is stopped.
    """

    def __init__(self, stream: TextIO) -> None:
        super().__init__()
        self._lines: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self._writer = threading.Thread(target=self._write, args=(stream,), daemon=True)
        self._writer.start()

    def emit(self, record: logging.LogRecord) -> None:
        if self._lines.qsize() < MAX_WAITING:
            self._lines.put(self.format(record))

    def close(self) -> None:
        self._lines.put(None)
        self._writer.join(timeout=1.0)
        super().close()

    def _write(self, stream: TextIO) -> None:
        while (line := self._lines.get()) is not None:
            with suppress(OSError, ValueError):
                stream.write(line + "\n")
                stream.flush()


def _is_journald(stream: TextIO) -> bool:
    try:
        status = os.fstat(stream.fileno())
    except (OSError, ValueError):
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{status.st_dev}:{status.st_ino}"


@contextmanager
def logging_to_stderr(*, verbose: bool = False) -> Iterator[None]:
    """Sends edgecore's log, and other libraries' warnings, to standard error."""
    handler = _BackgroundHandler(sys.stderr)
    handler.setFormatter(LineFormatter(for_journald=_is_journald(sys.stderr)))
    if not verbose:
        handler.addFilter(FloodFilter())
    ours = logging.getLogger("edgecore")
    level = ours.level
    ours.setLevel(logging.DEBUG if verbose else logging.INFO)
    logging.root.addHandler(handler)
    try:
        yield
    finally:
        logging.root.removeHandler(handler)
        ours.setLevel(level)
        handler.close()
