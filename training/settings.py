"""Every hyperparameter of the default recipe."""

from dataclasses import dataclass

from edgecore.common import checks


@dataclass(frozen=True, kw_only=True)
class Settings:
    transitions: int = 1_500_000
    """How many slots to learn from."""

    seed: int = 0

    episodes_at_once: int = 128
    """Each round plays this many episodes, then learns from them once."""

    batch_size: int = 256

    width: int = 32
    """Of the two hidden layers that all sensors share."""

    learning_rate: float = 2e-3
    """Adam's, at the start. It falls to zero along a straight line."""

    discount: float = 0.95

    trace_decay: float = 0.6
    """The λ of the returns: 0 trusts the value estimate after one slot, 1 never does."""

    temperature: float = 0.1
    """Of the softmax over Q-values, in units of the planner's mean cost per slot."""

    munchausen: float = 0.95
    """How much of the last policy's preference each update keeps, which averages noise out."""

    planner_confidence: float = 8.0
    """The warm start: the first Q-values are temperature × this × the planner's score share."""

    validations: int = 4

    validation_episodes: int = 512

    report_episodes: int = 1000
    """For the closing comparison of int8, float and the planner."""

    threads: int | None = None
    """Of the simulator. None is all cores."""

    def __post_init__(self) -> None:
        for name in ("transitions", "episodes_at_once", "batch_size", "width", "validations"):
            checks.whole(name, getattr(self, name), 1)
        checks.whole("validation_episodes", self.validation_episodes, 1)
        checks.whole("report_episodes", self.report_episodes, 1)
        checks.whole("seed", self.seed)
        for name in ("discount", "trace_decay", "munchausen"):
            checks.number(name, getattr(self, name), 0, 1)
        for name in ("learning_rate", "temperature"):
            checks.number(name, getattr(self, name), strict=True)
