"""When slots are due, and how punctual they have been, in memory that does not grow."""

import math
from array import array

import numpy as np

RECENT = 4096  # slots
_ROUNDING = 1e-6  # of a slot


class SlotGrid:
    """Every due time is counted from one origin, so that no error adds up."""

    def __init__(self, length: float, slot: int, start: float) -> None:
        self.length = length
        self._slot, self._start = slot, start

    def start_of(self, slot: int) -> float:
        return self._start + (slot - self._slot) * self.length

    def slot_at(self, moment: float) -> int:
        return self._slot + math.floor((moment - self._start) / self.length + _ROUNDING)


class Durations:
    def __init__(self) -> None:
        self._recent = array("d", [0.0]) * RECENT  # quicker to write than NumPy's
        self.count = 0
        self.worst = 0.0

    def add(self, seconds: float) -> None:
        self._recent[self.count % RECENT] = seconds
        self.count += 1
        if seconds > self.worst:
            self.worst = seconds

    def lengthen_last(self, seconds: float) -> None:
        """The last one has grown to this."""
        self.count -= 1
        self.add(seconds)

    def percentiles(self) -> tuple[float, float]:
        """The median and the 99th percentile of the recent ones."""
        ordered = np.sort(self._recent[: max(self.count, 1)])
        return float(ordered[len(ordered) // 2]), float(ordered[len(ordered) * 99 // 100])
