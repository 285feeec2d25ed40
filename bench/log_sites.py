"""Sites that are cut from real logs, for the scripts that score the engine on them."""

import json
import math
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from edgecore import InputError
from edgecore.policies.names import SHIPPED
from edgecore.policies.policy_file import read_policy

POINT_ROWS, MOST_POINTS, POINTS_A_POLL = 4000, 90, 15
CROP_ROWS, CROP_SENSORS = 3000, (8, 40)
TRIES_A_CROP = 20
LEAST_COMPLETE = 0.3  # of a crop's scored rows, since a summary has no truth in the others
LEAST_ERROR = 0.01  # of round robin's, so that a ratio of two errors near 0 decides nothing
WORSE, UNDER_COVERED = 1.1, 0.83  # of round robin's error, and of a 90% interval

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


def summaries(frame: pd.DataFrame) -> list[str]:
    edge = f"{np.nanquantile(frame, 0.75):.4g}"
    return ["max every 7", f"count {edge}.. every 7 from 3", "sum every 7 from 5"]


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
            sites.append(Site(log, crop, summaries(crop), 1.0))
    return sites[:count]


def mean_and_interval(by_log: Sequence[float]) -> tuple[float, float, float]:
    """Geometric, with Student's 95% interval. One log gives no interval."""
    logarithms = np.log(by_log)
    margin = math.nan
    if len(by_log) > 1:
        margin = stats.t.ppf(0.975, len(by_log) - 1) * stats.sem(logarithms)
    mean, low, high = np.exp(logarithms.mean() + np.array([0, -margin, margin]))
    return mean, low, high
