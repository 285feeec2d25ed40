"""`edgecore replay`: what the scheduler would have done on a log."""

import dataclasses
import math
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from edgecore.cli.battery_options import NO_BATTERY_FLAGS, BatteryFlags
from edgecore.cli.client_options import (
    NO_CLIENT_FLAGS,
    ClientFlags,
    Texts,
    numbers_by_name,
    parse_clients,
)
from edgecore.cli.fit import asking_clients, fit_with_flags, read_columns
from edgecore.cli.log_options import NO_LOG_FLAGS, LogFlags
from edgecore.cli.output import JsonFlag, print_json, printable, progress
from edgecore.cli.replay_summary import print_summary, summary_of
from edgecore.common.durations import format_duration, parse_duration
from edgecore.errors import InputError

if TYPE_CHECKING:
    from edgecore import Scenario
    from edgecore.evaluation.findings import Findings
    from edgecore.evaluation.replay import Replay
    from edgecore.evaluation.replay_savings import Savings
    from edgecore.logs import Log

_RIVALS = ("lookahead", "max-age", "round-robin")


def _from_site(
    path: Path, log: "Log", queries: Sequence[str] | None, cold: bool
) -> "tuple[Scenario, str, Log]":
    """The site's scenario on the log's step, its policy, and the log as its sensors read it.

    `queries` replace its clients.
    """
    from msgspec.structs import replace

    from edgecore.evaluation.replay import match_sensors
    from edgecore.fitting.weights import balanced_clients
    from edgecore.logs.devices import with_device_names
    from edgecore.model.membership import knowing_nothing
    from edgecore.scenarios.world import usable
    from edgecore.site import load_site

    site = load_site(path)
    site = replace(site, gateway=replace(site.gateway, slot=format_duration(log.step)))
    scenario = site.scenario()
    if cold:
        # A fit's weights allow for the clients' units, which a cold engine does by itself.
        clients = [
            c if site.cold else c.replace(weight=float(c.weight > 0)) for c in scenario.clients
        ]
        scenario = scenario.replace(model=knowing_nothing(scenario.model), clients=clients)
    has_devices = scenario.model.devices != scenario.model.sensors
    log = match_sensors(
        with_device_names(log) if has_devices else log, scenario, site.earlier_names[0]
    )
    for column, name in zip(log.values.T, log.names, strict=True):
        if (sensor := site.all_sensors.get(name)) and sensor.invalid:
            column[list(map(sensor.is_error_value, column.tolist()))] = math.nan
    if queries:
        asked = scenario.replace(clients=asking_clients(queries))
        values = usable(log.values)
        known = {client.text: client for client in scenario.clients}
        weighed = asked.clients if asked.model.is_cold else balanced_clients(asked, values, values)
        clients = [
            known[client.text].replace(name=client.name) if client.text in known else client
            for client in weighed
        ]
        scenario = scenario.replace(clients=clients)
    return scenario, site.policy, log


def _max_age_slots(text: str, log: "Log") -> int:
    from edgecore.engine.deployment import age_in_slots

    try:
        seconds = parse_duration(text)
    except InputError as error:
        raise InputError(f"--max-age: {error}") from None
    if seconds < log.step:
        raise InputError(
            f"--max-age is {text}, and the log has a row every {format_duration(log.step)}: "
            "give at least that"
        )
    return age_in_slots(seconds, log.step)


def _with_max_age(scenario: "Scenario", slots: int) -> "Scenario":
    from edgecore import Deployment

    ages = dict.fromkeys(scenario.model.sensors, slots)
    deployment = dataclasses.replace(scenario.deployment or Deployment(), max_age=ages)
    return scenario.replace(deployment=deployment)


def _warn_of_site(scenario: "Scenario") -> None:
    from edgecore.site.promises import allowance_warning
    from edgecore.site.scenario import site_warnings

    for warning in filter(None, [*site_warnings(scenario), allowance_warning(scenario)]):
        print(f"warning: {printable(warning)}", file=sys.stderr)


