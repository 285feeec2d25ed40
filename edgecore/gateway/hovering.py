"""Whether the value behind a chance still hovers about its bar.

Just after a precise reading a chance is near 0 or 1, however close the value is to the bar. So the
gap between an alert's `on` and `off` holds nothing back, and a gap is needed in the value itself.
"""

from collections import deque

STRIDE = 5  # slots over which a move is measured, at the least
MOVES_KEPT = 100
USUAL_RANK = 0.7  # low enough that the rise and fall of one event do not count as usual
CLEAR_MOVES = 4  # usual moves between the value and the bar


class Hovering:
    """The recent moves of one maximum, minimum, mean or sum."""

    def __init__(self, bar: float) -> None:
        self._bar = bar
        self._recent: deque[tuple[int, float]] = deque(maxlen=STRIDE)  # slots and values
        self._moves: deque[float] = deque(maxlen=MOVES_KEPT)

    def note(self, slot: int, value: float) -> None:
        if earlier := [each for then, each in self._recent if then <= slot - STRIDE]:
            self._moves.append(abs(value - earlier[-1]))
        self._recent.append((slot, value))

    @property
    def is_near_bar(self) -> bool:
        """True too until a move has been seen."""
        if not self._moves:
            return True
        usual = sorted(self._moves)[int(USUAL_RANK * len(self._moves))]
        return abs(self._recent[-1][1] - self._bar) < CLEAR_MOVES * usual
