"""The study's numbers, as JSON and as Markdown."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np

from edgecore.common.checks import Floats
from edgecore.errors import InputError
from edgecore.evaluation.costs import Estimate, cost, cost_ratio
from edgecore.model.model_file import check_version
from edgecore.scenarios import Scenario
from edgecore.training.study.outcomes import LARGEST_VARIANCE, Outcome, joined, mean_ages

VERSION = 2  # version 1 had one training seed, and no findings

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
    """For a policy that is trained here, each figure is over all of its training seeds."""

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
    mse_by_seed: list[float] = []
    plug_in_error_by_seed: list[float] = []


class Evidence(msgspec.Struct, frozen=True):
    figures: list[float]
    """One for each training seed."""
    seeds_that_agree: int
    reproduced: bool
    """Whether all of them do."""


class Finding(msgspec.Struct, frozen=True):
    scenario: str
    claim: str
    figure: str
    low: float | None
    high: float | None
    """A figure between these bears the claim out."""
    evidence: Evidence
    plug_in_evidence: Evidence | None
    """None where the kind of answer makes no difference."""


class Results(msgspec.Struct, frozen=True, kw_only=True):
    version: int = VERSION
    episodes: int
    seed: int
    transitions: int
    """That each of the paper's networks learned from."""
    scenarios: dict[str, dict[str, PolicyResult]]
    seeds: int = 1
    """How many times each was trained: with `seed`, `seed` + 1, and so on."""
    findings: list[Finding] = []


def _quartiles(errors: Floats) -> Quartiles:
    by_episode = [episode[~np.isnan(episode)] for episode in errors]
    draws = np.random.default_rng(0).integers(len(errors), size=(_DRAWS, _PAPER_EPISODES))
    medians = [np.median(np.concatenate([by_episode[index] for index in draw])) for draw in draws]
    low, median, high = np.percentile(np.concatenate(by_episode), [25, 50, 75]).tolist()
    least, most = np.percentile(medians, [2.5, 97.5]).tolist()
    return Quartiles(low, median, high, (least, most))


def summarize(
    scenario: Scenario, outcomes: Mapping[str, Outcome | Sequence[Outcome]]
) -> dict[str, PolicyResult]:
    """A policy that is trained here has an outcome for each seed, all on the same episodes."""
    listed = {name: [o] if isinstance(o, Outcome) else o for name, o in outcomes.items()}
    reference = listed[REFERENCE][0].trace

    def result(seeds: Sequence[Outcome]) -> PolicyResult:
        # The seeds share their episodes, so a margin comes from each episode's mean over them.
        mse = np.mean([each.trace.mse for each in seeds], axis=0)
        pooled = joined(seeds)
        return PolicyResult(
            mse=cost(scenario, mse),
            ratio=cost_ratio(scenario, replace(seeds[0].trace, mse=mse), reference),
            squared_error=cost(scenario, np.mean([o.trace.squared_error for o in seeds], axis=0)),
            plug_in_error=cost(scenario, np.mean([o.plug_in_error for o in seeds], axis=0)),
            plug_in_quartiles=_quartiles(pooled.plug_in_error),
            state_error=float(pooled.trace.state_error.mean()),
            state_quartiles=_quartiles(pooled.trace.state_error),
            client_mse={
                client.name: float(np.nanmean(mse[..., index]))
                for index, client in enumerate(scenario.clients)
            },
            ages=mean_ages(pooled.trace, len(scenario.model.sensors)).tolist(),
            mse_by_seed=[cost(scenario, each.trace.mse).value for each in seeds],
            plug_in_error_by_seed=[cost(scenario, each.plug_in_error).value for each in seeds],
        )

    return {name: result(seeds) for name, seeds in listed.items()}


def read_results(path: Path) -> Results:
    """A results.json of this version or an earlier one."""
    try:
        stored = path.read_bytes()
        check_version(msgspec.json.decode(stored, type=dict).get("version"), VERSION)
        return msgspec.json.decode(stored, type=Results)
    except (OSError, msgspec.DecodeError, InputError) as error:
        raise InputError(f"{path}: cannot read the study's results: {error}") from None


def with_spread(figures: Sequence[float], form: str, sign: str = "") -> str:
    """The mean over training seeds, and their standard deviation if they differ."""
    mean = f"{np.mean(figures):{sign}{form}}"
    return f"{mean} ± {np.std(figures, ddof=1):{form}}" if np.ptp(figures) > 0 else mean


