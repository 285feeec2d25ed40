"""`edgecore train`: int8 policies for scenarios or sites."""

import dataclasses
import logging
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Parameter

from edgecore.cli.client_options import NO_CLIENT_FLAGS, ClientFlags
from edgecore.cli.log_options import NO_LOG_FLAGS, LogFlags
from edgecore.cli.output import JsonFlag, print_json, print_table, progress
from edgecore.cli.targets import load_target
from edgecore.common import checks
from edgecore.errors import InputError

if TYPE_CHECKING:
    from edgecore import Scenario
    from edgecore.logs import Log
    from edgecore.scenarios.world import Recording
    from edgecore.training.any_site.settings import AnySiteSettings
    from edgecore.training.jobs import Costs, Job
    from edgecore.training.paper_settings import PaperSettings
    from edgecore.training.settings import Settings

_ANY_SITE = "any"
_POINTS = "points"


def _recording(scenario: "Scenario", logs: list[Path], reading: LogFlags) -> "Recording":
    from edgecore.common.durations import format_duration
    from edgecore.evaluation.replay import match_sensors
    from edgecore.scenarios.world import Recording, usable

    log = match_sensors(reading.read(logs), scenario)
    step = scenario.model.step
    if step is not None and abs(log.step - step) > 1e-6 * step:
        raise InputError(
            f"{log.source}: its step is {format_duration(log.step)} and the site's slot is "
            f"{format_duration(step)}: add --step {format_duration(step)}, or leave --log out"
        )
    return Recording(usable(log.values), log.start or 0.0)


def train(
    *targets: str,
    out: Path,
    recipe: Literal["default", "scratch", "paper"] = "default",
    log: Annotated[list[Path] | None, Parameter(json_list=False)] = None,
    transitions: int | None = None,
    seed: int = 0,
    seeds: int = 1,
    workers: int | None = None,
    cluster: str | None = None,
    json: JsonFlag = False,
    spending: ClientFlags = NO_CLIENT_FLAGS,
    reading: LogFlags = NO_LOG_FLAGS,
) -> None:
    """Train an int8 policy for a scenario or a site, and compare it with the planner.

    After an interruption, the same command carries on from its checkpoint.

    Example: edgecore train site/site.toml --out site/policy.tflite

    Side by side: edgecore train periodic mixed --seeds 3 --out policies

    Parameters
    ----------
    targets
        Built-in scenarios, scenario files or site files. `any` rebuilds the network for any site,
        and `points` the one that corrects the filter.
    out
        The .tflite file to write, or a folder for one NAME-seedN.tflite per target and seed.
    recipe
        default tunes the shipped network to a site. scratch trains one for just these sensors and
        clients, as default does for a built-in scenario. paper is the DQN as published.
    log
        Train on this recorded log, not in simulation. Repeat it for several files. With `any` or
        `points`, each is a site of its own, beside the made-up ones.
    transitions
        How many slots to learn from.
    seed
        Of the network's first weights and of the training episodes.
    seeds
        Train each target this many times, with seeds that count up from --seed.
    workers
        How many local processes train side by side. Left out: one per core.
    cluster
        Train on the Dask cluster whose scheduler is at this address.
    """
    one_file = _check_out(out, len(targets) * checks.whole("--seeds", seeds, 1))

    from edgecore.training.jobs import Job
    from edgecore.training.side_by_side import train_all

    changes = {} if transitions is None else {"transitions": transitions}
    if targets in ((_ANY_SITE,), (_POINTS,)) and one_file:
        logs = [reading.read([path]) for path in log or ()]
        rebuild = _train_points if targets == (_POINTS,) else _train_for_any_site
        rebuild(out, changes | {"seed": seed}, logs, workers, cluster, json)
        return
    jobs = []
    for name, target in _named(targets).items():
        scenario = spending.apply(load_target(target)[1].without_increases())
        recording = _recording(scenario, log, reading) if log else None
        for number in range(seed, seed + seeds):
            path = out if one_file else out / f"{name}-seed{number}.tflite"
            settings = _settings(recipe, target, changes | {"seed": number})
            jobs.append(Job(scenario, path, settings, recording))

    jobs[0].out.parent.mkdir(parents=True, exist_ok=True)
    logging.basicConfig(format="%(message)s")
    logging.getLogger("edgecore.training").setLevel(logging.INFO)
    with progress("training") as show:
        if one_file and cluster is None:
            results = [jobs[0].run(show)]
        else:
            results = train_all(jobs, workers=workers, cluster=cluster, progress=show)

    if one_file:
        _print_one(jobs[0], results[0], json)
    else:
        _print_many(out, list(zip(jobs, results, strict=True)), json)
    for job, costs in zip(jobs, results, strict=True):
        if costs.planner < costs.int8:
            print(
                f"warning: the planner is better{'' if one_file else f' than {job.out.name}'}, "
                f"by {costs.int8 / costs.planner - 1:.1%}. "
                'Keep policy = "lookahead", or train with more --transitions',
                file=sys.stderr,
            )


