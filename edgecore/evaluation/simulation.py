"""Compares policies on the same simulated episodes."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from edgecore.common.checks import Floats
from edgecore.errors import InputError
from edgecore.evaluation.costs import cost, cost_ratio
from edgecore.evaluation.rollout import Trace, rollout
from edgecore.policies import PolicyLike, resolve_policy
from edgecore.scenarios import SCENARIOS, Scenario

__all__ = ["compare", "usual_policies"]

_MOST_GREEDY_BASELINES = 4


def usual_policies(scenario: Scenario) -> list[str]:
    """The baselines, the planner, and `dqn` if there is a runtime for it."""
    greedy = [f"greedy:{client.name}" for client in scenario.clients[:_MOST_GREEDY_BASELINES]]
    names = ["max-age", "round-robin", "random", *greedy, "lookahead"]
    try:
        resolve_policy("dqn", scenario.model, scenario.clients)
    except InputError as error:
        if scenario.name in SCENARIOS:
            warnings.warn(f"dqn is left out: {error}", stacklevel=2)
        return names
    return [*names, "dqn"]


def compare(
    scenario: Scenario,
    policies: Sequence[PolicyLike],
    *,
    episodes: int,
    seed: int = 0,
    threads: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> dict[str, dict[str, Any]]:
    """Each policy's figures, as `edgecore simulate --json` prints them.

    `ratio` is its cost over that of the first policy. A function goes by its `__name__`.
    """
    # A misspelt last name should not have to wait for the others' episodes.
    resolved = [resolve_policy(name, scenario.model, scenario.clients) for name in policies]
    names = [
        given if isinstance(given, str) else policy.name
        for given, policy in zip(policies, resolved, strict=True)
    ]
    for name, given in zip(names, policies, strict=True):
        if not isinstance(given, str) and names.count(name) > 1:
            raise InputError(f"two policies are called {name!r}: give each its own `__name__`")
    figures: dict[str, dict[str, Any]] = {}
    baseline = None

    def report(share: float) -> None:
        if progress:
            progress((len(figures) + share) / len(policies))

    for name, policy in zip(names, resolved, strict=True):
        trace = rollout(
            scenario, policy, episodes=episodes, seed=seed, threads=threads, progress=report
        )
        if not trace.asked.any():
            raise InputError(f"no client asks within {scenario.slots} slots: simulate more slots")
        baseline = baseline or trace
        figures[name] = _figures(scenario, trace, baseline)
    return figures


def _mean_of_known(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if known.size else np.nan


def _figures(scenario: Scenario, trace: Trace, baseline: Trace) -> dict[str, Any]:
    figures: dict[str, Any] = {}
    for name, estimate in (
        ("mse", cost(scenario, trace.mse)),
        ("squared_error", cost(scenario, trace.squared_error)),
        ("ratio", cost_ratio(scenario, trace, baseline)),
    ):
        figures |= {name: estimate.value, f"{name}_margin": estimate.margin}
    polled = trace.polls[trace.polls >= 0]
    slots = trace.state_error.size
    return figures | {
        "coverage": _mean_of_known(trace.covered),
        "state_error": _mean_of_known(trace.state_error),
        "polls_per_slot": len(polled) / slots,
        "cost_per_slot": float(scenario.costs[polled].sum() / slots),
        "clients": {
            client.name: {
                "queries": int(np.count_nonzero(~np.isnan(trace.mse[..., index]))),
                "mse": _mean_of_known(trace.mse[..., index]),
                "squared_error": _mean_of_known(trace.squared_error[..., index]),
                "coverage": _mean_of_known(trace.covered[..., index]),
                "half_width": _mean_of_known(trace.high[..., index] - trace.low[..., index]) / 2,
            }
            for index, client in enumerate(scenario.clients)
        },
    }
