"""The scheduling problem as a Gymnasium environment, for agents of your own."""

from os import PathLike
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from edgecore import _core
from edgecore.common import checks
from edgecore.errors import InputError, unknown_name
from edgecore.policies import Policy
from edgecore.policies.function import Observations, preferring, rule_for
from edgecore.scenarios import Scenario, load_scenario
from edgecore.scenarios.world import Recording, open_batch, playing_engine
from edgecore.training.experience import Flags, Singles
from edgecore.training.worlds import World

__all__ = ["PollingEnv"]

_LARGEST = float(np.finfo(np.float32).max)

Info = dict[str, Any]


class PollingEnv(gymnasium.Env[Singles, np.int64]):
    """A step is one poll, and its action is the device's index.

    The reward is minus the weighted cost of the queries up to the next choice: the engine's MSE
    in simulation, and the true squared error on a `recording`. Episodes are only ever truncated.

    `observations` is "sensor" for a row of value-of-information features per device, or "raw"
    for the mean, the covariance and the slots since each client asked. `warm_up` is the slots
    that `reset` plays in round robin. docs/training.md defines each feature.
    """

    _batch: _core.Batch

    def __init__(
        self,
        scenario: Scenario | str | PathLike[str] = "periodic",
        observations: Observations = "sensor",
        recording: Recording | None = None,
        *,
        warm_up: int | None = None,
    ) -> None:
        self.scenario = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
        self._policy = Policy("gymnasium", rule_for(observations, self.scenario.model))
        if self.scenario.model.is_cold:
            _check_cold_site(self.scenario, recording)
        self._devices = len(self.scenario.costs)
        self._world = World(self.scenario, recording)
        usual = self._world.warm_up
        self._warm_up = usual if warm_up is None else checks.whole("warm_up", warm_up)
        self._slots = self._warm_up + self._world.slots - usual
        # One slot more is begun and never played: an agent bootstraps from its observation.
        self._last_first_row = self._world.training_rows - self._slots - 1
        if recording is not None and self._last_first_row < 0:
            raise InputError(
                f"an episode has {self._slots} slots, which is more than the first three quarters "
                "of the recording hold: shorten `warm_up`"
            )
        self._episode: dict[str, int] = {}
        self._running = False

        size = self._open(seed=0).features.size
        self._shape = (size,) if observations == "raw" else (self._devices, size // self._devices)
        self.observation_space = gymnasium.spaces.Box(-_LARGEST, _LARGEST, self._shape, np.float32)
        self.action_space = gymnasium.spaces.Discrete(self._devices)

    def reset(
        self, *, seed: int | None = None, options: Info | None = None
    ) -> tuple[Singles, Info]:
        """With a seed it plays `rollout`'s episode 0 of that seed, and without one the next.

        `options` may name the `episode`, or on a recording its `first_row`.
        """
        super().reset(seed=seed)
        self._running = False
        self._episode = self._next_episode(seed, options or {})
        self._batch = self._open(**self._episode)
        self._reach_a_choice()
        turn = 0
        while self._batch.slots_done < self._warm_up:
            self._poll(turn % self._devices)
            turn += 1
        self._running = self._batch.slots_done < self._slots
        if not self._running:
            raise InputError(f"{self.scenario.name}: there is nothing to choose, {self._why()}")
        return self._observation(), self._info() | self._episode

    def step(self, action: np.int64 | int) -> tuple[Singles, float, bool, bool, Info]:
        """A device that is masked out gives way to the next one that is not."""
        if not self._running:
            raise gymnasium.error.ResetNeeded("no episode is under way: call reset()")
        if not 0 <= action < self._devices or action != int(action):
            raise InputError(f"the action is {action}: give a sensor, 0 to {self._devices - 1}")
        first = self._batch.slots_done
        self._poll(int(action))
        last = self._batch.slots_done
        cost = float(self._world.slot_costs(self._batch)[0, first:last].sum())
        self._running = last < self._slots
        return self._observation(), -cost, False, not self._running, self._info()

    def action_masks(self) -> Flags:
        """The devices that can be polled now: not resting, and not yet polled in this slot."""
        return np.asarray(self._batch.eligible[0] != 0)

    def _next_episode(self, seed: int | None, options: Info) -> dict[str, int]:
        is_simulated = self._world.recording is None
        key = "episode" if is_simulated else "first_row"
        for name in options.keys() - {key}:
            raise unknown_name("option of reset", str(name), [key])
        number = 0
        if seed is None and is_simulated and self._episode:
            seed, number = self._episode["seed"], self._episode["episode"] + 1
        elif seed is None:
            seed = int(self.np_random.integers(2**63))
        if is_simulated:
            return {"seed": seed, key: checks.whole(key, options.get(key, number))}
        row = options.get(key, self.np_random.integers(self._last_first_row + 1))
        return {"seed": seed, key: checks.whole(key, row, 0, self._last_first_row)}

    def _open(self, seed: int, episode: int = 0, first_row: int = 0) -> _core.Batch:
        recording = self._world.starting_at([first_row])
        engine = playing_engine(self.scenario, self._policy, seed, recording)
        return open_batch(engine, range(episode, episode + 1), self._slots + 1, seed, recording, 1)

    def _why(self) -> str:
        if self.scenario.model.is_cold:
            return (
                f"since in {self._slots} slots a cold site has read too little to start planning, "
                "or its tolerances settle every poll. Give the scenario more `slots`, and a "
                "recording with readings in those rows"
            )
        return (
            "since the age cap or the tolerances settle every poll. Loosen them, or use the "
            "policy 'lookahead'"
        )

    def _poll(self, device: int) -> None:
        if not self._batch.decide(preferring(device, self._devices)[np.newaxis]):
            self._batch.finish_slot()
            self._reach_a_choice()

    def _reach_a_choice(self) -> None:
        while not self._batch.begin_slot() and self._batch.slots_done < self._slots:
            self._batch.finish_slot()

    def _observation(self) -> Singles:
        return self._batch.features.reshape(self._shape).copy()

    def _info(self) -> Info:
        mask: NDArray[np.int8] = self.action_masks().astype(np.int8)  # as Discrete.sample takes it
        return {"slot": self._batch.slots_done, "action_mask": mask}


def _check_cold_site(scenario: Scenario, recording: Recording | None) -> None:
    if recording is None:
        raise InputError(
            f"{scenario.name}: a cold site has no model to simulate. Give a `recording` of its "
            "readings"
        )
    if scenario.learn is False:
        raise InputError(
            f"{scenario.name}: a cold site that does not learn polls in round robin, so there is "
            "nothing to choose. Leave `learn` out"
        )


gymnasium.register("edgecore/Polling-v0", entry_point=f"{__name__}:PollingEnv")
