"""Every hyperparameter of the points' network."""

from dataclasses import dataclass

from edgecore.common import checks


@dataclass(frozen=True, kw_only=True)
class PointSettings:
    sites: int = 1500
    """In all rounds together. Each gives about 2,000 examples."""

    rounds: int = 2
    """The first polls by the filter's own distributions, and each later one by the network's."""

    seed: int = 0
    widths: tuple[int, ...] = (96, 64)
    passes: int = 12
    batch_size: int = 1024
    learning_rate: float = 3e-3
    weight_decay: float = 0.02

    largest_loss: float = 300.0
    """Of one example. The usual one is about 3."""

    def __post_init__(self) -> None:
        for name in ("rounds", "passes", "batch_size"):
            checks.whole(name, getattr(self, name), 1)
        checks.whole("sites", self.sites, 2 * self.rounds)
        checks.whole("seed", self.seed)
        for name in ("learning_rate", "largest_loss"):
            checks.number(name, getattr(self, name), strict=True)
