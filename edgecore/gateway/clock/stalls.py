"""Notices that the process was stopped, after which pushes in a socket are of unknown age."""

import math

LONG_STALL = 2.0  # seconds; a healthy loop wakes once a second
DRAIN_TIME = 0.1  # seconds in which the pushes that waited arrive


class StallWatch:
    """Times are on the monotonic clock. Before `start`, a quiet spell is no stall."""

    def __init__(self) -> None:
        self._last_awake: float | None = None
        self._drained_at = -math.inf

    def start(self, now: float) -> None:
        self._last_awake = now

    def note_awake(self, now: float) -> bool:
        """Returns whether a stall has only just ended."""
        if self._last_awake is not None:
            if now - self._last_awake > LONG_STALL:
                self._drained_at = now + DRAIN_TIME
            self._last_awake = now
        return now < self._drained_at
