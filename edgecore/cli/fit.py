"""`edgecore fit`: from a log to a site folder."""

import math
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from edgecore.cli.client_options import NO_CLIENT_FLAGS, ClientFlags, Texts, parse_clients
from edgecore.cli.log_options import NO_LOG_FLAGS, LogFlags
from edgecore.cli.output import JsonFlag, print_json, print_table, printable, progress
from edgecore.common.durations import parse_duration
from edgecore.errors import InputError

if TYPE_CHECKING:
    from edgecore import Client
    from edgecore.fitting import Fit
    from edgecore.logs import Log


def asking_clients(queries: Sequence[str] | None) -> "tuple[Client, ...]":
    from edgecore.queries.clients import DEFAULT_QUERY

    return parse_clients(queries or [DEFAULT_QUERY])


def read_columns(logs: Sequence[Path], reading: LogFlags, devices: bool) -> "Log":
    from edgecore.logs.devices import devices_of, split_name, with_device_names

    log = reading.read(logs)
    if not devices:
        return log
    log = with_device_names(log)
    if not any(split_name(name)[1] for name in log.names):
        raise InputError(
            f"{log.source}: --devices needs columns named DEVICE.QUANTITY, such as "
            f"kitchen.humidity, and these are named like {log.names[0]!r}"
        )
    for device, columns in devices_of(log.names).items():
        if len(columns) > 1 and device in log.names:
            raise InputError(f"{log.source}: the column {device!r} needs a quantity after a dot")
    return log


def fit_with_flags(
    log: "Log",
    clients: "Sequence[Client]",
    spending: ClientFlags,
    devices: bool,
    slot: float | None = None,
) -> "Fit":
    from edgecore.fitting import fit_site
    from edgecore.logs.devices import devices_of

    with progress("fitting") as show:
        fitted = fit_site(
            log,
            spending.clients(clients),
            polls_per_slot=spending.polls_per_slot or 1.0,
            costs=spending.costs(list(devices_of(log.names)) if devices else log.names),
            burst=spending.burst,
            devices=devices,
            slot=slot,
            progress=show,
        )
    if not fitted.beats_baseline:
        print(
            "warning: no model beat round robin with last values on held-out rows, so the site "
            "uses just that, and adds only the intervals",
            file=sys.stderr,
        )
    if math.isnan(fitted.chosen.score):
        print("warning: the log is too short to judge: bring more rounds of polls", file=sys.stderr)
    return fitted


def _summary(fitted: "Fit") -> dict[str, Any]:
    model, tried = fitted.scenario.model, fitted.scenario.without_increases().clients
    return {
        **model.notes,
        "sensors": len(model.sensors),
        "states": model.states,
        "policy": fitted.policy,
        "beats_baseline": fitted.beats_baseline,
        "age_cap": model.tuning.age_cap,
        "clients": {
            client.name: {
                "query": client.text,
                "weight": client.weight,
                "held_out_ratio": ratio,
                "interval_scale": model.tuning.interval_scale.get(client.query.kind, 1.0),
            }
            for client, ratio in zip(tried, fitted.chosen.ratios(), strict=True)
        },
        "trials": [
            {
                "candidate": str(trial.candidate),
                "score": trial.score,
                "chosen": trial is fitted.chosen,
            }
            for trial in fitted.trials
        ],
    }


def _print_summary(summary: dict[str, Any]) -> None:
    print_table(
        ["tried on held-out rows", "score", ""],
        [[t["candidate"], t["score"], "chosen" * t["chosen"]] for t in summary["trials"]],
    )
    print()
    print_table(
        ["client", "query", "held-out error over round robin's", "intervals widened by"],
        [
            [name, client["query"], client["held_out_ratio"], client["interval_scale"]]
            for name, client in summary["clients"].items()
        ],
    )
    print(
        f"\nModel: {summary['family']}; {summary['states']} states for {summary['sensors']} "
        f"sensors, from {summary['readings']:,} readings "
        f"({summary['glitches']:,} glitches left out)."
    )
    if summary["gaps_drawn"]:
        print("Most cells were empty and were drawn from a first fit, so the ratios are estimates.")
    print(printable(f"Wrote {summary['model']} and {summary['site']}."))
    if Path(summary["site"]).name == "site.toml":
        print("Next: give each sensor its address in site.toml, then run `edgecore check` on it.")
    else:
        print('Your site.toml was kept. With model = "model.json" it uses the new model.')


def fit(
    *logs: Path,
    query: Texts = None,
    out: Path,
    slot: str | None = None,
    devices: bool = False,
    json: JsonFlag = False,
    spending: ClientFlags = NO_CLIENT_FLAGS,
    reading: LogFlags = NO_LOG_FLAGS,
) -> None:
    """Fit a model to a log, and write a site file.

    The model family, its guards and the width of its intervals are chosen by replaying held-out
    parts of the log. Round robin with last values is one of the candidates.

    Example: edgecore fit log.csv --query "max every 6" --query "count 25.. every 1h" --out site

    Parameters
    ----------
    logs
        The log's files, or the folder that a gateway recorded.
    query
        What a client will ask and when, as QUERY or NAME=QUERY. Repeatable. Left out: each every 1.
    out
        The folder for site.toml and model.json. A site.toml that has addresses is kept.
    slot
        The gateway's slot, such as 10s, if it differs from the log's step.
    devices
        The columns are named DEVICE.QUANTITY, and one poll reads all of a device's.
    """
    from edgecore.site import write_site

    clients = asking_clients(query)
    try:
        seconds = None if slot is None else parse_duration(slot)
    except InputError as error:
        raise InputError(f"--slot: {error}") from None
    if out.exists() and not out.is_dir():
        raise InputError(f"{out}: --out names a folder, and this is a file")
    log = read_columns(logs, reading, devices)
    fitted = fit_with_flags(log, clients, spending, devices, seconds)
    if fitted.scenario.model.cycle is not None and log.zone is None:
        print(
            "warning: the log's times name no zone, so the model's daily cycle takes them as UTC. "
            "If they are local, fit again with --timezone, such as --timezone Europe/Berlin",
            file=sys.stderr,
        )
    site, model = write_site(out, fitted.scenario, fitted.site_policy)
    summary = {**_summary(fitted), "site": str(site), "model": str(model)}
    (print_json if json else _print_summary)(summary)
