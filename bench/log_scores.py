"""The default engine's errors on real logs, from cold, beside the rules that people use.

python bench/log_scores.py FOLDER... [--ask summaries]
"""

import dataclasses
import math
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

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

from edgecore import InputError
from edgecore.evaluation.point_rivals import point_rivals
from edgecore.evaluation.replay import replay
from edgecore.evaluation.rule_of_thumb import rule_of_thumb_mse
from edgecore.fitting.site import unfitted_site
from edgecore.logs import as_log


class Score(NamedTuple):
    log: Path
    client: str
    coverage: float
    ratios: dict[str, float]
    """Our error over each rival's."""


def scores(site: Site) -> list[Score]:
    """On the second half. A client whose answer never changes there has none."""
    log = as_log(site.readings)
    scenario = unfitted_site(log, site.clients, site.polls_per_slot)
    result = replay(scenario, log, "auto")
    late = {
        name: dataclasses.replace(each, scored=each.scored & (each.rows > len(log.values) // 2))
        for name, each in result.clients.items()
    }
    result = dataclasses.replace(result, clients=late)
    rivals = {
        client: {name: rival.error for name, rival in own.items()}
        for client, own in point_rivals(scenario, log, result).items()
    }
    for client, error in rule_of_thumb_mse(scenario, log, result).items():
        rivals[client] = {"round robin": late[client].baseline_error, "rule of thumb": error}
    found = []
    for client, errors in rivals.items():
        if math.isfinite(late[client].ratio):
            least = LEAST_ERROR * errors["round robin"]
            errors["the best of them"] = min(errors.values())
            ours = max(late[client].error, least)
            ratios = {name: ours / max(error, least) for name, error in errors.items()}
            found.append(Score(site.log, client, late[client].coverage, ratios))
    return found


def report(title: str, found: list[Score]) -> Iterator[str]:
    logs = list(dict.fromkeys(each.log for each in found))
    coverages = np.array([each.coverage for each in found])
    yield (
        f"{title}, on {len(found)} sites from {len(logs)} logs. The median coverage is "
        f"{np.median(coverages):.2f}, the least is {coverages.min():.2f}, and "
        f"{np.sum(coverages < UNDER_COVERED)} are below {UNDER_COVERED}.\n"
    )
    yield f"| over | mean (95%) | worst | sites above {WORSE} |\n| --- | --- | --- | --- |"
    for rival in found[0].ratios:
        # Sites from one log are not independent, so together they count once.
        by_log = [
            math.exp(np.mean([math.log(each.ratios[rival]) for each in found if each.log == log]))
            for log in logs
        ]
        mean, low, high = mean_and_interval(by_log)
        ratio, log = max((each.ratios[rival], name_of(each.log)) for each in found)
        worse = sum(each.ratios[rival] > WORSE for each in found)
        yield f"| {rival} | {mean:.2f} ({low:.2f} to {high:.2f}) | {ratio:.2f}, {log} | {worse} |"
    yield ""


def main(
    *folders: Path, ask: Ask = "each", crops: int = 3, seed: int = 0, workers: int = 2
) -> None:
    """Replay each log that the networks did not train on, and give geometric means and worst cases.

    Parameters
    ----------
    folders
        Folders of logs, as for policy_ratio.py. Each is reported by itself.
    ask
        each or summaries, as there.
    crops
        How many small sites to cut from each log, for summaries.
    seed
        Of the crops.
    workers
        How many replays run at once.
    """
    seen = trained_on([])
    for folder in folders:
        logs = [log for log in logs_in(folder) if name_of(log) not in seen]
        if ask == "each":
            sites = [point_site(log) for log in logs]
        else:
            sites = [site for log in logs for site in cropped_sites(log, crops, seed)]
        with ProcessPoolExecutor(workers) as pool:
            found = [score for own in pool.map(scores, sites) for score in own]
        if not found:
            raise InputError(f"{folder}: no log is left to score")
        for client in dict.fromkeys(each.client for each in found):
            own = [each for each in found if each.client == client]
            print(*report(f"{folder.name}: {client}", own), sep="\n")


if __name__ == "__main__":
    try:
        cyclopts.run(main)
    except InputError as error:
        sys.exit(f"error: {error}")
