"""A policy's error over the planner's, on real logs that no network in play was trained on.

python bench/policy_ratio.py FOLDER... [--ask summaries] [--policy dqn --policy other.tflite]
"""

import json
import math
import sys
import zlib
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

import cyclopts
import numpy as np
import pandas as pd
from real_logs import cold, table
from scipy import stats

from edgecore import InputError
from edgecore.evaluation.replay import replay
from edgecore.fitting import fit_site
from edgecore.logs import as_log
from edgecore.policies.names import SHIPPED
from edgecore.policies.policy_file import read_policy

PLANNER = "lookahead"
POINT_ROWS, MOST_POINTS, POINTS_A_POLL = 4000, 90, 15
CROP_ROWS, CROP_SENSORS = 3000, (8, 40)
TRIES_A_CROP = 20
LEAST_COMPLETE = 0.3  # of a crop's scored rows, since a summary has no truth in the others
LEAST_ERROR = 0.01  # of round robin's, so that a ratio of two errors near 0 decides nothing

Ask = Literal["each", "summaries"]


class Site(NamedTuple):
    log: Path
    readings: pd.DataFrame
    clients: list[str]
    polls_per_slot: float


def name_of(log: Path | str) -> str:
    return Path(log).name.partition(".")[0]


def trained_on(policies: Sequence[str]) -> set[str]:
    """The shipped networks count always, as one of them corrects every policy's answers."""
    files = [*SHIPPED.glob("*.tflite"), *(Path(p) for p in policies if p.endswith(".tflite"))]
    return {name_of(log) for file in files for log in read_policy(file).notes.get("logs", ())}


def logs_in(folder: Path) -> list[Path]:
    """Those that the folder's index.json names, or all if it has none."""
    found = sorted([*folder.glob("*.csv"), *folder.glob("*.csv.gz")])
    if not found:
        raise InputError(f"{folder}: no .csv or .csv.gz file is there: name a folder of logs")
    index = index_of(folder)
    return [log for log in found if not index or name_of(log) in index]


def index_of(folder: Path) -> dict[str, dict[str, str]]:
    path = folder / "index.json"
    return json.loads(path.read_text("utf-8")) if path.exists() else {}


def read(log: Path) -> pd.DataFrame:
    columns = index_of(log.parent).get(name_of(log), {}).get("scored", "")
    frame = pd.read_csv(log, index_col=0, parse_dates=True)
    return frame.filter(regex=columns) if columns else frame


def point_site(log: Path) -> Site:
    frame = read(log).head(POINT_ROWS)
    frame = frame[frame.columns[frame.count() > len(frame) / 2]]
    count = min(frame.shape[1], MOST_POINTS)
    frame = frame.iloc[:, np.linspace(0, frame.shape[1] - 1, count).astype(int)]
    return Site(log, frame, ["each every 1"], count / POINTS_A_POLL)


def cropped_sites(log: Path, count: int, seed: int) -> list[Site]:
    frame, sites = read(log), list[Site]()
    random = np.random.default_rng([seed, zlib.crc32(name_of(log).encode())])
    for _ in range(TRIES_A_CROP * count):
        first = random.integers(max(len(frame) - CROP_ROWS, 0), endpoint=True)
        width = min(random.integers(*CROP_SENSORS, endpoint=True), frame.shape[1])
        columns = sorted(random.choice(frame.shape[1], width, replace=False))
        crop = frame.iloc[first : first + CROP_ROWS, columns]
        known = crop.notna().to_numpy()
        starts_early = known[: CROP_ROWS // 10].any(axis=0).all()
        if starts_early and known[len(crop) // 2 :].all(axis=1).mean() >= LEAST_COMPLETE:
            edge = f"{np.nanquantile(crop, 0.75):.4g}"
            clients = ["max every 7", f"count {edge}.. every 7 from 3", "sum every 7 from 5"]
            sites.append(Site(log, crop, clients, 1.0))
    return sites[:count]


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


def mean_and_interval(by_log: Sequence[float]) -> tuple[float, float, float]:
    """Geometric, with Student's 95% interval. One log gives no interval."""
    logarithms = np.log(by_log)
    margin = math.nan
    if len(by_log) > 1:
        margin = stats.t.ppf(0.975, len(by_log) - 1) * stats.sem(logarithms)
    mean, low, high = np.exp(logarithms.mean() + np.array([0, -margin, margin]))
    return mean, low, high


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
