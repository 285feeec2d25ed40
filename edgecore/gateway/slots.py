"""The slots: they open on the monotonic clock, send the engine's polls, and hand it the replies.

Everything here runs on one event loop and returns without waiting. A slot finishes when its polls
are all answered, or when the next one is due.
"""

import logging
import math
from collections.abc import Callable, Mapping
from typing import Any

from edgecore import Engine
from edgecore.gateway.clock import Clock
from edgecore.gateway.clock.budget import BudgetKeeper
from edgecore.gateway.clock.slot_times import Durations, SlotGrid
from edgecore.gateway.intake.sensors import Sensors
from edgecore.gateway.polling.first_round import FirstRound
from edgecore.gateway.view import PollReport, SlotReport
from edgecore.links.events import Dropped, DropReason, Event, LinkState, Loss, Reading
from edgecore.links.link import Link
from edgecore.site import Site

log = logging.getLogger(__name__)

LONG_STALL = 1.0  # seconds; after one, pushes that waited in a socket are of unknown age
DRAIN_TIME = 0.1  # seconds in which those arrive


class Slots:
    """The gateway's slots, in the engine that `use` gives them.

    It calls `before_polls` with a slot's number, `on_reading` with the start of each reading's
    slot, and `on_finish` with each slot's report.
    """

    def __init__(
        self,
        site: Site,
        sensors: Sensors,
        clock: Clock,
        *,
        before_polls: Callable[[int], None] | None,
        on_reading: Callable[[float, str, float], None],
        on_finish: Callable[[SlotReport], None],
    ) -> None:
        self.length = site.gateway.slot_seconds
        self.budget = BudgetKeeper(site.gateway.budget_seconds, clock.monotonic)
        self.compute, self.jitter = Durations(), Durations()
        self.missed = 0
        self.is_open = False
        self.revision = 0  # grows whenever the answers change
        self._sensors, self._clock = sensors, clock
        self._before_polls, self._on_reading, self._on_finish = before_polls, on_reading, on_finish
        self._links: Mapping[str, Link[Any]] = {}
        self._grid = SlotGrid(self.length, 0, clock.monotonic())
        self._time = clock.wall()  # the start of the engine's slot
        self._next = 0
        self._end = 0.0  # no slot opens from this one on
        self._polls: dict[str, PollReport] = {}  # by sensor
        self._last_polls: dict[str, PollReport] = {}  # by sensor, of whichever slot
        self._awaited: set[str] = set()
        self._polled_in: dict[str, int] = {}  # the slot of each device's last poll
        self._busy = False
        self._last_awake, self._drained_at = math.inf, -math.inf

    def use(self, engine: Engine, time: float | None, first_round: FirstRound) -> None:
        """Goes on with `engine`, which is in the present slot. That began at the Unix `time`."""
        self.engine, model = engine, engine.model
        self._slot, self._first_round = engine.slot, first_round
        if time is not None:
            self._time = time
            # Pushes may come before `start`, and are dated on this grid.
            began = self._clock.monotonic() - (self._clock.wall() - time)
            self._grid = SlotGrid(self.length, engine.slot, began)
        self._device_names = list(model.device_sensors)
        self._devices = {
            device: (index, [model.sensors[sensor] for sensor in sensors])
            for index, (device, sensors) in enumerate(model.device_sensors.items())
        }
        self._awaited &= self._devices.keys()
        self.attach(self._links)
        for device in sorted(self._sensors.offline):
            self._tell_offline(device)
        self._show_answers()

    def attach(self, links: Mapping[str, Link[Any]]) -> None:
        self._links = links
        for device, (index, _) in self._devices.items():
            self.engine.set_available(index, device in links and links[device].ready)

    @property
    def next_due(self) -> float:
        return self._grid.start_of(self._next)

    @property
    def is_over(self) -> bool:
        return self._next >= self._end and not self.is_open

    def start(self, first: int, count: int | None) -> None:
        """Makes the slot `first` due now."""
        self._last_awake = self._clock.monotonic()
        self._grid = SlotGrid(self.length, first, self._last_awake)
        self._next, self._end = first, math.inf if count is None else first + count

    def stop(self) -> None:
        self._end = self._next

    def keep_time(self) -> None:
        """Opens the slot that is due, if any. Slots whose time has passed are never made up."""
        if not self._end:
            return  # before `start`, a quiet spell is no stall
        now = self._clock.monotonic()
        if now - self._last_awake > 2 * LONG_STALL:  # a healthy loop wakes once a second
            self._drained_at = now + DRAIN_TIME
        self._last_awake = now
        slot = self._grid.slot_at(now)
        if slot < self._next or self._busy:
            return
        self._finish()
        self.missed += max(int(min(slot, self._end)) - self._next, 0)
        if slot >= self._end:
            self._next = int(self._end)
            return
        self._next = slot + 1
        late = now - self._grid.start_of(slot)
        self.jitter.add(max(late, 0.0))
        self._open(slot, late)

    def close(self) -> None:
        """Stops, and waits no longer for the open slot's replies."""
        self.stop()
        self._finish()

    def receive(self, event: Event) -> None:
        if event.device not in self._devices:
            return  # it has just been removed
        self._note(event)
        if self._first_round and not isinstance(event, Dropped):
            is_link_news = isinstance(event, LinkState)
            if is_link_news or self._first_round.note_reply(event.device):
                self._hurry()

    def _hurry(self) -> None:
        if not self.jitter.count or self.is_over:
            return
        for device, index in self._first_round.next_devices(self._links):
            self._begin_poll(device, index)
            self._links[device].poll()

    def _begin_poll(self, device: str, index: int) -> list[str]:
        """Returns its enabled sensors."""
        self.engine.set_available(index, False)
        self._polled_in[device] = self._slot
        names = [name for name in self._devices[device][1] if name in self._sensors]
        for name in names:
            self._sensors[name].counts.polls += 1
        return names

    def _note(self, event: Event) -> None:
        index, names = self._devices[event.device]
        if isinstance(event, Reading):
            if not event.polled or event.measured_at >= self.next_due:
                self.keep_time()
            self._take(event, index, names)
            return
        enabled = [name for name in names if name in self._sensors]
        match event:
            case LinkState():
                self.engine.set_available(index, event.ready)
                has_left = event.offline and event.device not in self._sensors.offline
                self._sensors.note_link(event.device, enabled, event.problem, offline=event.offline)
                if has_left:
                    self._tell_offline(event.device)
            case Dropped():
                for name in enabled:
                    self._sensors[name].counts.late += event.reason is DropReason.LATE
            case Loss():
                began = self._clock.monotonic()
                self.engine.receive(index, None)
                was_last = self._end_poll(event.device, index, began, polled=True)
                for name in enabled:
                    self._sensors.note_failure(name, event.reason, polled=True, is_empty=True)
                if was_last:
                    self._report()

    def _tell_offline(self, device: str) -> None:
        """An unasked NaN has the engine take a sensor's `when_silent` for its value."""
        index, names = self._devices[device]
        allows = [name in self._sensors and self._sensors[name].has_silent_value for name in names]
        if any(allows):
            self.engine.receive(
                index, [math.nan if each else None for each in allows], polled=False
            )
            if not self.is_open:
                self._show_answers()

    # The budget covers the plan, the update and showing the new state. Counts and reports are not
    # in it, and nor are the links' own bytes.

    def _open(self, slot: int, late: float) -> None:
        engine, budget = self.engine, self.budget
        self._slot, self._time = slot, self._clock.wall() - late
        budget.start(self._grid.start_of(slot + 1))
        engine.open_slot(slot, self._time)
        self.is_open = True
        budget.plan(engine)
        polls = engine.polls()
        devices = [self._device_names[index] for index, _ in polls]
        self._awaited, self._polls = set(devices), {}
        if self._before_polls:
            self._before_polls(slot)
        for device, (index, reason) in zip(devices, polls, strict=True):
            for name in self._begin_poll(device, index):
                self._polls[name] = self._last_polls[name] = PollReport(name, reason, None)
        for device in devices:
            self._links[device].poll()
        if self._first_round:
            self._hurry()
        if not devices:
            self._finish()

    def _end_poll(self, device: str, index: int, began: float, *, polled: bool) -> bool:
        """After the engine has had a reply since `began`. Returns whether that ended the slot."""
        was_open = self.is_open
        if polled:
            self._awaited.discard(device)
            if device in self._links:
                self.engine.set_available(index, self._links[device].ready)
        if not (was_open and self._awaited):
            self.is_open = False
            self._show_answers()
        if was_open:
            self.budget.charge(self._clock.monotonic() - began)
        return was_open and not self.is_open

    def _show_answers(self) -> None:
        self.engine.close_slot()
        self.answered_slot, self.answered_time = self._slot, self._time
        self.revision += 1

    def _finish(self) -> None:
        if self.is_open:
            self.is_open = False
            self._awaited.clear()
            self._show_answers()
            self._report()

    def _report(self) -> None:
        self.compute.add(self.budget.spent)
        report = SlotReport(
            slot=self._slot,
            time=self._time,
            compute=self.budget.spent,
            polls=list(self._polls.values()),
            due=self.engine.due(),
            asked=[],
        )
        self._busy = True  # a listener must not open the next slot under the others' feet
        try:
            self._on_finish(report)
        finally:
            self._busy = False

    def _take(self, reading: Reading, index: int, names: list[str]) -> None:
        slot = min(self._grid.slot_at(reading.measured_at), self._slot)
        values = [reading.values.get(name) for name in names]
        is_awaited = reading.polled and reading.device in self._awaited
        began = self._clock.monotonic()
        if not reading.polled and began < self._drained_at:
            outcomes = self._take_states(index, names, values)
        else:
            outcomes = self.engine.receive(index, values, slot, polled=reading.polled)
        was_last = self._end_poll(reading.device, index, began, polled=reading.polled)
        for name, value, outcome in zip(names, values, outcomes, strict=True):
            if reading.polled and (poll := self._last_polls.pop(name, None)):
                poll.replied = value is None or outcome in ("used", "held", "stuck")
            if value is not None and name in self._sensors:
                is_taken = self._count(reading, name, slot, outcome, is_alone=len(names) == 1)
                if is_taken and is_awaited and name in self._polls:
                    self._polls[name] = PollReport(name, self._polls[name].reason, value)
        if was_last:
            self._report()

    def _take_states(
        self, index: int, names: list[str], values: list[float | None]
    ) -> list[str | None]:
        """Of a push of unknown age only the states count, as each holds until the next."""
        states = [
            value if name in self._sensors and self._sensors[name].is_state else None
            for name, value in zip(names, values, strict=True)
        ]
        if all(state is None for state in states):
            return ["waited"] * len(names)
        return [each or "waited" for each in self.engine.receive(index, states, polled=False)]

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
            self._on_reading(self._grid.start_of(slot), name, value)
            return True
        counts = self._sensors[name].counts
        counts.invalid += is_empty or outcome == "invalid"
        counts.late += outcome in ("too late", "waited")
        was_slow = reading.polled and slot >= self._polled_in.get(reading.device, slot)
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
