"""Plays one policy's episodes with both kinds of answer, and keeps them for the next run."""

import dataclasses
import hashlib
import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from edgecore._core import Rule
from edgecore.common.checks import Floats
from edgecore.common.files import write_atomically
from edgecore.evaluation.rollout import Trace, rollout
from edgecore.policies import Network, Policy
from edgecore.policies.interface import Features
from edgecore.policies.names import SHIPPED
from edgecore.scenarios import Scenario
from edgecore.training.checkpoint import load_arrays

LARGEST_VARIANCE = "max-variance"

_VERSION = 1
_PROBE_EPISODES = 2


@dataclass(frozen=True)
class Outcome:
    trace: Trace
    """With minimum-MSE answers."""
    plug_in_error: Floats
    """The squared error of the query applied to the estimated state, after the same polls."""


class _LargestVariance(Network):
    """Polls the most uncertain state. In the published system sensor n reads state n."""

    def __init__(self, states: int) -> None:
        self._diagonal = slice(states, states * (states + 1), states + 1)  # after the mean

    def scores(self, features: Features) -> Features:
        return features[:, self._diagonal]


class _Repeater(Network):
    """Makes a trace's polls again, one a slot, which spares a costly policy a second run."""

    def __init__(self, trace: Trace, sensors: int) -> None:
        self._polls = trace.polls[..., 0]
        self._scores = np.eye(sensors, dtype=np.float32)
        self._first = self._slot = 0

    def scores(self, features: Features) -> Features:
        polls = self._polls[self._first : self._first + len(features), self._slot]
        self._slot += 1
        if self._slot == self._polls.shape[1]:
            self._first, self._slot = self._first + len(features), 0
        return self._scores[polls]


def play(
    scenario: Scenario,
    policy: str,
    episodes: int,
    seed: int,
    progress: Callable[[float], None] | None = None,
) -> Outcome:
    model = scenario.model
    baseline = Policy(policy, Rule.RAW_NETWORK, network=_LargestVariance(model.states))
    chosen = baseline if policy == LARGEST_VARIANCE else policy
    trace = rollout(scenario, chosen, episodes=episodes, seed=seed, progress=progress)
    plugging_in = model.replace(tuning=dataclasses.replace(model.tuning, plug_in=1.0))
    again = Policy(policy, Rule.RAW_NETWORK, network=_Repeater(trace, len(model.sensors)))
    repeated = rollout(scenario.replace(model=plugging_in), again, episodes=episodes, seed=seed)
    return Outcome(trace, repeated.squared_error)


def joined(outcomes: Sequence[Outcome]) -> Outcome:
    """The episodes of all of them, one after another."""
    parts = [_arrays(outcome) for outcome in outcomes]
    return _outcome({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})


def mean_ages(trace: Trace, sensors: int) -> Floats:
    """Each sensor's slots since its last reading, or since the known start, at a slot's end."""
    slots = np.arange(trace.polls.shape[1])
    delivered = np.where(np.isnan(trace.readings[..., 0]), -1, trace.polls[..., 0])
    last_read = (
        np.maximum.accumulate(np.where(delivered == sensor, slots, -1), axis=1)
        for sensor in range(sensors)
    )
    return np.array([(slots - last).mean() for last in last_read])


def _outcome(arrays: dict[str, Any]) -> Outcome:
    plug_in_error = arrays.pop("plug_in_error")
    return Outcome(Trace(**arrays), plug_in_error)


def _arrays(outcome: Outcome) -> dict[str, Any]:
    named = vars(outcome.trace) | {"plug_in_error": outcome.plug_in_error}
    del named["suspects"], named["capped_polls"]  # a study's sensors neither lie nor have a cap
    del named["estimates"], named["reasons"], named["increases"]
    return {name: each if name == "polls" else each.astype("f4") for name, each in named.items()}


def _key(scenario: Scenario, policy: str, episodes: int, seed: int) -> str:
    """Changes with the policy's file. The first episodes show a change of model or of engine."""
    digest = hashlib.sha256(repr((_VERSION, episodes, seed)).encode())
    file = SHIPPED / f"{scenario.name}.tflite" if policy == "dqn" else Path(policy)
    if file.suffix == ".tflite":
        digest.update(file.read_bytes())
    for array in _arrays(play(scenario, policy, _PROBE_EPISODES, seed)).values():
        digest.update(array.tobytes())
    return digest.hexdigest()


def _stored(path: Path, key: str) -> dict[str, Any] | None:
    arrays = load_arrays(path)
    return arrays if arrays.pop("key", None) == key else None


def kept_or_played(
    path: Path,
    scenario: Scenario,
    policy: str,
    episodes: int,
    seed: int,
    progress: Callable[[float], None] | None = None,
) -> Outcome:
    """The outcome that `path` holds. If that is missing, stale or damaged, it is made anew."""
    key = _key(scenario, policy, episodes, seed)
    if (arrays := _stored(path, key)) is None:
        arrays = _arrays(play(scenario, policy, episodes, seed, progress))
        buffer = io.BytesIO()
        np.savez_compressed(buffer, key=key, **arrays)
        write_atomically(path, buffer.getvalue())
    return _outcome(arrays)
