"""Turns each mechanism of a learning site off in turn, and scores the rest on real logs.

python bench/ablations.py FOLDER... [--ask summaries] [--only 'no cycle']

One whose removal changes no more than another seed does, under both asks, should be deleted.
"""

import dataclasses
import math
import sys
from collections.abc import Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import cyclopts
import numpy as np
from log_sites import (
    LEAST_ERROR,
    UNDER_COVERED,
    WORSE,
    Ask,
    Site,
    cropped_sites,
    logs_in,
    mean_and_interval,
    name_of,
    point_site,
    trained_on,
)

from edgecore import InputError, _core
from edgecore.engine import native
from edgecore.evaluation.replay import replay
from edgecore.fitting.site import unfitted_site
from edgecore.logs import as_log
from edgecore.model.tuning import learned_tuning

# Values of csrc/model/learning_tuning.hpp or of edgecore.Tuning, or the seed.
REMOVALS: dict[str, dict[str, float]] = {
    "another seed": {"seed": 1},
    "a third seed": {"seed": 2},
    "half the steps": {"steps_per_reading": 0.005},
    "no more steps at first": {"young_boost": 0},
    "Gaussian windows": {"window_freedom": 1e6},
    "no cycle": {"wave_rate": 0},
    "no volatility": {"volatility_rate": 0},
    "no neighbours": {"most_pairs": 0},
    "no calibration of quantiles": {"largest_shift": 0},
    "no shrinking of moves": {"move_rate": 0},
    "no first lessons": {"first_lessons": 0},
    "no action values in summaries": {"action_share": 0},
    "scoring again for many polls": {"many_polls": 1e9},
    "scoring in every slot": {"kept_rounds": 0},
    "no upkeep": {"state_weight": 0},
    "no age cap": {"age_cap": 0},
    "the same age cap for each": {"each_age_caps": 1},
    "no grace": {"age_grace": 0},
}


class Score(NamedTuple):
    """Errors are over round robin's."""

    error: float
    worst: float
    least_coverage: float


def change(values: Mapping[str, float]) -> None:
    """For the rest of this process."""
    in_core = {name for name in values if hasattr(_core.LearningTuning, name)}
    for name in in_core:
        setattr(_core.learning_tuning(), name, values[name])
    others: dict[str, Any] = {name: values[name] for name in values.keys() - in_core - {"seed"}}
    patch.object(
        native, "learned_tuning", lambda *site: dataclasses.replace(learned_tuning(*site), **others)
    ).start()


def score(site: Site, seed: int) -> Score:
    log = as_log(site.readings)
    result = replay(unfitted_site(log, site.clients, site.polls_per_slot), log, "auto", seed=seed)
    late = [
        dataclasses.replace(each, scored=each.scored & (each.rows > len(log.values) // 2))
        for each in result.clients.values()
    ]
    known = [each for each in late if math.isfinite(each.ratio)]
    if not known:
        return Score(math.nan, math.nan, math.nan)
    ratios = [each.ratio for each in known]
    least_coverage = min(each.coverage for each in known)
    return Score(max(float(np.mean(ratios)), LEAST_ERROR), max(ratios), least_coverage)


def scores(sites: list[Site], values: Mapping[str, float], workers: int) -> list[Score]:
    with ProcessPoolExecutor(workers, initializer=change, initargs=(values,)) as pool:
        return list(pool.map(partial(score, seed=int(values.get("seed", 0))), sites))


def row(name: str, sites: list[Site], found: list[Score], whole: list[Score]) -> str:
    by_log: dict[Path, list[float]] = {}
    for site, own, usual in zip(sites, found, whole, strict=True):
        if math.isfinite(ratio := own.error / usual.error):
            by_log.setdefault(site.log, []).append(math.log(ratio))
    mean, low, high = mean_and_interval([math.exp(np.mean(each)) for each in by_log.values()])
    worse = sum(each.worst > WORSE for each in found)
    under = sum(each.least_coverage < UNDER_COVERED for each in found)
    return f"| {name} | {mean:.3f} ({low:.3f} to {high:.3f}) | {worse} | {under} |"


def table(sites: list[Site], names: list[str], workers: int) -> Iterator[str]:
    yield f"{len(sites)} sites.\n"
    yield (
        f"| change | error over the whole engine's | sites with a client above {WORSE} "
        f"| sites with coverage below {UNDER_COVERED} |\n| --- | --- | --- | --- |"
    )
    whole = scores(sites, {}, workers)
    yield row("none", sites, whole, whole)
    for name in names:
        yield row(name, sites, scores(sites, REMOVALS[name], workers), whole)


def main(
    *folders: Path,
    ask: Ask = "each",
    only: list[str] | None = None,
    crops: int = 3,
    workers: int = 2,
) -> None:
    """Replay each log from cold, once as the engine is and once for each removal.

    Parameters
    ----------
    folders
        Folders of logs, as for policy_ratio.py.
    ask
        each or summaries, as there.
    only
        A glob on the removals' names. Repeatable.
    crops
        How many small sites to cut from each log, for summaries.
    workers
        How many replays run at once.
    """
    seen = trained_on([])
    logs = [log for folder in folders for log in logs_in(folder) if name_of(log) not in seen]
    if ask == "each":
        sites = [point_site(log) for log in logs]
    else:
        sites = [site for log in logs for site in cropped_sites(log, crops, 0)]
    if not sites:
        raise InputError("no log is left to score")
    names = [name for name in REMOVALS if any(fnmatchcase(name, each) for each in only or "*")]
    for line in table(sites, names, workers):
        print(line, flush=True)


if __name__ == "__main__":
    try:
        cyclopts.run(main)
    except InputError as error:
        sys.exit(f"error: {error}")
