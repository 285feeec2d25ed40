"""The order in which a poll asks for the keys of a device that is read one key at a time.

Zigbee2MQTT publishes all that it remembers of a device after each key that it reads. A reply
therefore vouches for one key, and only a request for that key alone says which.
"""

from collections import Counter, deque
from collections.abc import Callable, Collection

MISSES = 2  # in a row, while other keys were answered; such a key probably cannot be asked for
RETRY_SECONDS = 60.0


class KeyTurns:
    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self.current: str | None = None
        self._queue: deque[str] = deque()
        self._answered: dict[str, bool] = {}  # the keys that this poll has asked for
        self._misses: Counter[str] = Counter()
        self._retry_at: dict[str, float] = {}

    def add(self, keys: Collection[str]) -> None:
        """A key that never gets a reply is mostly passed over, since it would delay the others."""
        now = self._clock()
        due = [key for key in keys if self._retry_at.get(key, now) <= now] or keys
        self._queue.extend(key for key in due if key != self.current and key not in self._queue)

    def advance(self, answered: bool = False) -> bool:
        """Ends the current key's turn. False if there is no other."""
        if self.current is not None:
            self._answered[self.current] = answered
        self.current = self._queue.popleft() if self._queue else None
        return self.current is not None

    def end_poll(self) -> None:
        is_alive = any(self._answered.values())
        for key, answered in self._answered.items():
            self._misses[key] = 0 if answered else self._misses[key] + is_alive
            is_mute = self._misses[key] >= MISSES
            self._retry_at[key] = self._clock() + is_mute * RETRY_SECONDS
        self.current = None
        self._queue.clear()
        self._answered.clear()
