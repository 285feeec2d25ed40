"""`edgecore train`: an int8 policy for a scenario or a site."""

import logging
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from edgecore.cli.client_options import NO_CLIENT_FLAGS, ClientFlags
from edgecore.cli.log_options import NO_LOG_FLAGS, LogFlags
from edgecore.cli.output import JsonFlag, print_json, print_table, progress
from edgecore.cli.targets import load_target
from edgecore.errors import InputError

if TYPE_CHECKING:
    from edgecore import Scenario
    from edgecore.world import Recording


def _recording(scenario: "Scenario", logs: list[Path], reading: LogFlags) -> "Recording":
    from edgecore.durations import format_duration
    from edgecore.evaluation.replay import match_sensors
    from edgecore.evaluation.replay_baseline import usable
    from edgecore.world import Recording

    log = match_sensors(reading.read(logs), scenario)
    step = scenario.model.step
    if step is not None and abs(log.step - step) > 1e-6 * step:
        raise InputError(
            f"{log.source}: its step is {format_duration(log.step)} and the site's slot is "
            f"{format_duration(step)}: add --step {format_duration(step)}, or leave --log out"
        )
    return Recording(usable(log.values), log.start or 0.0)


def train(
    target: str,
    /,
    *,
    out: Path,
    log: Annotated[list[Path] | None, Parameter(json_list=False)] = None,
    transitions: int | None = None,
    seed: int = 0,
    json: JsonFlag = False,
    spending: ClientFlags = NO_CLIENT_FLAGS,
    reading: LogFlags = NO_LOG_FLAGS,
) -> None:
    """Train an int8 policy for a scenario or a site, and compare it with the planner.

    After an interruption, the same command carries on from its checkpoint.

    Example: edgecore train site/site.toml --out site/policy.tflite

    Parameters
    ----------
    target
        A built-in scenario, a scenario file or a site file.
    out
        The .tflite file to write.
    log
        Train on this recorded log, not in simulation. Repeat it for several files.
    transitions
        How many slots to learn from.
    seed
        Of the network's first weights and of the training episodes.
    """
    if out.suffix.lower() != ".tflite" or out.is_dir() or not out.parent.is_dir():
        raise InputError(f"--out {out}: name a .tflite file in a folder that exists")
    scenario = spending.apply(load_target(target))
    recording = _recording(scenario, log, reading) if log else None

    from edgecore.training.trainer import Settings
    from edgecore.training.trainer import train as run

    length = {} if transitions is None else {"transitions": transitions}
    logging.basicConfig(format="%(message)s")
    logging.getLogger("edgecore.training").setLevel(logging.INFO)
    with progress("training") as show:
        report = run(
            scenario, out, Settings(seed=seed, **length), recording=recording, progress=show
        )

    costs = {"int8": report.int8, "float": report.float32, "lookahead": report.planner}
    if json:
        print_json({"out": str(out), "cost": costs})
    else:
        print_table(["policy", "cost"], costs.items(), title=f"Wrote {out}. On held-out episodes:")
    if report.planner_is_better:
        print(
            f"warning: the planner is better, by {report.int8 / report.planner - 1:.1%}. "
            'Keep policy = "lookahead", or train with more --transitions',
            file=sys.stderr,
        )