def _first_row(log: "Log", split: float) -> int:
    if not 0 <= split < 1:
        raise InputError(f"--split is {split}: give a share from 0 up to 1, such as 0.5")
    return int(split * len(log.values))


def _check_scored(log: "Log", result: "Replay", warm_up: int) -> None:
    if len(result.polls) <= warm_up:
        raise InputError(
            f"{log.source}: the {len(result.polls):,} rows that are replayed all fall in the "
            f"warm-up of {warm_up:,} slots, so nothing is scored. Use a longer log"
        )
    unscored = [repr(name) for name, one in result.clients.items() if not one.scored.any()]
    problem = (
        f"{log.source}: no query of {', '.join(unscored)} falls on a row that has every sensor's "
        "reading, so there is no truth to score against. Use a longer --step, or --fill hold, or "
        "leave out sparse sensors with --columns"
    )
    if len(unscored) == len(result.clients) + len(result.increases):
        raise InputError(problem)
    if unscored:
        print(f"warning: {printable(problem)}", file=sys.stderr)


def _write_report(
    path: Path,
    log: "Log",
    scenario: "Scenario",
    replays: "dict[str, Replay]",
    savings: "Savings",
    findings: "Findings",
) -> dict[str, Any]:
    """`replays` holds the chosen policy's, and gets its rivals'."""
    from edgecore.common.files import write_atomically
    from edgecore.evaluation.replay import replay as play
    from edgecore.evaluation.report import headline, report_page

    ((policy, result),) = replays.items()
    for rival in (rival for rival in _RIVALS if rival != policy):
        replays[rival] = play(scenario, log, rival, first=result.first, seed=scenario.seed)
    named = dataclasses.replace(log, source=Path(log.source).name)
    write_atomically(
        path, report_page(named, scenario, replays, policy, savings, findings).encode()
    )
    return {"polls_saved": savings.share_saved, "headline": headline(savings)}


def _check_outputs(outputs: Sequence[Path | None], logs: Sequence[Path]) -> None:
    taken = {path.resolve() for path in logs}
    for path in filter(None, outputs):
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"{path}: name a file in a folder that exists")
        if path.resolve() in taken:
            raise InputError(f"{path}: this command uses that file already: choose another name")
        taken.add(path.resolve())


