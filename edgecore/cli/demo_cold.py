"""What the demo needs to start knowing nothing: rooms to learn, and round robin to beat."""

import os
from pathlib import Path

import numpy as np

from edgecore import Scenario
from edgecore.common.checks import Floats
from edgecore.evaluation.replay_baseline import evaluate, last_values, round_robin
from edgecore.model.made_up_site import building

_ROOMS = 20
_REMEMBERED_ANSWERS = 50  # of each client
_MOST_POINTS = 400  # on the page


def rooms(slot: float) -> Scenario:
    model = building([f"room{number}" for number in range(1, _ROOMS + 1)], factors=3)
    return Scenario("rooms", model.replace(step=slot), ["max every 6", "count 22.. every 6 from 3"])


def usual_state_folder() -> Path:
    home = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state"
    return Path(home) / "edgecore/demo"


class Race:
    """The gateway's squared error over that of round robin with last values, as a run goes on."""

    def __init__(self, scenario: Scenario, readings: Floats, ratios: list[float]) -> None:
        held = last_values(readings, round_robin(len(readings), 1, scenario.costs))
        self._baseline = [evaluate(client.query, held)[:, 0] for client in scenario.clients]
        self._errors = np.zeros((len(scenario.clients), 2))  # the gateway's, then the baseline's
        self._ratios, self._answers, self._stride = ratios, 0, 1
        self.baseline_sum = 0.0

    def add(self, client: int, row: int, value: float, truth: float) -> None:
        errors = (np.array([value, self._baseline[client][row]]) - truth) ** 2
        self._errors[client] += errors - self._errors[client] / _REMEMBERED_ANSWERS
        self.baseline_sum += float(errors[1])
        self._answers += 1
        if self._answers % self._stride == 0 and self._errors[:, 1].all():
            self._ratios.append(float(np.mean(self._errors[:, 0] / self._errors[:, 1])))
        if len(self._ratios) == _MOST_POINTS:
            del self._ratios[::2]
            self._stride *= 2