def with_margin(estimate: Estimate) -> str:
    return f"{estimate.value:.3f} ± {estimate.margin:.3f}"


def excess(ratio: Estimate) -> str:
    return f"{ratio.value - 1:+.1%} ± {ratio.margin:.1%}"


def verdict(policies: Mapping[str, PolicyResult]) -> str:
    """Whether `dqn` beats all of the paper's policies, each by more than its 95% margin."""
    ours = REFERENCE, PLANNER, LARGEST_VARIANCE
    ratios = {name: each.ratio for name, each in policies.items() if name not in ours}
    if unbeaten := [name for name, ratio in ratios.items() if not ratio.value - ratio.margin > 1]:
        return f"`{REFERENCE}` is not clearly better than `{'`, `'.join(unbeaten)}`."
    nearest = min(ratios, key=lambda name: ratios[name].value)
    return (
        f"`{REFERENCE}` beats all {len(ratios)} of the paper's policies. "
        f"The nearest is `{nearest}`, at {excess(ratios[nearest])}."
    )


def markdown_table(headings: Sequence[str], rows: Iterable[Sequence[str]], words: int = 1) -> str:
    """The first `words` columns are set to the left."""
    rule = [*["---"] * words, *["---:"] * (len(headings) - words)]
    return "\n".join(f"| {' | '.join(row)} |" for row in (headings, rule, *rows))


def cost_table(policies: Mapping[str, PolicyResult]) -> str:
    clients = list(policies[REFERENCE].client_mse)
    return markdown_table(
        [
            "policy",
            "cost",
            f"against `{REFERENCE}`",
            *clients,
            "squared error",
            "with plug-in",
            "cost by seed",
        ],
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
                ", ".join(f"{mse:.3f}" for mse in each.mse_by_seed if len(each.mse_by_seed) > 1),
            ]
            for name, each in policies.items()
        ),
    )


def _needs(finding: Finding) -> str:
    if finding.low is None:
        return f"below {finding.high:.0%}"
    if finding.high is None:
        return f"above {finding.low:.0%}"
    return f"{finding.low:.0%} to {finding.high:.0%}"


def _marked(evidence: Evidence) -> str:
    figure = with_spread(evidence.figures, ".1%", "+")
    if evidence.reproduced:
        return f"**yes**: {figure}"
    agree = f" ({evidence.seeds_that_agree} of {len(evidence.figures)} seeds)"
    return f"**no**: {figure}{agree if evidence.seeds_that_agree else ''}"


def findings_tables(findings: Sequence[Finding]) -> str:
    """One for the costs in each scenario, and one for the polls."""
    groups: dict[str, list[list[str]]] = {}
    for each in findings:
        title = f"{'Costs' if each.plug_in_evidence else 'Polls'} in `{each.scenario}`"
        marks = [_marked(e) for e in (each.evidence, each.plug_in_evidence) if e]
        groups.setdefault(title, []).append([each.claim, each.figure, _needs(each), *marks])
    headings = ["the paper finds", "our figure", "must be", "reproduced", "with plug-in answers"]
    return "\n\n".join(
        f"### {title}\n\n{markdown_table(headings[: len(rows[0])], rows, words=2)}"
        for title, rows in groups.items()
    )


def method(results: Results) -> str:
    seeds = "once" if results.seeds == 1 else f"with {results.seeds} seeds"
    return (
        f"Every policy played the same {results.episodes:,} episodes of seed {results.seed}. Each "
        f"`paper` network was trained {seeds}, on {results.transitions:,} transitions."
    )


def markdown(results: Results) -> str:
    margins = (
        "A policy's figures are over all of its seeds. ± is a 95% confidence interval over "
        "episodes, paired where two policies are compared."
    )
    parts = ["# The study's results", f"{method(results)} {margins}"]
    for name, policies in results.scenarios.items():
        parts += [f"## {name}", verdict(policies), cost_table(policies)]
        parts.append(f"![Costs in {name}](costs-{name}.png)")
    if results.findings:
        rule = (
            "A finding is reproduced if it holds on every training seed. Here ± is the standard "
            "deviation over seeds."
        )
        parts += ["## The paper's findings", rule, findings_tables(results.findings)]
    return "\n\n".join(parts) + "\n"
