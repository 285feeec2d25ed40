"""The scheduling problem as a Gymnasium environment, for agents of your own."""

from os import PathLike
from typing import Any, Literal

import gymnasium
import numpy as np
from numpy.typing import NDArray

from edgecore import _core
from edgecore.errors import InputError, unknown_name
from edgecore.policies import Policy
from edgecore.scenarios import Scenario, load_scenario
from edgecore.scenarios.world import Recording
from edgecore.training.experience import Flags, Singles
from edgecore.training.worlds import World

__all__ = ["PollingEnv"]

_RULES = {"sensor": _core.Rule.SENSOR_NETWORK, "raw": _core.Rule.RAW_NETWORK}
_LARGEST = float(np.finfo(np.float32).max)

Info = dict[str, Any]


class PollingEnv(gymnasium.Env[Singles, np.int64]):
    """A step is one poll, and its action is the sensor's index.

    The reward is minus the weighted cost of the queries up to the next choice: the engine's MSE
    in simulation, and the true squared error on a `recording`. Episodes are only ever truncated.

    `observations` is "sensor" for a row of value-of-information features per sensor, or "raw"
    for the mean, the covariance and the slots since each client asked.
    """

    _batch: _core.Batch

    def __init__(
        self,
        scenario: Scenario | str | PathLike[str] = "periodic",
        observations: Literal["sensor", "raw"] = "sensor",
        recording: Recording | None = None,
    ) -> None:
        if observations not in _RULES:
            raise unknown_name("kind of observations", observations, _RULES)
        self.scenario = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
        self._policy = Policy("gymnasium", _RULES[observations])
        self._sensors = len(self.scenario.costs)
        world = World(self.scenario, recording)
        self._slots = world.slots
        # One slot more is begun and never played: an agent bootstraps from its observation.
        longer = self.scenario.replace(slots=world.slots - world.warm_up + 1)
        self._world = World(longer, recording, threads=1)
        self._running = False

        size = self._world.open(self._policy, 1, 0).features.size
        self._shape = (size,) if observations == "raw" else (self._sensors, size // self._sensors)
        self.observation_space = gymnasium.spaces.Box(-_LARGEST, _LARGEST, self._shape, np.float32)
        self.action_space = gymnasium.spaces.Discrete(self._sensors)

    def reset(
        self, *, seed: int | None = None, options: Info | None = None
    ) -> tuple[Singles, Info]:
        super().reset(seed=seed)
        self._batch = self._world.open(self._policy, 1, int(self.np_random.integers(2**63)))
        self._reach_a_choice()
        turn = 0
        while self._batch.slots_done < self._world.warm_up:
            self._poll(turn % self._sensors)
            turn += 1
        self._running = self._batch.slots_done < self._slots
        if not self._running:
            raise InputError(
                f"{self.scenario.name}: there is nothing to choose, since the age cap or the "
                "tolerances settle every poll. Loosen them, or use the policy 'lookahead'"
            )
        return self._observation(), self._info()

    def step(self, action: np.int64 | int) -> tuple[Singles, float, bool, bool, Info]:
        """A sensor that is masked out gives way to the next one that is not."""
        if not self._running:
            raise gymnasium.error.ResetNeeded("no episode is under way: call reset()")
        if not 0 <= action < self._sensors or action != int(action):
            raise InputError(f"the action is {action}: give a sensor, 0 to {self._sensors - 1}")
        first = self._batch.slots_done
        self._poll(int(action))
        last = self._batch.slots_done
        cost = float(self._world.slot_costs(self._batch)[0, first:last].sum())
        self._running = last < self._slots
        return self._observation(), -cost, False, not self._running, self._info()

    def action_masks(self) -> Flags:
        """The sensors that can be polled now: not resting, and not yet polled in this slot."""
        return np.asarray(self._batch.eligible[0] != 0)

    def _poll(self, sensor: int) -> None:
        preference = -((np.arange(self._sensors, dtype=np.float32) - sensor) % self._sensors)
        if not self._batch.decide(preference[np.newaxis]):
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


gymnasium.register("edgecore/Polling-v0", entry_point=f"{__name__}:PollingEnv")