def _settings(
    recipe: str, target: str, changes: dict[str, Any]
) -> "Settings | PaperSettings | AnySiteSettings":
    from edgecore.scenarios import SCENARIOS
    from edgecore.training.any_site.settings import TUNING
    from edgecore.training.paper_settings import PaperSettings
    from edgecore.training.settings import Settings

    if recipe == "paper":
        return PaperSettings(**changes)
    if recipe == "scratch" or target in SCENARIOS:
        return Settings(**changes)
    return dataclasses.replace(TUNING, **changes)


def _train_for_any_site(
    out: Path,
    changes: dict[str, Any],
    logs: "list[Log]",
    workers: int | None,
    cluster: str | None,
    as_json: bool,
) -> None:
    from edgecore.training.any_site import trainer
    from edgecore.training.any_site.settings import AnySiteSettings

    settings = AnySiteSettings(**changes)
    with progress("playing sites") as show:
        gain = trainer.train(out, settings, logs, workers=workers, cluster=cluster, progress=show)
    if as_json:
        print_json({"out": str(out), "seed": settings.seed, "gain": gain})
    else:
        print(f"Wrote {out}. A held-out decision saves {gain:.2%} of the planner's error after it.")


def _train_points(
    out: Path,
    changes: dict[str, Any],
    logs: "list[Log]",
    workers: int | None,
    cluster: str | None,
    as_json: bool,
) -> None:
    from edgecore.training.points import trainer
    from edgecore.training.points.settings import PointSettings

    settings = PointSettings(**changes)
    with progress("playing sites") as show:
        loss = trainer.train(out, settings, logs, workers=workers, cluster=cluster, progress=show)
    if as_json:
        print_json({"out": str(out), "seed": settings.seed, "loss": loss})
    else:
        print(f"Wrote {out}. On held-out sites its loss is {loss:.1%} of the last readings'.")


def _check_out(out: Path, runs: int) -> bool:
    """Whether `out` is one policy file, and not a folder of them."""
    if not runs:
        raise InputError("name a scenario or a site file, as in: edgecore train periodic --out …")
    one_file = out.suffix.lower() == ".tflite"
    if one_file and runs > 1:
        raise InputError(f"--out {out}: {runs} policies need a folder, not one .tflite file")
    if one_file and (out.is_dir() or not out.parent.is_dir()):
        raise InputError(f"--out {out}: name a .tflite file in a folder that exists")
    if not one_file and not out.is_dir() and (out.exists() or (out.suffix and runs == 1)):
        raise InputError(f"--out {out}: name a .tflite file, or a folder")
    return one_file


def _named(targets: tuple[str, ...]) -> dict[str, str]:
    """The targets by a name for their files. A site.toml goes by its folder's."""
    named: dict[str, str] = {}
    for target in targets:
        path = Path(target).absolute()
        stem = name = path.parent.name if path.name == "site.toml" else path.stem
        copies = 1
        while name in named:
            copies += 1
            name = f"{stem}-{copies}"
        named[name] = target
    return named


def _summary(job: "Job", costs: "Costs") -> dict[str, Any]:
    cost = {"int8": costs.int8, "float": costs.float32, "lookahead": costs.planner}
    return {"out": str(job.out), "seed": job.settings.seed, "cost": cost}


def _print_one(job: "Job", costs: "Costs", as_json: bool) -> None:
    summary = _summary(job, costs)
    if as_json:
        print_json(summary)
    else:
        title = f"Wrote {job.out}. On held-out episodes:"
        print_table(["policy", "cost"], summary["cost"].items(), title=title)


def _print_many(out: Path, runs: "list[tuple[Job, Costs]]", as_json: bool) -> None:
    if as_json:
        print_json({"out": str(out), "runs": [_summary(*run) for run in runs]})
        return
    print_table(
        ["file", "int8", "float", "lookahead", "int8 / lookahead"],
        (
            (job.out.name, each.int8, each.float32, each.planner, each.int8 / each.planner)
            for job, each in runs
        ),
        title=f"Wrote {len(runs)} policies to {out}. On each seed's held-out episodes:",
    )
