"""The episodes that training, validation and the closing report play, and what each costs."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from edgecore import _core
from edgecore.common.checks import Floats
from edgecore.errors import InputError
from edgecore.evaluation.costs import cost
from edgecore.evaluation.rollout import rollout
from edgecore.policies import Policy
from edgecore.queries.timing import AboutEvery, Every
from edgecore.scenarios import Scenario
from edgecore.scenarios.world import Recording, open_batch

_HELD_OUT_SHARE = 0.25
_MSE, _SQUARED_ERROR = 3, 5  # in the last axis of a batch's answers
_MOST_HELD_OUT_EPISODES = 16


class Purpose(IntEnum):
    TRAINING = 0
    VALIDATION = 1
    REPORT = 2


def derived_seed(seed: int, purpose: Purpose, index: int = 0) -> int:
    """A 64-bit seed, so that no seed that a user would type plays these episodes."""
    return int(np.random.SeedSequence([seed, purpose, index]).generate_state(1, np.uint64)[0])


@dataclass(frozen=True)
class World:
    """A scenario's own model, or a recording of its sensors.

    In simulation a query costs the engine's MSE. On a recording it costs its true squared error,
    so the network can learn what the model gets wrong, and the last quarter is held out.
    """

    scenario: Scenario
    recording: Recording | None = None
    threads: int | None = None

    def __post_init__(self) -> None:
        if not any(client.weight > 0 for client in self.scenario.clients):
            raise InputError(f"{self.scenario.name}: there is no client to train for")
        if self.recording is not None and self._rows - self.training_rows < self.slots:
            raise InputError(
                f"the log has {self._rows} rows, and training on it needs at least "
                f"{int(self.slots / _HELD_OUT_SHARE) + 1}. Leave it out to train in simulation"
            )

    @property
    def warm_up(self) -> int:
        """The slots in which an uncertain start still dominates the cost."""
        model = self.scenario.model
        known_start = self.recording is None and not model.covariance.any()
        return 0 if known_start else self.scenario.warm_up

    @property
    def slots(self) -> int:
        """The length of an episode, in which every client asks."""
        waits = [
            2 * round(np.sum(client.timing.slots(self.scenario.model.step)))
            for client in self.scenario.clients
            if isinstance(client.timing, Every | AboutEvery)
        ]
        return self.warm_up + max(self.scenario.slots, self.warm_up, *waits)

    @property
    def _rows(self) -> int:
        return 0 if self.recording is None else len(self.recording.readings)

    @property
    def training_rows(self) -> int:
        return int(self._rows * (1 - _HELD_OUT_SHARE))

    def starting_at(self, rows: list[int]) -> Recording | None:
        source = self.recording
        return source and Recording(source.readings, source.start_time, source.truth, rows)

    def open(self, policy: Policy, episodes: int, seed: int) -> _core.Batch:
        """A batch of training episodes."""
        starts = max(self.training_rows - self.slots, 0) + 1
        recording = self.starting_at(
            np.random.default_rng(seed).integers(starts, size=episodes).tolist()
        )
        engine = self.scenario.engine(policy, seed=seed, learn=False)
        return open_batch(engine, range(episodes), self.slots, seed, recording, self.threads)

    def slot_costs(self, batch: _core.Batch, *, smooth: bool = False) -> Floats:
        """Episodes × slots.

        No policy changes when a client asks. So `smooth` spreads a random client's mean cost evenly
        over the slots, which leaves every comparison as it was and removes most of the noise.
        """
        errors = batch.answers[..., _MSE if self.recording is None else _SQUARED_ERROR]
        weights = [client.weight for client in self.scenario.clients]
        costs = np.nan_to_num(errors)
        for index, client in enumerate(self.scenario.clients):
            asked = np.isfinite(errors[..., index])
            if smooth and asked.any() and not isinstance(client.timing, Every):
                costs[..., index] -= costs[..., index][asked].mean() * (asked - asked.mean())
        return np.asarray(costs @ weights)

    def held_out_cost(self, policy: Policy | str, episodes: int, seed: int) -> float:
        """The mean cost of a query, on episodes that training never plays."""
        slots, recording = self.slots, None
        if self.recording is not None:
            # Staggered starts give the same rows different polls, which averages luck out.
            episodes = min(episodes, _MOST_HELD_OUT_EPISODES)
            first = max(self.training_rows - self.warm_up - episodes, 0)
            recording = self.starting_at(list(range(first, first + episodes)))
            slots = self._rows - first - episodes
        trace = rollout(
            self.scenario,
            policy,
            episodes=episodes,
            seed=seed,
            recording=recording,
            slots=slots,
            threads=self.threads,
        )
        errors = trace.mse if recording is None else trace.squared_error
        return cost(self.scenario, errors[:, self.warm_up :]).value
