"""A policy's error over the planner's, on real logs that no network in play was trained on.

python bench/policy_ratio.py FOLDER... [--ask summaries] [--policy dqn --policy other.tflite]
"""

import math
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path

import cyclopts
import numpy as np
from log_sites import (
    LEAST_ERROR,
    Ask,
    Site,
    cropped_sites,
    logs_in,
    mean_and_interval,
    name_of,
    point_site,
    trained_on,
)
from real_logs import cold, table

from edgecore import InputError
from edgecore.evaluation.replay import replay
from edgecore.fitting import fit_site
from edgecore.logs import as_log

PLANNER = "lookahead"


def ratios(site: Site, policies: Sequence[str], is_fitted: bool) -> list[float]:
    """Each policy's error over the planner's. An error is the clients' mean over round robin's."""
    log, errors = as_log(site.readings), []
    half = len(log.values) // 2
    fit = is_fitted and fit_site(
        log.rows(0, half), site.clients, polls_per_slot=site.polls_per_slot
    )
    for policy in (PLANNER, *policies):
        if fit:
            answers = list(replay(fit.scenario, log, policy, first=half).clients.values())
        else:
            answers = cold(log, site.clients, policy, site.polls_per_slot)
        known = [each.ratio for each in answers if math.isfinite(each.ratio)]
        errors.append(max(float(np.mean(known)), LEAST_ERROR) if known else math.nan)
    return [error / errors[0] for error in errors[1:]]


def verdicts(title: str, by_log: dict[Path, np.ndarray], policies: Sequence[str]) -> Iterator[str]:
    for place, policy in enumerate(policies):
        own = {log: found[place] for log, found in by_log.items()}
        mean, low, high = mean_and_interval(list(own.values()))
        worst = max(own, key=own.__getitem__)
        interval = f"95%: {low:.3f} to {high:.3f}" if len(own) > 1 else "no interval"
        yield (
            f"{title}: {policy} has {mean:.3f} of {PLANNER}'s error ({interval}) on {len(own)} "
            f"logs. The worst is {name_of(worst)}, with {own[worst]:.3f}."
        )


def report(
    sites: Sequence[Site], found: Sequence[Sequence[float]], policies: Sequence[str]
) -> Iterator[str]:
    by_site: dict[Path, list[Sequence[float]]] = {}
    for site, row in zip(sites, found, strict=True):
        if np.isfinite(row).all():
            by_site.setdefault(site.log, []).append(row)
    # Crops of one log are not independent, so together they count once.
    by_log = {log: np.exp(np.log(rows).mean(axis=0)) for log, rows in by_site.items()}
    if not by_log:
        raise InputError("no log is left to score")
    yield from table(
        {name_of(log): dict(zip(policies, row, strict=True)) for log, row in by_log.items()}
    )
    folders = list(dict.fromkeys(log.parent for log in by_log))
    for folder in folders if len(folders) > 1 else ():
        own = {log: row for log, row in by_log.items() if log.parent == folder}
        yield from verdicts(folder.name, own, policies)
    yield from verdicts("All", by_log, policies)


def main(
    *folders: Path,
    ask: Ask = "each",
    policy: list[str] | None = None,
    only: list[str] | None = None,
    crops: int = 3,
    seed: int = 0,
    fit: bool = False,
    workers: int = 2,
) -> None:
    """Replay each log under the planner and under each policy, and score its second half.

    Parameters
    ----------
    folders
        Folders of CSV logs, with the time first and then a column for each sensor. An index.json
        may list them by name, each with a pattern `scored` for its columns.
    ask
        each: every point of the first 4,000 rows, with a poll a slot for each 15 points.
        summaries: a maximum, a count and a sum, on crops of 8 to 40 sensors and 3,000 rows.
    policy
        A policy's name or a .tflite file. Repeatable. Left out: dqn.
    only
        A glob on the logs' names. Repeatable.
    crops
        How many to cut from each log.
    seed
        Of the crops.
    fit
        Fit on the first half. Left out, each replay starts cold.
    workers
        How many replays run at once.
    """
    policies = policy or ["dqn"]
    logs = [log for folder in folders for log in logs_in(folder)]
    logs = [log for log in logs if any(fnmatchcase(name_of(log), each) for each in only or "*")]
    seen = trained_on(policies).intersection(map(name_of, logs))
    print(f"Left out, as a network trained on them: {', '.join(sorted(seen)) or 'none'}.")
    logs = [log for log in logs if name_of(log) not in seen]
    if ask == "each":
        sites = [point_site(log) for log in logs]
    else:
        sites = [site for log in logs for site in cropped_sites(log, crops, seed)]
    with ProcessPoolExecutor(workers) as pool:
        found = list(pool.map(partial(ratios, policies=policies, is_fitted=fit), sites))
    scored = {site.log for site, row in zip(sites, found, strict=True) if np.isfinite(row).all()}
    unscored = ", ".join(name_of(log) for log in logs if log not in scored)
    print(f"Left out, for too many gaps or no error: {unscored or 'none'}.\n")
    print(*report(sites, found, policies), sep="\n")


if __name__ == "__main__":
    try:
        cyclopts.run(main)
    except InputError as error:
        sys.exit(f"error: {error}")
