"""What the engine needs of a policy."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgecore._core import Rule
from edgecore.errors import InputError
from edgecore.policies.policy_file import PolicyFile

Features = NDArray[np.float32]


def checked_scores(given: ArrayLike, waiting: NDArray[np.bool_], choices: int) -> NDArray[Any]:
    """A row for each episode. NaN loses every comparison, and would poll the first device."""
    try:
        scores = np.asarray(given)
    except ValueError:  # its rows differ in length
        scores = np.array(None)
    if scores.dtype.kind not in "biuf":
        raise InputError(f"the policy returned {given!r:.60}; expected a number for each device")
    if scores.size != len(waiting) * choices:
        raise InputError(
            f"the policy returned scores of shape {scores.shape}; expected one score per sensor "
            f"or device, which is {choices} for each episode"
        )
    scores = scores.reshape(len(waiting), choices)
    if scores.dtype.kind == "f" and (unknown := np.isnan(scores[waiting])).any():
        raise InputError(
            f"the policy's score for device {np.argwhere(unknown)[0, 1]} is NaN; expected a "
            "number, or -inf for a device that it does not want"
        )
    return scores


class Network(ABC):
    """Scores the sensors from the core's features. The highest eligible score is polled."""

    @abstractmethod
    def scores(self, features: Features) -> NDArray[Any]:
        """From one flat row of features per episode to one row of scores."""

    def scores_for(
        self, features: Features, waiting: NDArray[np.bool_], choices: int
    ) -> NDArray[Any]:
        """Checked scores. Only the episodes that are `waiting` have features that mean anything."""
        return checked_scores(self.scores(features), waiting, choices)

    def bind(self, features: Features) -> Callable[[], NDArray[Any]]:
        """A function that scores whatever the flat array `features` holds when it is called."""

        def score() -> NDArray[Any]:
            scores = self.scores(features[np.newaxis])
            # The core checks how many there are.
            return checked_scores(scores, np.ones(1, np.bool_), np.size(scores))

        return score


@dataclass(frozen=True)
class Policy:
    """One of the core's rules, with the client or the network that it needs."""

    name: str
    rule: Rule
    client: int = 0
    network: Network | None = None
    points: PolicyFile | None = None
    """The points' network, if that is not the shipped one."""
