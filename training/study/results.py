"""The study's numbers, as JSON and as Markdown."""

from collections.abc import Iterable, Mapping, Sequence

import msgspec
import numpy as np

from edgecore.common.checks import Floats
from edgecore.evaluation.costs import Estimate, cost, cost_ratio
from edgecore.evaluation.rollout import Trace
from edgecore.scenarios import Scenario
from edgecore.training.study.outcomes import Outcome

REFERENCE = "dqn"
PLANNER = "lookahead"

_PAPER_EPISODES = 10
_DRAWS = 1000


class Quartiles(msgspec.Struct, frozen=True):
    low: float
    median: float
    high: float
    median_of_ten: tuple[float, float]
    """Where the median of ten episodes, the paper's sample, falls 95 times in 100."""


class PolicyResult(msgspec.Struct, frozen=True):
    mse: Estimate
    """The cost: the engine's MSE, as a mean over all queries."""
    ratio: Estimate
    """That over the shipped `dqn`'s, on the same episodes."""
    squared_error: Estimate
    plug_in_error: Estimate
    plug_in_quartiles: Quartiles
    state_error: float
    state_quartiles: Quartiles
    client_mse: dict[str, float]
    ages: list[float]


class Results(msgspec.Struct, frozen=True, kw_only=True):
    version: int = 1
    episodes: int
    seed: int
    transitions: int
    """That each of the paper's networks learned from."""
    scenarios: dict[str, dict[str, PolicyResult]]


def mean_ages(trace: Trace, sensors: int) -> Floats:
    """Each sensor's slots since its last reading, or since the known start, at a slot's end."""
    slots = np.arange(trace.polls.shape[1])
    delivered = np.where(np.isnan(trace.readings[..., 0]), -1, trace.polls[..., 0])
    last_read = (
        np.maximum.accumulate(np.where(delivered == sensor, slots, -1), axis=1)
        for sensor in range(sensors)
    )
    return np.array([(slots - last).mean() for last in last_read])


def _quartiles(errors: Floats) -> Quartiles:
    by_episode = [episode[~np.isnan(episode)] for episode in errors]
    draws = np.random.default_rng(0).integers(len(errors), size=(_DRAWS, _PAPER_EPISODES))
    medians = [np.median(np.concatenate([by_episode[index] for index in draw])) for draw in draws]
    low, median, high = np.percentile(np.concatenate(by_episode), [25, 50, 75]).tolist()
    least, most = np.percentile(medians, [2.5, 97.5]).tolist()
    return Quartiles(low, median, high, (least, most))


def summarize(scenario: Scenario, outcomes: Mapping[str, Outcome]) -> dict[str, PolicyResult]:
    def result(outcome: Outcome) -> PolicyResult:
        trace = outcome.trace
        return PolicyResult(
            mse=cost(scenario, trace.mse),
            ratio=cost_ratio(scenario, trace, outcomes[REFERENCE].trace),
            squared_error=cost(scenario, trace.squared_error),
            plug_in_error=cost(scenario, outcome.plug_in_error),
            plug_in_quartiles=_quartiles(outcome.plug_in_error),
            state_error=float(trace.state_error.mean()),
            state_quartiles=_quartiles(trace.state_error),
            client_mse={
                client.name: float(np.nanmean(trace.mse[..., index]))
                for index, client in enumerate(scenario.clients)
            },
            ages=mean_ages(trace, len(scenario.model.sensors)).tolist(),
        )

    return {name: result(outcome) for name, outcome in outcomes.items()}


def with_margin(estimate: Estimate) -> str:
    return f"{estimate.value:.3f} ± {estimate.margin:.3f}"


def excess(ratio: Estimate) -> str:
    return f"{ratio.value - 1:+.1%} ± {ratio.margin:.1%}"


def verdict(policies: Mapping[str, PolicyResult]) -> str:
    """Whether `dqn` beats all of the paper's policies, each by more than its 95% margin."""
    ratios = {
        name: each.ratio for name, each in policies.items() if name not in (REFERENCE, PLANNER)
    }
    if unbeaten := [name for name, ratio in ratios.items() if not ratio.value - ratio.margin > 1]:
        return f"`{REFERENCE}` is not clearly better than `{'`, `'.join(unbeaten)}`."
    nearest = min(ratios, key=lambda name: ratios[name].value)
    return (
        f"`{REFERENCE}` beats all {len(ratios)} of the paper's policies. "
        f"The nearest is `{nearest}`, at {excess(ratios[nearest])}."
    )


def markdown_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    rule = ["---", *["---:"] * (len(headings) - 1)]
    return "\n".join(f"| {' | '.join(row)} |" for row in (headings, rule, *rows))


def cost_table(policies: Mapping[str, PolicyResult]) -> str:
    clients = list(policies[REFERENCE].client_mse)
    return markdown_table(
        ["policy", "cost", f"against `{REFERENCE}`", *clients, "squared error", "with plug-in"],
        (
            [
                f"`{name}`",
                with_margin(each.mse),
                "" if name == REFERENCE else excess(each.ratio),
                *(f"{mse:.2f}" for mse in each.client_mse.values()),
                *(
                    f"{error.value:.2f} ± {error.margin:.2f}"
                    for error in (each.squared_error, each.plug_in_error)
                ),
            ]
            for name, each in policies.items()
        ),
    )


def method(results: Results) -> str:
    return (
        f"Every policy played the same {results.episodes:,} episodes of seed {results.seed}, and "
        f"each `paper` network learned from {results.transitions:,} transitions. "
        "± is a 95% confidence interval over episodes, paired where two policies are compared."
    )


def markdown(results: Results) -> str:
    parts = ["# The study's results", method(results)]
    for name, policies in results.scenarios.items():
        parts += [f"## {name}", verdict(policies), cost_table(policies)]
        parts.append(f"![Costs in {name}](costs-{name}.png)")
    return "\n\n".join(parts) + "\n"
