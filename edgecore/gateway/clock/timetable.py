"""Which slot is due. Slots whose time has passed are never made up."""

import math

from edgecore.gateway.clock.slot_times import Durations, SlotGrid


class Timetable:
    """Times are on the monotonic clock. No slot is due before `start`."""

    def __init__(self, length: float) -> None:
        self.length = length
        self.grid = SlotGrid(length, 0, 0.0)
        self.jitter = Durations()  # how late each slot began
        self.missed = 0
        self._next = 0
        self._end = 0.0  # no slot begins from this one on

    @property
    def next_due(self) -> float:
        return self.grid.start_of(self._next)

    @property
    def has_slots_left(self) -> bool:
        return self._next < self._end

    def align(self, slot: int, began: float) -> None:
        """Pushes may come before `start`, and are dated from this."""
        self.grid = SlotGrid(self.length, slot, began)

    def start(self, first: int, now: float, count: int | None) -> None:
        """Makes the slot `first` due `now`."""
        self.align(first, now)
        self._next, self._end = first, math.inf if count is None else first + count

    def stop(self) -> None:
        self._end = self._next

    def is_due(self, now: float) -> bool:
        """Whether the time of the slot that began last is up."""
        return bool(self._end) and self.grid.slot_at(now) >= self._next

    def begin(self, now: float) -> int | None:
        """Moves on to the slot that is due, and returns it. None after the last."""
        slot = self.grid.slot_at(now)
        if slot > self._next:
            self.missed += max(int(min(slot, self._end)) - self._next, 0)
        if slot >= self._end:
            self._next = int(self._end)
            return None
        self._next = slot + 1
        self.jitter.add(max(now - self.grid.start_of(slot), 0.0))
        return slot
