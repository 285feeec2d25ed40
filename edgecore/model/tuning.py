"""The guards and planner settings that travel with a model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from edgecore.common import checks


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """The defaults trust the model completely. `edgecore fit` chooses these for a real site."""

    age_cap: int = 0
    """A sensor not polled for this many slots is polled next, whatever the policy. 0 is off."""

    age_grace: int = 0
    """The age cap is this much longer in a slot where a periodic client asks."""

    longest_rest: int = 0
    """After k lost polls in a row a sensor rests for 2^k slots, up to this many. 0 is off."""

    decay: float = 0.5
    """The planner's discount for each slot of waiting."""

    state_weight: float = 0.3
    """The planner's reward for reducing the state's variance, relative to the queries' own."""

    outlier_gate: float = 0.0
    """A reading this many sigmas off is held back, and believed if a new poll agrees. 0 is off."""

    adaptation: float = 0.0
    """The rate at which intervals widen when the innovations grow. 0 is off."""

    least_noise: float = 0.0
    """Above 0, `adaptation` scales the process noise and not the intervals, down to this share."""

    plug_in: float = 0.0
    """0 gives minimum-MSE answers, 1 gives the query applied to the estimated quantities."""

    interval_scale: Mapping[str, float] = field(default_factory=dict, hash=False)
    """A factor on the interval's half-widths, by kind of query."""

    def __post_init__(self) -> None:
        checks.whole("age_cap", self.age_cap)
        checks.whole("age_grace", self.age_grace)
        checks.whole("longest_rest", self.longest_rest)
        checks.number("decay", self.decay, 0, 1, strict=True)
        checks.number("state_weight", self.state_weight)
        checks.number("outlier_gate", self.outlier_gate)
        checks.number("adaptation", self.adaptation, 0, 1)
        checks.number("least_noise", self.least_noise, 0, 1)
        checks.number("plug_in", self.plug_in, 0, 1)
        for kind, scale in self.interval_scale.items():
            checks.number(f"interval_scale[{kind!r}]", scale, strict=True)


def learned_tuning(round_slots: float) -> Tuning:
    """For a learned model, on a site where polling every device once takes so many slots.

    The age cap is what finds out a sensor that the planner has wrongly left alone. The gate is
    wide, since such a model allows for jumps by itself.
    """
    slots = min(round_slots, 2.0**24)
    round_ = math.ceil(slots)
    return Tuning(
        age_cap=2 * round_ + 6, age_grace=round_, longest_rest=round_, decay=0.7, outlier_gate=60
    )
