"""What a training run closes with."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Report:
    """The mean cost of a query under each policy, on the same held-out episodes."""

    int8: float
    float32: float
    planner: float

    @property
    def planner_is_better(self) -> bool:
        return self.planner < self.int8
