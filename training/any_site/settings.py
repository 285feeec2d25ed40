"""Every hyperparameter of the network that serves any site."""

from dataclasses import dataclass

from edgecore.common import checks


@dataclass(frozen=True, kw_only=True)
class AnySiteSettings:
    transitions: int = 100_000
    """About how many decisions to learn from. Each gives a target for every listed device."""

    seed: int = 0

    trial_slots: int = 500
    """After a trial's warm-up."""

    decision_share: float = 0.4
    """Of a trial's decisions, whose futures are played. Neighbours have much the same ones."""

    horizon: int = 16
    """The slots of a future."""

    discount: float = 0.93

    state_weight: float = 0.1
    """Of the state's error at the horizon, which stands for the queries beyond it."""

    huber_delta: float = 0.3
    """In usual costs of a future. Beyond it an error counts less than its square."""

    width: int = 32
    passes: int = 6
    batch_size: int = 512
    learning_rate: float = 3e-3
    report_episodes: int = 16
    threads: int | None = None

    def __post_init__(self) -> None:
        for name in ("transitions", "horizon", "width", "passes", "batch_size", "report_episodes"):
            checks.whole(name, getattr(self, name), 1)
        checks.whole("trial_slots", self.trial_slots, 2 * self.horizon)
        checks.whole("seed", self.seed)
        for name in ("decision_share", "discount"):
            checks.number(name, getattr(self, name), 0, 1, strict=True)
        for name in ("learning_rate", "huber_delta"):
            checks.number(name, getattr(self, name), strict=True)
        checks.number("state_weight", self.state_weight)

    @property
    def trials(self) -> int:
        return max(round(self.transitions / (self.decision_share * self.trial_slots)), 2)


TUNING = AnySiteSettings(transitions=40_000, trial_slots=400, passes=3, learning_rate=5e-4)
"""For carrying the shipped network on, on one site."""
