"""The cost of a policy: its MSE, weighted by client and averaged over all queries."""

import math
from dataclasses import dataclass

import numpy as np

from edgecore.common.checks import Floats
from edgecore.evaluation.rollout import Trace
from edgecore.scenarios import Scenario

__all__ = ["Estimate", "cost", "cost_ratio"]

_SIGMAS = 1.96


@dataclass(frozen=True)
class Estimate:
    value: float
    margin: float
    """The half-width of its 95% confidence interval, over episodes. NaN for one episode."""


def _totals(scenario: Scenario, errors: Floats) -> tuple[Floats, Floats]:
    """Each episode's weighted error, and its number of queries."""
    weights = np.array([client.weight for client in scenario.clients])
    return np.nansum(errors * weights, axis=(1, 2)), np.isfinite(errors).sum(axis=(1, 2))


def _ratio(tops: Floats, bottoms: Floats) -> Estimate:
    if bottoms.sum() == 0:
        return Estimate(math.nan, math.nan)
    value = float(tops.sum() / bottoms.sum())
    if len(tops) < 2:
        return Estimate(value, math.nan)
    spread = np.std(tops - value * bottoms, ddof=1) / math.sqrt(len(tops)) / bottoms.mean()
    return Estimate(value, _SIGMAS * float(spread))


def cost(scenario: Scenario, errors: Floats) -> Estimate:
    """The mean of a trace's `mse` or `squared_error`."""
    return _ratio(*_totals(scenario, errors))


def cost_ratio(scenario: Scenario, trace: Trace, other: Trace, measure: str = "mse") -> Estimate:
    """One policy's cost over another's on the same episodes, whose shared luck cancels."""
    tops, bottoms = (_totals(scenario, getattr(each, measure))[0] for each in (trace, other))
    return _ratio(tops, bottoms)
