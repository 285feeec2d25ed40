"""Holds back a reading that belongs to a slot which is due, until the loop has opened that slot."""

from collections import deque
from typing import NamedTuple

from edgecore.gateway.clock import Clock
from edgecore.gateway.clock.stalls import StallWatch
from edgecore.gateway.clock.timetable import Timetable
from edgecore.links.events import Event, Reading


class Arrival(NamedTuple):
    event: Event
    has_waited: bool  # it is a push that lay in a socket while the process was stopped


class Arrivals:
    """Events that follow a held one are held too, so that all keep their order."""

    def __init__(self, timetable: Timetable, stalls: StallWatch, clock: Clock) -> None:
        self.held: deque[Arrival] = deque()
        self._timetable, self._stalls, self._clock = timetable, stalls, clock

    @property
    def held_devices(self) -> set[str]:
        return {arrival.event.device for arrival in self.held}

    def admit(self, event: Event) -> Arrival | None:
        """None if the event is held."""
        timetable, is_early, has_waited = self._timetable, False, False
        if isinstance(event, Reading) and (
            not event.polled or event.measured_at >= timetable.next_due
        ):
            now = self._clock.monotonic()
            has_waited = self._stalls.note_awake(now) and not event.polled
            is_early = timetable.has_slots_left and timetable.is_due(now)
        if is_early or self.held:
            self.held.append(Arrival(event, has_waited))
            return None
        return Arrival(event, has_waited)
