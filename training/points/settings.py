"""Every hyperparameter of the points' network."""

from dataclasses import dataclass

from edgecore.common import checks

EXAMPLES_A_SITE = 1400
TRIALS_A_SITE = 450


@dataclass(frozen=True, kw_only=True)
class PointSettings:
    transitions: int = 2_500_000
    """About how many examples to learn from, in all rounds together."""

    rounds: int = 3
    """The first polls by the filter's own distributions. Each later one polls by the network that
    the last one gave, and tries polls for the action values."""

    seed: int = 0
    widths: tuple[int, ...] = (96, 64)
    passes: int = 21
    batch_size: int = 1024
    learning_rate: float = 3e-3
    weight_decay: float = 0.02

    sum_weight: float = 0.3
    """Of the error in the sum of a site's points, beside their own losses."""

    trial_batch_size: int = 256
    action_weight: float = 0.1
    """Of the Bellman loss, beside that of the distributions. With more, the shared layers learn
    the trials' noise by heart."""

    target_rate: float = 0.02
    """How far the target network follows in each step."""

    largest_loss: float = 300.0
    """Of one example. The usual one is about 3."""

    def __post_init__(self) -> None:
        for name in ("transitions", "rounds", "passes", "batch_size"):
            checks.whole(name, getattr(self, name), 1)
        checks.whole("seed", self.seed)
        for name in ("learning_rate", "largest_loss"):
            checks.number(name, getattr(self, name), strict=True)

    @property
    def sites(self) -> int:
        return max(self.transitions // EXAMPLES_A_SITE, 2 * self.rounds)
