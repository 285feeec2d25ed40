"""Which units have stopped answering."""

from collections import Counter

SILENCES_BEFORE_AWAY = 2


class Silences:
    """A client gets exception 11 at once for a unit that is away. If it had to wait for one
    timeout after another, its own would run out first."""

    def __init__(self, lasts: float) -> None:
        self._lasts = lasts  # seconds for which a silence says anything
        self._in_a_row: Counter[int] = Counter()
        self._latest: dict[int, float] = {}

    def note_silence(self, unit: int, now: float) -> None:
        self._in_a_row[unit] += 1
        self._latest[unit] = now

    def note_reply(self, unit: int) -> None:
        del self._in_a_row[unit]

    def is_away(self, unit: int, now: float) -> bool:
        return unit in self.silent_units and now - self._latest[unit] < self._lasts

    @property
    def silent_units(self) -> list[int]:
        return sorted(u for u, count in self._in_a_row.items() if count >= SILENCES_BEFORE_AWAY)
