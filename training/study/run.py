"""Trains the paper's agents, plays every policy, and writes the figures and the numbers."""

from collections.abc import Callable, Iterator, Mapping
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
from edgecore.training.study.outcomes import Outcome, kept_or_played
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

    def __post_init__(self) -> None:
        for name in self.scenarios:
            if name not in SCENARIOS:
                raise unknown_name("scenario", name, SCENARIOS)
        checks.whole("episodes", self.episodes, 2)
        checks.whole("transitions", self.transitions, 1)
        checks.whole("seed", self.seed)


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
    agents = {scenario.name: paper_agents(scenario, plan, out) for scenario in scenarios}
    for folder in ("policies", "episodes"):
        (out / folder).mkdir(parents=True, exist_ok=True)
    with stage("training the paper's agents") as report:
        jobs = [job for each in agents.values() for job in each.values()]
        train_all(jobs, workers=workers, cluster=cluster, progress=report)

    found = {}
    for scenario in scenarios:
        with stage(f"playing {scenario.name}") as report:
            outcomes = _play_all(scenario, agents[scenario.name], plan, out, report)
        found[scenario.name] = summarize(scenario, outcomes)
        for name, picture in _pictures(scenario, outcomes, found[scenario.name]):
            write_atomically(out / f"{name}.png", picture)
    for discount in _DISCOUNTS:
        write_atomically(out / f"two-sensors-{discount:g}.png", figures.two_sensor_maps(discount))

    results = Results(
        episodes=plan.episodes, seed=plan.seed, transitions=plan.transitions, scenarios=found
    )
    write_atomically(out / "results.json", msgspec.json.format(msgspec.json.encode(results)))
    write_atomically(out / "results.md", markdown(results).encode())
    return results


def _file_name(scenario: Scenario, policy: str, suffix: str) -> str:
    return f"{scenario.name}-{policy.replace(':', '-')}{suffix}"


def paper_agents(scenario: Scenario, plan: Plan, out: Path) -> dict[str, Job]:
    """One for each client, with the others' weights at zero, and one for all of them."""
    goals = {
        f"paper:{only.name}": scenario.replace(
            clients=[each if each is only else each.replace(weight=0) for each in scenario.clients]
        )
        for only in scenario.clients
    }
    settings = PaperSettings(transitions=plan.transitions, seed=plan.seed)
    return {
        name: Job(goal, out / "policies" / _file_name(scenario, name, ".tflite"), settings)
        for name, goal in (goals | {"paper": scenario}).items()
    }


def _play_all(
    scenario: Scenario, agents: Mapping[str, Job], plan: Plan, out: Path, report: Report
) -> dict[str, Outcome]:
    greedy = [f"greedy:{client.name}" for client in scenario.clients]
    names = ["max-age", *greedy, *agents, PLANNER, REFERENCE]
    outcomes: dict[str, Outcome] = {}
    for name in names:
        outcomes[name] = kept_or_played(
            out / "episodes" / _file_name(scenario, name, ".npz"),
            scenario,
            str(agents[name].out) if name in agents else name,
            plan.episodes,
            plan.seed,
            lambda share: report((len(outcomes) + share) / len(names)),
        )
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
