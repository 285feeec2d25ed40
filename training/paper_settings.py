"""Every hyperparameter of the published recipe (Holm et al., 2023)."""

from dataclasses import dataclass

from edgecore.common import checks


@dataclass(frozen=True, kw_only=True)
class PaperSettings:
    """The defaults are the paper's, but for the temperatures, which it does not give."""

    transitions: int = 10_000
    """How many polls to learn from, with one update each: 100 episodes of 100 slots."""

    seed: int = 0

    discount: float = 0.9

    dropout: float = 0.1
    """After each of the two hidden layers."""

    memory: int = 10_000
    """How many of the latest transitions are kept for replay."""

    batch_size: int = 128

    target_period: int = 10
    """The updates between two copies of the weights into the target network."""

    learning_rate: float = 1e-4
    """Adam's."""

    first_temperature: float = 1.0

    last_temperature: float = 0.05
    """Of the softmax over Q-values. It falls geometrically from the first to the last."""

    report_episodes: int = 200
    """For the closing comparison of int8, float and the planner."""

    threads: int | None = None
    """Of the simulator, in that comparison. None is all cores."""

    def __post_init__(self) -> None:
        for name in ("transitions", "batch_size", "target_period", "report_episodes"):
            checks.whole(name, getattr(self, name), 1)
        checks.whole("memory", self.memory, self.batch_size)
        checks.whole("seed", self.seed)
        checks.number("discount", self.discount, 0, 1)
        checks.number("dropout", self.dropout, 0, 0.99)
        for name in ("learning_rate", "first_temperature", "last_temperature"):
            checks.number(name, getattr(self, name), strict=True)

    def temperature(self, transitions_done: int) -> float:
        fall = self.last_temperature / self.first_temperature
        return float(self.first_temperature * fall ** (transitions_done / self.transitions))
