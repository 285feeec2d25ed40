"""Times a gateway's slots, with simulated devices that answer at once and take no time."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from edgecore import Scenario
from edgecore.common.checks import Floats
from edgecore.engine import Effort
from edgecore.gateway.clock import Clock
from edgecore.gateway.loop import Gateway
from edgecore.gateway.polling.polls import Key
from edgecore.links.events import Event, Loss, Reading
from edgecore.scenarios.world import Episode
from edgecore.site import Site

_WARM_UP_SHARE = 0.05


@dataclass(frozen=True)
class SlotTimes:
    """Microseconds, one entry for each slot after a short warm-up."""

    decisions: Floats
    """From the slot's start until its polls go out."""
    slots: Floats
    """With the update, the alerts and the learning too. This is what the budget covers."""
    answers: Floats
    """What the answers took besides, in the slots in which a client asked."""


def summarize(times: Floats) -> dict[str, float]:
    median, p99, worst = np.quantile(times if len(times) else [0], [0.5, 0.99, 1])
    return {"median": float(median), "p99": float(p99), "max": float(worst)}


class _Link:
    ready = pollable = takes_requests = True
    problem = None

    def __init__(self, device: str, polled: list[Key]) -> None:
        self._device, self._polled = device, polled

    def poll(self, requests: Sequence[int | None] = (None,)) -> None:
        self._polled += ((self._device, each) for each in requests)


class _Links(dict[str, _Link]):
    def report_busy(self) -> None:
        """None of them ever is."""


class _StoppedClock(Clock):
    """However long a slot takes, none is missed and none runs out of budget."""

    now = 0.0

    def monotonic(self) -> float:
        return self.now


class Rehearsal:
    """A gateway for `site` that plays `episode`, again and again, one slot for each `play`."""

    def __init__(
        self, site: Site, scenario: Scenario, episode: Episode, effort: Effort = Effort.FULL
    ) -> None:
        self._model, self._asked = scenario.model, episode.asked
        self._readings = np.where(episode.lost, np.nan, episode.readings)
        self._length, self._slot = site.gateway.slot_seconds, 0
        self._clock = _StoppedClock()
        self._polled: list[Key] = []
        self._targets: dict[Key, tuple[tuple[int, ...], float]] = {}  # the sensors and the seconds
        for number, (name, sensors) in enumerate(self._model.device_sensors.items()):
            part = site.parts.get(name) if site.schedules_requests else None
            key = (part.device.name, part.request) if part else (name, None)
            self._targets[key] = sensors, float(scenario.costs[number]) if part else 0.0
        self._gateway = gateway = Gateway(site, scenario, clock=self._clock)
        gateway.budget.highest = effort
        gateway.attach(cast(Any, _Links({d: _Link(d, self._polled) for d, _ in self._targets})))
        gateway.start()

    def play(self) -> tuple[float, float, float]:
        """The seconds to decide, to do the rest, and to answer: NaN if nobody asked."""
        gateway, clock, row = self._gateway, time.perf_counter, self._slot % len(self._readings)
        self._clock.now = self._slot * self._length
        self._slot += 1
        self._polled.clear()
        start = clock()
        gateway.keep_time()
        decision = clock() - start
        replies = [self._reply(*key, row) for key in self._polled]
        askers = [gateway.client_names[c] for c in np.flatnonzero(self._asked[row])]
        start = clock()
        for reply in replies:
            gateway.receive(reply)
        if gateway.learning_due:
            gateway.learn()
        updated = clock()
        for client in askers:
            gateway.ask(client)
        answering = clock() - updated if askers else np.nan
        return decision, updated - start, answering

    def time_slots(self, slots: int, pace: float) -> SlotTimes:
        """It sleeps for `pace` seconds before each, as a live slot wakes to a cold processor."""
        played = []
        for _ in range(slots):
            if pace:
                time.sleep(pace)
            played.append(self.play())
        decisions, updates, answers = 1e6 * np.array(played[int(_WARM_UP_SHARE * slots) :]).T
        return SlotTimes(decisions, decisions + updates, answers[np.isfinite(answers)])

    def _reply(self, device: str, request: int | None, row: int) -> Event:
        sensors, seconds = self._targets[device, request]
        values = {self._model.sensors[n]: float(self._readings[row, n]) for n in sensors}
        if np.isnan(list(values.values())).all():
            return Loss(device, self._clock.now, "simulated", request=request, seconds=seconds)
        return Reading(
            device, values, self._clock.now, polled=True, request=request, seconds=seconds
        )
