"""Reconnecting at a growing interval, with one log line for each outage."""

import asyncio
import errno
import logging
import socket
import time
from collections.abc import Callable

log = logging.getLogger(__name__)

FIRST_WAIT = 0.05  # seconds
LONGEST_WAIT = 5.0
GONE_AFTER = 1.0  # seconds; a dongle that serves another client refuses for a moment too
# The last two are how an I²C device fails to answer.
_NO_ANSWER = (errno.EHOSTUNREACH, errno.EHOSTDOWN, errno.ENXIO, getattr(errno, "EREMOTEIO", -1))


def is_no_answer(error: BaseException | None) -> bool:
    """Whether it shows that the other end is away, and not that something is wrong at this one."""
    if isinstance(error, socket.gaierror):  # a name often goes with its device
        return error.errno != socket.EAI_AGAIN
    if isinstance(error, ConnectionError | TimeoutError):
        return True
    if isinstance(error, OSError) and error.errno is not None:
        return error.errno in _NO_ANSWER
    if isinstance(error, OSError) and "Connect call failed" in str(error):
        return True  # asyncio's summary for a name with several addresses has no number
    return error is not None and is_no_answer(error.__cause__ or error.__context__)


class Retry:
    """The state of a connection that is tried until it works. `on_change` follows `problem`."""

    def __init__(self, url: str, on_change: Callable[[], None]) -> None:
        self._on_change = on_change
        self._url = url
        self._wait = FIRST_WAIT
        self._up_since: float | None = None
        self._outage_logged = self._return_logged = False
        self._unanswered_since: float | None = None
        self.problem: str | None = f"{url}: not connected yet"
        self.unanswered = False  # the problem is that the other end does not answer
        self.has_gone = False  # and that has lasted

    def succeeded(self) -> None:
        if self._outage_logged and not self._return_logged:
            log.info("%s: connected again", self._url)
            self._return_logged = True
        self._up_since = time.monotonic()
        self.problem, self.unanswered, self.has_gone = None, False, False
        self._on_change()

    async def failed(self, reason: str, *, unanswered: bool = False) -> None:
        self.note_failure(reason, unanswered=unanswered)
        await self.wait()

    def note_failure(self, reason: str, *, unanswered: bool = False, lasted: bool = False) -> None:
        """`lasted` says that the other end had stopped answering well before now."""
        now = time.monotonic()
        # Only a connection that lasted ends an outage: a peer that accepts and hangs up does not.
        if self._up_since is not None and now - self._up_since > LONGEST_WAIT:
            self._wait, self._outage_logged, self._unanswered_since = FIRST_WAIT, False, None
        since = now if self._unanswered_since is None else self._unanswered_since
        self._unanswered_since = since if unanswered else None
        self.unanswered = unanswered
        self.has_gone = unanswered and (lasted or now - since >= GONE_AFTER)
        self._up_since = None
        self.problem = f"{self._url}: {reason}"
        self._on_change()
        if not self._outage_logged:
            log.warning("%s; trying again until it is back", self.problem)
            self._outage_logged, self._return_logged = True, False

    async def wait(self) -> None:
        """Returns when the next attempt is due."""
        await asyncio.sleep(self._wait)
        self._wait = min(2 * self._wait, LONGEST_WAIT)
