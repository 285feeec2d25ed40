"""Trains the paper's agents, plays every policy, and writes the figures and the numbers."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path

import msgspec

from edgecore.common import checks
from edgecore.common.files import write_atomically
from edgecore.errors import unknown_name
from edgecore.policies import resolve_policy
from edgecore.scenarios import SCENARIOS, Scenario, load_scenario
from edgecore.training.paper_settings import PaperSettings
from edgecore.training.side_by_side import Job, train_all
from edgecore.training.study import figures
from edgecore.training.study.findings import BySeed, judge
from edgecore.training.study.outcomes import LARGEST_VARIANCE, Outcome, joined, kept_or_played
from edgecore.training.study.results import (
    PLANNER,
    REFERENCE,
    PolicyResult,
    Results,
    markdown,
    summarize,
)

__all__ = ["Plan", "Results", "run_study"]

_DISCOUNTS = (0.0, 0.9)
_MOST_SEEDS = 100

Report = Callable[[float], None]
Stage = Callable[[str], AbstractContextManager[Report]]


@dataclass(frozen=True, kw_only=True)
class Plan:
    scenarios: tuple[str, ...] = tuple(SCENARIOS)

    episodes: int = 1000

    transitions: int = PaperSettings.transitions
    """That each of the paper's networks learns from."""

    seed: int = 2023
    """Of the episodes and of those networks, whose training plays other episodes."""

    seeds: int = 3
    """How many times each network is trained: with `seed`, `seed` + 1, and so on."""

    def __post_init__(self) -> None:
        for name in self.scenarios:
            if name not in SCENARIOS:
                raise unknown_name("scenario", name, SCENARIOS)
        checks.whole("episodes", self.episodes, 2)
        checks.whole("transitions", self.transitions, 1)
        checks.whole("seed", self.seed)
        checks.whole("seeds", self.seeds, 1, _MOST_SEEDS)


def _unreported(label: str) -> AbstractContextManager[Report]:
    return nullcontext(lambda share: None)


def run_study(
    out: Path,
    plan: Plan | None = None,
    *,
    workers: int | None = None,
    cluster: str | None = None,
    stage: Stage = _unreported,
) -> Results:
    """Writes everything into `out`, reusing the training and the episodes that it finds there.

    `stage(label)` opens each long step, and yields a function that takes the share done.
    """
    plan = plan or Plan()
    scenarios = [load_scenario(name) for name in dict.fromkeys(plan.scenarios)]
    for scenario in scenarios:  # a missing runtime should not have to wait for the training
        resolve_policy(REFERENCE, scenario.model, scenario.clients)
    agents = {
        scenario.name: [paper_agents(scenario, plan, out, index) for index in range(plan.seeds)]
        for scenario in scenarios
    }
    for folder in ("policies", "episodes"):
        (out / folder).mkdir(parents=True, exist_ok=True)
    with stage("training the paper's agents") as report:
        jobs = [job for seeds in agents.values() for each in seeds for job in each.values()]
        train_all(jobs, workers=workers, cluster=cluster, progress=report)

    found, played = {}, {}
    for scenario in scenarios:
        with stage(f"playing {scenario.name}") as report:
            played[scenario.name] = _play_all(scenario, agents[scenario.name], plan, out, report)
        found[scenario.name] = summarize(scenario, played[scenario.name])
        outcomes = {name: joined(seeds) for name, seeds in played[scenario.name].items()}
        for name, picture in _pictures(scenario, outcomes, found[scenario.name]):
            write_atomically(out / f"{name}.png", picture)
    for discount in _DISCOUNTS:
        write_atomically(out / f"two-sensors-{discount:g}.png", figures.two_sensor_maps(discount))

    results = Results(
        episodes=plan.episodes,
        seed=plan.seed,
        transitions=plan.transitions,
        scenarios=found,
        seeds=plan.seeds,
        findings=judge({each.name: each for each in scenarios}, played, plan.seeds),
    )
    write_atomically(out / "results.json", msgspec.json.format(msgspec.json.encode(results)))
    write_atomically(out / "results.md", markdown(results).encode())
    return results


def paper_agents(scenario: Scenario, plan: Plan, out: Path, index: int = 0) -> dict[str, Job]:
    """One for each client, with the others' weights at zero, and one for all of them.

    `index` says which of the plan's training seeds they have.
    """
    goals = {
        f"paper:{only.name}": scenario.replace(
            clients=[each if each is only else each.replace(weight=0) for each in scenario.clients]
        )
        for only in scenario.clients
    }
    settings = PaperSettings(transitions=plan.transitions, seed=plan.seed + index)
    ending = f"-seed{settings.seed}.tflite" if index else ".tflite"
    return {
        name: Job(goal, out / "policies" / f"{_stem(scenario, name)}{ending}", settings)
        for name, goal in (goals | {"paper": scenario}).items()
    }


def _stem(scenario: Scenario, policy: str) -> str:
    return f"{scenario.name}-{policy.replace(':', '-')}"


def _play_all(
    scenario: Scenario, agents: Sequence[Mapping[str, Job]], plan: Plan, out: Path, report: Report
) -> BySeed:
    def untrained(*names: str) -> list[tuple[str, str, str]]:
        return [(name, name, _stem(scenario, name)) for name in names]

    greedy = (f"greedy:{client.name}" for client in scenario.clients)
    runs = [
        *untrained("max-age", LARGEST_VARIANCE, *greedy),
        *((name, str(job.out), job.out.stem) for jobs in agents for name, job in jobs.items()),
        *untrained(PLANNER, REFERENCE),
    ]
    outcomes: dict[str, list[Outcome]] = {}

    def progress(share: float) -> None:
        report((sum(map(len, outcomes.values())) + share) / len(runs))

    for name, policy, stem in runs:
        path = out / "episodes" / f"{stem}.npz"
        outcome = kept_or_played(path, scenario, policy, plan.episodes, plan.seed, progress)
        outcomes.setdefault(name, []).append(outcome)
    return outcomes


def _pictures(
    scenario: Scenario, outcomes: Mapping[str, Outcome], results: Mapping[str, PolicyResult]
) -> Iterator[tuple[str, bytes]]:
    yield f"costs-{scenario.name}", figures.costs(scenario, outcomes)
    if scenario.name == "periodic":
        yield "polls-by-value", figures.polls_by_value(outcomes)
        yield "polls-by-sensor", figures.polls_by_sensor(outcomes, len(scenario.model.sensors))
        yield "ages", figures.ages(results)
        yield "state-against-cost", figures.state_against_cost(outcomes, results)
