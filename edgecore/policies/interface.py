"""What the engine needs of a policy."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgecore._core import Rule

Features = NDArray[np.float32]


class Network(ABC):
    """Scores the sensors from the core's features. The highest eligible score is polled."""

    @abstractmethod
    def scores(self, features: Features) -> NDArray[Any]:
        """From one flat row of features per episode to one row of scores."""

    def bind(self, features: Features) -> Callable[[], NDArray[Any]]:
        """A function that scores whatever the flat array `features` holds when it is called."""
        return lambda: self.scores(features[np.newaxis])


@dataclass(frozen=True)
class Policy:
    """One of the core's rules, with the client or the network that it needs."""

    name: str
    rule: Rule
    client: int = 0
    network: Network | None = None
