"""`edgecore study`: the published study's figures and numbers."""

import logging
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from edgecore.cli.output import JsonFlag, print_json, print_table, printable, progress
from edgecore.errors import InputError

_QUICK = {"episodes": 100, "transitions": 2000, "seeds": 1}


def study(
    *,
    out: Path,
    quick: bool = False,
    episodes: int | None = None,
    transitions: int | None = None,
    scenario: Annotated[tuple[str, ...], Parameter(show_default=False)] = (),
    seed: int | None = None,
    seeds: int | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    json: JsonFlag = False,
) -> None:
    """Test the paper's findings and redraw its figures, beside the planner and the shipped dqn.

    Training and episodes that are already in the folder are reused.

    Example: edgecore study --out study --quick

    Parameters
    ----------
    out
        The folder for the figures, results.md and results.json.
    quick
        A first look: 100 episodes, one seed, and a fifth of the training.
    episodes
        How many episodes each policy plays. Left out: 1,000.
    transitions
        How many slots each of the paper's networks learns from. Left out: the paper's 10,000.
    scenario
        Only this built-in scenario. Repeat it for several.
    seed
        Settles the episodes and the training. Left out: 2023.
    seeds
        How many times each of the paper's networks is trained, from that seed on. Left out: 3.
    workers
        How many local processes train side by side. Left out: one per core.
    cluster
        Train on the Dask cluster whose scheduler is at this address.
    """
    if out.exists() and not out.is_dir():
        raise InputError(f"--out {out}: this is a file. Name a folder")

    import msgspec

    from edgecore.training.study.results import REFERENCE, excess, verdict, with_margin
    from edgecore.training.study.run import Plan, run_study

    given = {"episodes": episodes, "transitions": transitions, "seed": seed, "seeds": seeds}
    options: dict[str, Any] = dict(_QUICK) if quick else {}
    options |= {name: value for name, value in given.items() if value is not None}
    options |= {"scenarios": scenario} if scenario else {}
    logging.basicConfig(format="%(message)s")
    logging.getLogger("edgecore.training").setLevel(logging.INFO)
    results = run_study(out, Plan(**options), workers=workers, cluster=cluster, stage=progress)

    if json:
        print_json({"out": str(out), **msgspec.to_builtins(results)})
        return
    for title, policies in results.scenarios.items():
        print_table(
            ["policy", "cost", f"against {REFERENCE}"],
            (
                (name, with_margin(each.mse), None if name == REFERENCE else excess(each.ratio))
                for name, each in policies.items()
            ),
            title=f"{title}: {verdict(policies).replace('`', '')}",
        )
        print()
    reproduced = sum(finding.evidence.reproduced for finding in results.findings)
    print(f"{reproduced} of the paper's {len(results.findings)} findings hold on every seed.")
    print(printable(f"Wrote the figures, results.md and results.json to {out}"))
