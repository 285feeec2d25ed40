"""Fits the engine's slots and polls to the time that the link's requests take."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

SHORTEST_SLOT = 0.05  # seconds
LEAST_COST = 0.01  # seconds; a quick device is not kept busy for the sake of it
SURPLUS = 1.25  # the allowance over the link's time, so that the link does not run dry
DRIFT = 1.5  # the factor by which the link's speed may change before the engine is told


@dataclass(frozen=True)
class Pace:
    """A slot lasts about a request. A poll costs its seconds, and a slot allows its own."""

    slot: float
    costs: tuple[float, ...]

    @classmethod
    def of(cls, seconds: Sequence[float], slot: float | None) -> "Pace":
        """The present `slot` stays if it can, since another starts the engine's model anew."""
        costs = tuple(max(each, LEAST_COST) for each in seconds)
        octaves = max(math.log2(statistics.median(costs) / SHORTEST_SLOT), 0.0)
        if slot is None or abs(math.log2(slot / SHORTEST_SLOT) - octaves) > 1.5:
            slot = SHORTEST_SLOT * 2.0 ** math.floor(octaves)
        return cls(slot, costs)

    @property
    def polls_per_slot(self) -> float:
        return SURPLUS * self.slot

    @cached_property
    def delay(self) -> float:
        """The seconds from a plan to its reply: for the request in flight, and for its own."""
        return 2 * statistics.median(self.costs)

    def round_of(self, seconds: Sequence[float]) -> float:
        """The time in which requests of these lengths can all be planned and read."""
        return sum(max(each, LEAST_COST) for each in seconds) + 2 * self.slot

    def differs_from(self, other: "Pace") -> bool:
        change = self.round_of(self.costs) / other.round_of(other.costs)
        return self.slot != other.slot or not 1 / DRIFT < change < DRIFT
