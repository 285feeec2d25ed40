"""Times the slots of a simulated episode, through the same calls that a gateway makes."""

import time
from dataclasses import dataclass

import numpy as np

from edgecore.checks import Floats
from edgecore.engine import Effort, Engine
from edgecore.scenarios import Scenario
from edgecore.world import sample_episode

_WARM_UP_SHARE = 0.05


@dataclass(frozen=True)
class SlotTimes:
    """Microseconds, one entry per slot."""

    decisions: Floats
    """From the slot's start until its polls are known. This is what the budget covers."""
    slots: Floats
    """With the update and the answers too."""


def summarize(times: Floats) -> dict[str, float]:
    median, p99, worst = np.quantile(times, [0.5, 0.99, 1])
    return {"median": float(median), "p99": float(p99), "max": float(worst)}


def time_slots(
    scenario: Scenario, engine: Engine, effort: Effort, slots: int, seconds: float
) -> SlotTimes:
    """Stops after `slots` slots or `seconds`, whichever comes first."""
    episode = sample_episode(scenario, slots)
    readings = np.where(episode.lost, np.nan, episode.readings)
    engine.effort = effort
    clock = time.perf_counter
    marks = np.empty((slots, 3))
    deadline = clock() + seconds
    for slot in range(slots):
        row, askers = readings[slot].tolist(), np.flatnonzero(episode.asked[slot]).tolist()
        start = clock()
        engine.advance()
        polls = engine.plan()
        decided = clock()
        for sensor in polls:
            engine.observe(sensor, row[sensor])
        for client in askers:
            engine.ask(client)
        marks[slot] = start, decided, clock()
        if decided > deadline:
            break
    kept = marks[int(_WARM_UP_SHARE * slot) : slot + 1]
    return SlotTimes(*(1e6 * (kept[:, 1:] - kept[:, :1])).T)
