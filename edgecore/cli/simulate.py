"""edgecore simulate"""

import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from edgecore.cli.client_options import NO_CLIENT_FLAGS, ClientFlags
from edgecore.cli.output import JsonFlag, print_json, print_table, printable, progress
from edgecore.cli.targets import load_target
from edgecore.errors import InputError

if TYPE_CHECKING:
    from edgecore.scenarios import Scenario


def simulate(
    scenario: str,
    /,
    *,
    policy: Annotated[tuple[str, ...], Parameter(show_default=False)] = (),
    episodes: int = 200,
    slots: int | None = None,
    seed: int | None = None,
    plug_in: bool = False,
    threads: int | None = None,
    spending: ClientFlags = NO_CLIENT_FLAGS,
    as_json: JsonFlag = False,
) -> None:
    """Compare policies on a simulated scenario. All meet the same noise, losses and queries.

    Example: edgecore simulate periodic --policy max-age,lookahead --episodes 500

    Parameters
    ----------
    scenario
        periodic, geometric, mixed, four-clients, a scenario file or a site file.
    policy
        round-robin, random, max-age, greedy:CLIENT, lookahead, dqn or FILE.tflite, between commas.
        The rest are measured against the first. Left out: all but a file.
    episodes
        How many episodes to play under each policy.
    slots
        The length of an episode. Left out, it is the scenario's own.
    seed
        Settles every random draw. Left out, it is the site's, or 0.
    plug_in
        Answer with the query applied to the estimated state, not with the minimum-MSE answer.
    threads
        Left out: one per core. The results do not depend on it.
    """
    from edgecore.evaluation.simulation import compare, usual_policies

    chosen = spending.apply(load_target(scenario)[1].without_increases())
    seed = chosen.seed if seed is None else seed
    if slots is not None:
        chosen = chosen.replace(slots=slots)
    if plug_in:
        model = chosen.model
        chosen = chosen.replace(model=model.replace(tuning=replace(model.tuning, plug_in=1.0)))
    names = _policy_names(policy, chosen) if policy else usual_policies(chosen)
    with progress("simulating") as report_progress:
        results = compare(
            chosen, names, episodes=episodes, seed=seed, threads=threads, progress=report_progress
        )
    report = {
        "scenario": chosen.name,
        "episodes": episodes,
        "slots": chosen.slots,
        "seed": seed,
        "plug_in": chosen.model.tuning.plug_in,
        "baseline": names[0],
        "policies": results,
    }
    if as_json:
        print_json(report)
    else:
        _print_report(report, has_each=any(c.query.kind == "each" for c in chosen.clients))


def _policy_names(given: tuple[str, ...], scenario: "Scenario") -> list[str]:
    whole = {f"greedy:{client.name}" for client in scenario.clients}
    names = [
        name.strip()
        for listed in given
        for name in ([listed] if listed in whole or Path(listed).is_file() else listed.split(","))
    ]
    if not any(names):
        raise InputError("--policy is empty: give names between commas, such as max-age,lookahead")
    return list(dict.fromkeys(filter(None, names)))


def _with_margin(value: float, margin: float, form: str = ".4g") -> str | None:
    if math.isnan(value):
        return None
    spread = f"{margin:.1%}" if form.endswith("%") else f"{margin:.2g}"
    return f"{value:{form}}" + ("" if math.isnan(margin) else f" ± {spread}")


def _percent(share: float) -> str | None:
    return _with_margin(share, math.nan, ".0%")


def _print_report(report: dict[str, Any], *, has_each: bool) -> None:
    policies, baseline = report["policies"], report["baseline"]
    print(
        f"{printable(report['scenario'])}: {report['episodes']:,} × {report['slots']:,} slots, "
        f"seed {report['seed']}. ± is a 95% confidence interval.\n"
    )
    print_table(
        ["policy", "MSE", f"against {baseline}", "squared error", "coverage", "polls a slot"],
        (
            (
                name,
                _with_margin(each["mse"], each["mse_margin"]),
                _with_margin(each["ratio"] - 1, each["ratio_margin"], "+.1%")
                if name != baseline
                else None,
                _with_margin(each["squared_error"], each["squared_error_margin"]),
                _percent(each["coverage"]),
                each["polls_per_slot"],
            )
            for name, each in policies.items()
        ),
    )
    clients = list(policies[baseline]["clients"])
    print()
    print_table(
        ["policy", *clients],
        (
            (name, *(_client_cell(each["clients"][client]) for client in clients))
            for name, each in policies.items()
        ),
        title="Each client's MSE, and its intervals' coverage",
    )
    if has_each:
        print("For `each`, an error is the mean absolute one, each point in its own spread.")


def _client_cell(figures: dict[str, Any]) -> str:
    if not figures["queries"]:
        return "never asked"
    return f"{figures['mse']:.4g} ({figures['coverage']:.0%})"
