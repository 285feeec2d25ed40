"""A Python function as a policy. It sees what an agent sees in the Gymnasium environment."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgecore._core import Rule
from edgecore.errors import InputError, unknown_name
from edgecore.model import Model
from edgecore.model.factors import FactorModel
from edgecore.policies.interface import Features, Network, Policy, checked_scores

Observations = Literal["sensor", "raw"]
Chooser = Callable[[Features], ArrayLike]

_RULES = {"sensor": Rule.SENSOR_NETWORK, "raw": Rule.RAW_NETWORK}


def rule_for(observations: Observations, model: Model) -> Rule:
    """The core's rule that writes this kind of observation."""
    if observations not in _RULES:
        raise unknown_name("kind of observations", observations, _RULES)
    if observations == "raw" and isinstance(model, FactorModel):
        raise InputError(
            "'raw' observations hold a dense model's covariance, and a cold site or a factor "
            "model has none: use 'sensor'"
        )
    return _RULES[observations]


def preferring(device: int, devices: int) -> Features:
    """Scores that poll `device`, or else the next one that can be polled."""
    return -((np.arange(devices, dtype=np.float32) - device) % devices)


@dataclass(frozen=True)
class FunctionPolicy:
    """`function` takes one observation, and returns a score for each device or one's index.

    A bare function stands for `FunctionPolicy(function)`.
    """

    function: Chooser
    observations: Observations = "sensor"

    def for_model(self, model: Model) -> Policy:
        if not callable(self.function):
            raise InputError(f"function is {self.function!r}; expected something to call")
        name = getattr(self.function, "__name__", type(self.function).__name__)
        network = _FunctionNetwork(self, len(model.device_sensors))
        return Policy(name, rule_for(self.observations, model), network=network)


class _FunctionNetwork(Network):
    def __init__(self, policy: FunctionPolicy, devices: int) -> None:
        self._function, self._devices = policy.function, devices
        self._shape = (-1,) if policy.observations == "raw" else (devices, -1)

    def scores(self, features: Features) -> NDArray[Any]:
        return self.scores_for(features, np.ones(len(features), np.bool_), self._devices)

    def scores_for(
        self, features: Features, waiting: NDArray[np.bool_], choices: int
    ) -> NDArray[Any]:
        scores = np.zeros((len(features), choices), np.float32)
        for episode in np.flatnonzero(waiting):
            # A copy, since the function may keep it and the core writes over its own.
            result = self._function(features[episode].reshape(self._shape).copy())
            scores[episode] = self._as_scores(result)
        return scores

    def _as_scores(self, result: ArrayLike) -> NDArray[Any]:
        if isinstance(result, np.ndarray) and result.ndim == 0:
            result = result.item()
        if isinstance(result, Integral) and not isinstance(result, bool):
            if not 0 <= int(result) < self._devices:
                raise InputError(
                    f"the policy chose device {result}; expected 0 to {self._devices - 1}"
                )
            return preferring(int(result), self._devices)
        scores = checked_scores(result, np.ones(1, np.bool_), self._devices)[0]
        # Their ranks, since the core's single precision would make ties of close scores.
        return np.unique(scores, return_inverse=True)[1]
