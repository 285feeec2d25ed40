"""Episodes, whose truth comes from a scenario's own model or from a recording."""

import math
import os
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgecore import _core
from edgecore.common import checks
from edgecore.common.checks import Floats
from edgecore.engine import Engine
from edgecore.errors import InputError
from edgecore.policies import PolicyLike
from edgecore.scenarios.scenario import Scenario

__all__ = ["Episode", "Recording", "sample_episode"]


def usable(readings: Floats) -> Floats:
    """NaN in place of what the engine takes for an error code."""
    return np.where(np.abs(readings) <= _core.LARGEST_READING, readings, np.nan)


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
    engine = scenario.engine("round-robin", seed=seed, learn=False)
    episode, slots = checks.whole("episode", episode), checks.whole("slots", slots)
    return Episode(*_core.sample_episode(engine._core, seed, episode, slots))


class Recording:
    """Readings to replay, a row per slot and a column per sensor. NaN is a lost poll.

    `truth` has a column per quantity, and is the readings if left out. Episode i starts at row
    `first_rows[i]`. A slot's number is its row's, and `start_time` is the Unix time of row 0.
    `delays` has a column per device: the slots that its reply takes, or -1 where it pushes its
    readings unasked.
    """

    def __init__(
        self,
        readings: ArrayLike,
        start_time: float = 0.0,
        truth: ArrayLike | None = None,
        first_rows: Sequence[int] = (0,),
        *,
        delays: ArrayLike | None = None,
    ) -> None:
        self.readings = np.asarray(readings, dtype=np.float64)
        checks.shaped("readings", self.readings, (None, None), "slots × sensors")
        known = self.readings if truth is None else np.asarray(truth, dtype=np.float64)
        self.truth = usable(known)
        checks.shaped("truth", self.truth, (len(self.readings), None), "slots × quantities")
        self.delays = np.zeros((0, 0)) if delays is None else checks.array("delays", delays)
        self.start_time = checks.number("start_time", start_time, -math.inf)
        last = len(self.readings) - 1
        self.first_rows = tuple(checks.whole("a first row", row, 0, last) for row in first_rows)
        if not self.first_rows:
            raise InputError("first_rows is empty; expected the first row of each episode")


def playing_engine(
    scenario: Scenario, policy: PolicyLike, seed: int, recording: Recording | None
) -> Engine:
    """In simulation the model is the truth, so there is nothing to learn unless asked."""
    learn = bool(scenario.learn) if recording is None else scenario.learn
    return scenario.engine(policy, seed=seed, learn=learn)


def open_batch(
    engine: Engine,
    episodes: range,
    slots: int,
    seed: int,
    recording: Recording | None = None,
    threads: int | None = None,
) -> _core.Batch:
    """Episodes under `engine`'s settings and policy. They go on from its state if it has begun."""
    threads = checks.whole("threads", usable_cores() if threads is None else threads, 1)
    rows = None
    if recording is not None:
        tables = recording.readings, recording.truth, recording.delays
        rows = _core.Recording(*tables, recording.start_time, recording.first_rows)
    return _core.Batch(engine._core, rows, seed, episodes.start, len(episodes), slots, threads)


def play(batch: _core.Batch, engine: Engine, until: int) -> None:
    """Plays a batch that was opened with `engine`, until that many slots are done."""
    if (network := engine._policy.network) is None:
        batch.run(until - batch.slots_done)
        return
    choices = batch.eligible.shape[1]
    while batch.slots_done < until:
        waiting = batch.begin_slot()
        while waiting:
            scores = network.scores_for(batch.features, batch.waiting != 0, choices)
            waiting = batch.decide(scores)
        batch.finish_slot()


def take_state(engine: Engine, batch: _core.Batch) -> None:
    """Has `engine` go on from where the batch's one episode has got to."""
    batch.hand_over(engine._core)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