def replay(
    *logs: Path,
    query: Texts = None,
    site: Path | None = None,
    cold: bool = False,
    frozen: bool = False,
    policy: str | None = None,
    split: float | None = None,
    answers: Path | None = None,
    polls: Path | None = None,
    estimates: Path | None = None,
    report: Path | None = None,
    within: Texts = None,
    max_age: str | None = None,
    confidence: float | None = None,
    devices: bool = False,
    seed: int | None = None,
    json: JsonFlag = False,
    spending: ClientFlags = NO_CLIENT_FLAGS,
    batteries: BatteryFlags = NO_BATTERY_FLAGS,
    reading: LogFlags = NO_LOG_FLAGS,
) -> None:
    """Replay a log, and compare the scheduler with round robin.

    It fits on the first half of the log and replays the second, unless it is given a site or
    starts cold. The scheduler sees only the cells that it polls, and learns only from those. An
    empty cell is a lost poll.

    Example: edgecore replay log.csv --query "max every 6" --report report.html

    Parameters
    ----------
    logs
        The log's files.
    query
        What a client asks and when, as QUERY or NAME=QUERY. Repeatable. Left out: each every 1.
    site
        A site.toml, or its folder. Its clients ask, unless --query is given.
    cold
        No fit: start at the first row knowing only the names, as a gateway with no model does.
    frozen
        Learn nothing: the model stays as it is.
    policy
        auto, dqn, lookahead, round-robin, random, max-age, greedy:CLIENT or a .tflite file.
    split
        The share of the log that comes before the replay: 0.5, or 0 with --site or --cold.
    answers
        Write each answer, with its interval and the truth, to this CSV file.
    polls
        Write each poll, with its reason, to this CSV file.
    estimates
        Write each sensor's estimate and interval in each slot to this CSV file.
    report
        Write a page with the answers, the polls and the savings to this HTML file.
    within
        CLIENT=NUMBER: find how many polls keep its answers within ±NUMBER. For `each` and
        `state` that is every point's. Repeatable.
    max_age
        The longest time between two readings of any sensor, such as 5min.
    confidence
        How often an interval is to hold the truth: the site's, or 0.9.
    devices
        The columns are named DEVICE.QUANTITY, and one poll reads all of a device's.
    seed
        The seed of the sampler, and of clients that ask at random: the site's, or 0.
    """
    from edgecore.common import checks
    from edgecore.evaluation import replay as replays
    from edgecore.evaluation.batteries import battery_lives
    from edgecore.evaluation.findings import Findings
    from edgecore.evaluation.point_rivals import point_rivals
    from edgecore.evaluation.replay_savings import measure_savings
    from edgecore.evaluation.replay_tables import write_answers, write_estimates, write_polls
    from edgecore.evaluation.rule_of_thumb import rule_of_thumb_mse
    from edgecore.fitting.site import unfitted_site, warn_of_mixed_units
    from edgecore.policies import resolve_policy

    _check_outputs([answers, polls, estimates, report], logs)
    if confidence is not None:
        checks.number("--confidence", confidence, 0, 1, strict=True)
    battery = batteries.read()
    clients = parse_clients(query or ()) if site else asking_clients(query)
    log = read_columns(logs, reading, devices)
    first = _first_row(log, (0.0 if site or cold else 0.5) if split is None else split)
    age = None if max_age is None else _max_age_slots(max_age, log)
    if site:
        scenario, own_policy, log = _from_site(site, log, query, cold)
        scenario = spending.apply(scenario)
    else:
        scenario, own_policy = (
            spending.apply(unfitted_site(log, clients, devices=devices)),
            "auto",
        )
        # A bad policy or seed is refused before a long fit.
        resolve_policy(policy or own_policy, scenario.model, scenario.clients)
        scenario = scenario.replace(seed=seed or 0)
        if cold:
            warn_of_mixed_units(scenario, log)
        else:
            fitted = fit_with_flags(log.rows(0, first), clients, spending, devices)
            scenario, own_policy = fitted.scenario, fitted.site_policy
    scenario = scenario.replace(learn=False) if frozen else scenario
    scenario = scenario.replace(confidence=confidence or scenario.confidence)
    scenario = _with_max_age(scenario, age) if age else scenario
    if site or age:
        _warn_of_site(scenario)
    policy, seed = policy or own_policy, scenario.seed if seed is None else seed
    policy = scenario.engine(policy).policy if policy == "auto" else policy
    names = [client.name for client in scenario.clients if not client.query.period]
    bounds = [(names[c], x) for c, x in numbers_by_name("--within", within, "client", names)]
    with progress("replaying") as show:
        result = replays.replay(
            scenario, log, policy, first=first, seed=seed, estimates=bool(estimates), progress=show
        )
    if estimates and result.estimates is not None:
        write_estimates(estimates, log, first, result.estimates)
    if answers:
        write_answers(answers, log, result)
    if polls:
        write_polls(polls, log, result)
    _check_scored(log, result, scenario.warm_up)
    lives = battery_lives(battery, scenario, result, log.step) if battery else None
    findings, headlines = Findings(rule_of_thumb_mse(scenario, log, result), (), lives), {}
    findings = findings._replace(rivals=point_rivals(scenario, log, result))
    if (report or bounds) and not result.clients:
        raise InputError(
            "--report and --within weigh polls against errors: add a query that is no `increase`"
        )
    if report or bounds:
        with progress("other allowances") as show:
            savings = measure_savings(scenario, log, policy, result, seed, show, bounds)
        findings = findings._replace(needs=[savings.need(*bound) for bound in bounds])
    if report:
        seeded = scenario.replace(seed=seed)
        headlines = _write_report(report, log, seeded, {policy: result}, savings, findings)
    summary = summary_of(scenario, policy, result, findings) | headlines
    if json:
        print_json(summary)
    else:
        print_summary(summary, findings)
