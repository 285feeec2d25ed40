"""Telling a new measurement from an old one that was sent again.

The filter takes each reading for independent evidence, so a repeat would narrow the interval
with nothing learned.
"""

import math
import time
from collections import deque

from edgecore.links.devices import Sensor
from edgecore.links.events import DropReason
from edgecore.links.payloads import MISSING, Path, find
from edgecore.links.stamps import DeviceClock, read_stamp

STEADY_SECONDS = 60.0  # an unchanged value that may be a cached one counts this often
REMEMBERED_TIMES = 16
_EARLY = 0.9  # of a device's period: a poll that is meant to come a period later may be early
_RADIO_KEYS = ("linkquality", "last_seen", "elapsed")  # change with every Zigbee2MQTT message


def steady_seconds(sensor: Sensor) -> float:
    """How often its unchanged value counts, so that a steady sensor does not go stale."""
    return min(STEADY_SECONDS, (sensor.stale_after or math.inf) / 2)


def _contents(document: object) -> object:
    if isinstance(document, dict):
        return {key: item for key, item in document.items() if key not in _RADIO_KEYS}
    return document


class Freshness:
    """One sensor's last message, against which the next is judged. Times are in seconds.

    An unasked copy within `window` is a duplicate. An unchanged value that may be cached counts
    once in `steady`. The device measures once in `period`, or for each message if that is 0.
    """

    def __init__(
        self,
        stamp_path: Path,
        cached: bool | None,
        window: float,
        steady: float = STEADY_SECONDS,
        period: float = 0.0,
    ) -> None:
        self.age = 0.0  # of the last message that was judged to be new, by its stamp
        self._stamp_path = stamp_path
        self._cached = cached
        self._window, self._steady, self._period = window, steady, period * _EARLY
        self._value: float | None = None
        self._document: object = MISSING
        self._counted_at = -math.inf
        self._clock = DeviceClock()
        self._times: deque[object] = deque(maxlen=REMEMBERED_TIMES)

    def until_next_measurement(self, now: float) -> float:
        return max(self._counted_at + self._period - now, 0.0)

    def has_changed(self, value: float) -> bool:
        """False too if there is no earlier value to compare it with."""
        return self._value is not None and value != self._value

    def remember(self, value: float, document: object) -> None:
        """Notes a message that was not counted, so that its repeats are not counted either."""
        self._value, self._document = value, document

    def forget(self) -> None:
        """After this the last value is news again."""
        self._value = None

    def judge(self, value: float, document: object, now: float, asked: bool) -> DropReason | None:
        """Why the message is no new measurement, or None if it is one."""
        self.age = 0.0
        stamp = find(document, self._stamp_path) if self._stamp_path else MISSING
        if stamp is not MISSING and stamp is not None:
            verdict = self._judge_stamp(stamp)
        else:
            verdict = self._judge_value(value, document, now - self._counted_at, asked)
        self.remember(value, document)
        if verdict is None:
            self._counted_at = now - self.age
        return verdict

    def _judge_stamp(self, stamp: object) -> DropReason | None:
        if stamp == find(self._document, self._stamp_path) or stamp in self._times:
            return DropReason.DUPLICATE
        now = time.time()
        if written := read_stamp(stamp, now):  # a counter may start again, so none is kept
            self._times.append(stamp)
            self.age = self._clock.age(written, now)
        return None

    def _judge_value(
        self, value: float, document: object, since_counted: float, asked: bool
    ) -> DropReason | None:
        if value != self._value:
            return None
        if since_counted < self._period:
            return DropReason.CACHED
        if asked:
            other_news = self._cached and _contents(document) != _contents(self._document)
            return DropReason.CACHED if other_news and since_counted < self._steady else None
        identical = document == self._document
        if identical and since_counted < self._window:
            return DropReason.DUPLICATE
        may_be_cached = self._cached or (self._cached is None and not identical)
        return DropReason.CACHED if may_be_cached and since_counted <= self._steady else None
