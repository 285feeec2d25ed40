"""How often something happens, and when it will next."""

import math
from collections import deque
from collections.abc import Iterable

GAPS_KEPT = 8
SHORTEST_GAP = 0.001  # seconds
REGULAR_JITTER = 0.2  # of the period
MISSED_BEFORE_QUIET = 5
LEAST_PATIENCE = 2.0  # seconds
OCTAVES_BEFORE_REGROUPING = 0.8


class Rhythm:
    """Times are in seconds. Until there is a gap, the period is infinite."""

    def __init__(self, last: float, gaps: Iterable[float] = ()) -> None:
        self.last = last
        self.gaps = deque(gaps, maxlen=GAPS_KEPT)
        self.period = self.patience = math.inf
        self.jitter = 0.0
        self.is_regular = False
        self.octave: int | None = None  # the period's power of two, which is slow to change
        self._fit()

    def note(self, now: float) -> None:
        self.gaps.append(max(now - self.last, SHORTEST_GAP))
        self.last = now
        self._fit()

    def is_active(self, now: float) -> bool:
        return bool(self.gaps) and now - self.last <= self.patience

    def wait(self, moment: float) -> float:
        """From then until a regular one is next due."""
        return (self.last - moment) % self.period

    def _fit(self) -> None:
        if not self.gaps:
            return
        gaps = sorted(self.gaps)  # quicker than `statistics`, and this runs for each reply
        usual = gaps[(len(gaps) - 1) // 2]
        self.jitter = sorted([abs(gap - usual) for gap in gaps])[len(gaps) // 2]
        self.is_regular = self.jitter <= REGULAR_JITTER * usual
        self.period = usual if self.is_regular else sum(gaps) / len(gaps)
        longest = usual if self.is_regular else gaps[-1]
        self.patience = max(MISSED_BEFORE_QUIET * longest, LEAST_PATIENCE)
        octave = math.log2(self.period)
        if self.octave is None or abs(octave - self.octave) > OCTAVES_BEFORE_REGROUPING:
            self.octave = round(octave)
