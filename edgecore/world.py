"""Where an episode's truth comes from: a scenario's own model, or a recording."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgecore import _core, checks
from edgecore.checks import Floats
from edgecore.errors import InputError
from edgecore.scenarios import Scenario

__all__ = ["Episode", "Recording", "sample_episode"]

_LARGEST_READING = 1e30  # as in Engine.observe


class Episode(NamedTuple):
    """Each array has one row per slot."""

    quantities: Floats
    readings: Floats
    lost: NDArray[np.bool_]
    """Whether a poll of each sensor would be lost."""
    asked: NDArray[np.bool_]
    """Whether each client asks."""


def sample_episode(scenario: Scenario, slots: int, seed: int = 0, episode: int = 0) -> Episode:
    """The very episode that a simulation with this seed plays."""
    engine = scenario.engine("round-robin", seed=seed)
    episode, slots = checks.whole("episode", episode), checks.whole("slots", slots)
    return Episode(*_core.sample_episode(engine._core, seed, episode, slots))


class Recording:
    """Readings to replay, a row per slot and a column per sensor. NaN is a lost poll.

    `truth` has a column per quantity, and is the readings if left out. Episode i starts at row
    `first_rows[i]`. A slot's number is its row's, and `start_time` is the Unix time of row 0.
    """

    def __init__(
        self,
        readings: ArrayLike,
        start_time: float = 0.0,
        truth: ArrayLike | None = None,
        first_rows: Sequence[int] = (0,),
    ) -> None:
        self.readings = np.asarray(readings, dtype=np.float64)
        checks.shaped("readings", self.readings, (None, None), "slots × sensors")
        known = self.readings if truth is None else np.asarray(truth, dtype=np.float64)
        self.truth = np.where(np.abs(known) <= _LARGEST_READING, known, np.nan)
        checks.shaped("truth", self.truth, (len(self.readings), None), "slots × quantities")
        self.start_time = checks.number("start_time", start_time, -math.inf)
        last = len(self.readings) - 1
        self.first_rows = tuple(checks.whole("a first row", row, 0, last) for row in first_rows)
        if not self.first_rows:
            raise InputError("first_rows is empty; expected the first row of each episode")

    def _native(self) -> _core.Recording:
        return _core.Recording(self.readings, self.truth, self.start_time, self.first_rows)
