"""Hands the engine what the links report, and counts what became of it.

It opens no slot, judges no alert and calls no listener.
"""

import logging
import math
from collections.abc import Callable, Collection

from edgecore.gateway.clock.timetable import Timetable
from edgecore.gateway.polling.polls import Polls, Target
from edgecore.gateway.sensors import Sensors
from edgecore.gateway.slots import Slots
from edgecore.gateway.view import PollReport
from edgecore.links.events import Dropped, DropReason, Event, LinkState, Loss, Reading

log = logging.getLogger(__name__)


class Intake:
    """`record` gets each reading that counts: the start of its slot, its sensor and its value."""

    def __init__(
        self,
        slots: Slots,
        polls: Polls,
        sensors: Sensors,
        timetable: Timetable,
        record: Callable[[float, str, float], None],
    ) -> None:
        self._slots, self._polls, self._sensors = slots, polls, sensors
        self._timetable, self._record = timetable, record

    def take(self, event: Event, *, has_waited: bool) -> None:
        """The last reply that a slot awaits closes it. A push that `has_waited` may be old."""
        targets = self._polls.devices[event.device]
        match event:
            case Reading(polled=False):
                for each in targets.values():
                    if len(targets) == 1 or not event.values.keys().isdisjoint(each.sensors):
                        self._take_reading(event, each, has_waited)
            # After a change of its address, a device may no longer have that request.
            case Reading() if target := targets.get(event.request):
                self._take_reading(event, target, has_waited)
            case Loss() if target := targets.get(event.request):
                self._take_loss(event, target)
            case LinkState():
                self._polls.note_state(event.device, ready=event.ready)
                has_left = event.offline and event.device not in self._sensors.offline
                enabled = self._enabled(event.device)
                self._sensors.note_link(event.device, enabled, event.problem, offline=event.offline)
                if has_left:
                    self.take_offline(event.device)
            case Dropped():
                for name in self._enabled(event.device):
                    self._sensors[name].counts.late += event.reason is DropReason.LATE

    def take_offline(self, device: str) -> None:
        allowing = {name for name in self._enabled(device) if self._sensors[name].has_silent_value}
        self._take_silence(device, allowing)

    def take_overdue_pushes(self, held: Collection[str]) -> None:
        """A device with no last will shows that it has gone only by pushing no more.

        The devices in `held` have sent something that is yet to be taken.
        """
        for name in self._sensors.note_overdue_pushes(held):
            self._take_silence(self._sensors[name].device, {name})

    def _enabled(self, device: str) -> list[str]:
        targets = self._polls.devices[device].values()
        return [name for each in targets for name in each.sensors if name in self._sensors]

    def _take_silence(self, device: str, silent: set[str]) -> None:
        """An unasked NaN has the engine take a sensor's `when_silent` for its value."""
        for target in self._polls.devices[device].values():
            if not silent.isdisjoint(target.sensors):
                values = [math.nan if name in silent else None for name in target.sensors]
                self._slots.engine.receive(target.number, values, polled=False)
                self._slots.show_answers()

    def _take_loss(self, loss: Loss, target: Target) -> None:
        self._polls.settle(target, 0.0 if loss.deferred else loss.seconds)
        no_news: list[float | None] = [None] * len(target.sensors)
        self._slots.engine.receive(target.number, no_news if loss.deferred else None)
        self._end_update(target, polled=True)
        for name in () if loss.deferred else target.sensors:
            if name in self._sensors:
                self._sensors.note_failure(name, loss.reason, polled=True, is_empty=True)

    def _take_reading(self, reading: Reading, target: Target, has_waited: bool) -> None:
        polls, number, names = self._polls, target.number, target.sensors
        slot = min(self._timetable.grid.slot_at(reading.measured_at), self._slots.slot)
        values = [reading.values.get(name) for name in names]
        is_awaited = reading.polled and target.key in polls.awaited
        if reading.polled:
            polls.settle(target, reading.seconds)
        if has_waited:
            outcomes = self._take_states(number, names, values)
        else:
            outcomes = self._slots.engine.receive(number, values, slot, polled=reading.polled)
        self._end_update(target, polled=reading.polled)
        for name, value, outcome in zip(names, values, outcomes, strict=True):
            if reading.polled and (poll := polls.unanswered.pop(name, None)):
                poll.replied = value is None or outcome in ("used", "held", "stuck")
            if value is not None and name in self._sensors:
                is_taken = self._count(reading, name, slot, outcome, is_alone=len(names) == 1)
                if is_taken and is_awaited and name in polls.reports:
                    polls.reports[name] = PollReport(name, polls.reports[name].reason, value)

    def _end_update(self, target: Target, *, polled: bool) -> None:
        """After the engine has had a reply."""
        if polled:
            self._polls.end(target)
        if self._slots.is_open and self._polls.awaited:
            self._slots.show_answers()
        else:
            self._slots.close()

    def _take_states(
        self, number: int, names: list[str], values: list[float | None]
    ) -> list[str | None]:
        """Of a push of unknown age only the states count, as each holds until the next."""
        states = [
            value if name in self._sensors and self._sensors[name].is_state else None
            for name, value in zip(names, values, strict=True)
        ]
        if all(state is None for state in states):
            return ["waited"] * len(names)
        outcomes = self._slots.engine.receive(number, states, polled=False)
        return [each or "waited" for each in outcomes]

    def _count(
        self, reading: Reading, name: str, slot: int, outcome: str | None, *, is_alone: bool
    ) -> bool:
        """Returns whether the sensor's value was a reading."""
        value = reading.values[name]
        log.debug("slot %d: %r reads %g", slot, name, value)
        hint = reading.sensor_hints.get(name) or (reading.hint if is_alone else None)
        is_empty = math.isnan(value) and outcome != "waited"
        if outcome in ("used", "held", "stuck") and not is_empty:
            self._sensors.note_reading(name, slot, hint, is_used=outcome == "used")
            self._record(self._timetable.grid.start_of(slot), name, value)
            return True
        counts = self._sensors[name].counts
        counts.invalid += is_empty or outcome == "invalid"
        counts.late += outcome in ("too late", "waited")
        asked_in = self._polls.last_slots.get((reading.device, reading.request), slot)
        was_slow = reading.polled and slot >= asked_in
        reason = _why_unused(outcome, value, hint or reading.hint, was_slow)
        self._sensors.note_failure(name, reason, polled=reading.polled, is_empty=is_empty)
        return False


def _why_unused(outcome: str | None, value: float, hint: str | None, was_slow: bool) -> str:
    match outcome:
        case "waited":
            return "a push waited while the gateway was stopped"
        case "too late" if was_slow:
            return "its replies take too many slots: lengthen gateway.slot"
        case "too late":
            return "its last reading is stamped too long ago to be used"
        case "invalid":
            return f"it sent {value:g}, which is outside `valid`"
    return hint or "it sent no value"
