"""`edgecore bench`: how long a slot takes on this machine."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from edgecore.cli.output import JsonFlag, print_json, print_table
from edgecore.cli.targets import load_target
from edgecore.common.durations import parse_duration
from edgecore.errors import InputError

if TYPE_CHECKING:
    from edgecore.scenarios import Scenario
    from edgecore.site import Site

_MOST_SLOTS = 1_000_000
_MOST_CELLS = 2_000_000  # of simulated readings; a longer run plays them again
_PLAYS = 3  # back to back
_LONGEST_PACE = 0.025  # seconds; by then the processor has gone cold
_VERDICTS = {
    "full": "The site fits its budget.",
    "fewer_samples": "The site fits its budget only with fewer samples.",
    "cheap_policy": "The site fits its budget only on the cheap policy: raise the budget.",
    None: "The site does not fit its budget: raise the budget, or split the site.",
}


def _measure(
    site: "Site", scenario: "Scenario", slots: int, pace: float, budget: float | None
) -> dict[str, Any]:
    import numpy as np

    from edgecore import _core
    from edgecore.engine import Effort
    from edgecore.gateway.rehearsal import Rehearsal, summarize
    from edgecore.model.made_up_site import building
    from edgecore.scenarios.world import sample_episode

    model = scenario.model
    simulated = scenario
    if model.is_cold:
        truth = building(model.sensors).replace(devices=model.devices, step=model.step)
        simulated = scenario.replace(model=truth)
    episode = sample_episode(simulated, min(slots, _MOST_CELLS // len(model.sensors)))
    # The system's timers interrupt one or two slots in a hundred, for about as long as a small
    # site's slot takes. Every play does the same work in each slot, so its median leaves only that.
    plays = [Rehearsal(site, scenario, episode).time_slots(slots, 0).slots for _ in range(_PLAYS)]
    report: dict[str, Any] = {
        "simd": _core.simd(),
        "policy": site.gateway.policy,
        "sensors": len(model.sensors),
        "clients": len(scenario.clients),
        "slots": slots,
        "pace_us": 1e6 * pace,
        "back_to_back_us": summarize(plays[0]),
        "own_work_us": summarize(np.median(plays, axis=0)),
    }
    for effort in Effort:
        times = Rehearsal(site, scenario, episode, effort).time_slots(slots, pace)
        if effort is Effort.FULL:
            parts = {"slot": times.slots, "decision": times.decisions, "answers": times.answers}
            report |= {f"{name}_us": summarize(part) for name, part in parts.items()}
        if budget is None:
            return report
        if summarize(times.slots)["p99"] <= 1e6 * budget:
            fits = {"fits_budget": effort is Effort.FULL, "effort": effort.name.lower()}
            return report | {"budget_us": 1e6 * budget} | fits
    return report | {"budget_us": 1e6 * (budget or 0), "fits_budget": False, "effort": None}


def _readable(microseconds: float) -> str:
    units = (("h", 3.6e9), ("min", 6e7), ("s", 1e6), ("ms", 1e3))
    unit, size = next((each for each in units if microseconds >= each[1]), ("µs", 1))
    return f"{float(f'{microseconds / size:.3g}'):g} {unit}"


def bench(
    target: str = "periodic",
    /,
    *,
    policy: str | None = None,
    budget: str | None = None,
    slots: int = 400,
    pace: str | None = None,
    json: JsonFlag = False,
) -> None:
    """Time a slot on this machine, and say whether a site fits its budget.

    It runs the gateway's own slots, with a sleep before each, and again back to back. The readings
    are simulated, and no sensor is contacted.

    Example: edgecore bench site.toml

    Parameters
    ----------
    target
        A built-in scenario, a scenario file or a site file.
    policy
        Left out: the site's own, or the shipped DQN for a built-in scenario.
    budget
        The computing time allowed for a slot, such as 5ms. Left out: the site's own.
    slots
        How many slots to play.
    pace
        The sleep before each, such as 1s. Left out: the site's slot, or 25ms if that is shorter.
    """
    from msgspec.structs import replace

    from edgecore.scenarios import SCENARIOS

    if not 1 <= slots <= _MOST_SLOTS:
        raise InputError(f"--slots is {slots}: give a number from 1 to {_MOST_SLOTS:,}")
    site, scenario = load_target(target, allow_cold=True)
    seconds = None if budget is None else parse_duration(budget)
    sleep = min(site.gateway.slot_seconds, _LONGEST_PACE) if pace is None else parse_duration(pace)
    if not site.stated_scenario and seconds is None:
        seconds = site.gateway.budget_seconds
    if policy and policy.lower().endswith(".tflite"):
        policy = str(Path(policy).absolute())  # a site's own paths count from its folder
    policy = policy or ("dqn" if target in SCENARIOS else site.gateway.policy)
    policy = scenario.engine(policy).policy if policy == "auto" else policy
    site = replace(site, gateway=replace(site.gateway, policy=policy))
    scenario.engine(site.policy)  # a bad policy is refused, where a gateway would carry on
    report = _measure(site, scenario, slots, sleep, seconds)
    if json:
        print_json(report)
        return
    rows = {
        "until the polls": "decision_us",
        "whole slot": "slot_us",
        "whole slot, back to back": "back_to_back_us",
        "answers, when asked": "answers_us",
    }
    print_table(
        ["", "median", "p99", "worst"],
        [[label, *map(_readable, report[key].values())] for label, key in rows.items()],
        title=f"{scenario.name}: {report['sensors']} sensors, {report['clients']} clients, "
        f"policy {policy}, {report['simd']} kernels, "
        f"{slots:,} slots {_readable(1e6 * sleep)} apart",
    )
    if seconds is not None:
        print(f"The budget is {_readable(report['budget_us'])}. {_VERDICTS[report['effort']]}")
