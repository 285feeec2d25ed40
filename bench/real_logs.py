"""Scores six public logs. docs/results.md says where they come from.

python bench/real_logs.py FOLDER [--only 'house*']
"""

import dataclasses
from collections.abc import Iterator
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

import cyclopts
import numpy as np
import pandas as pd

from edgecore.evaluation.replay import Answers, replay
from edgecore.fitting import fit_site
from edgecore.fitting.hindsight import smooth_stream
from edgecore.fitting.site import unfitted_site
from edgecore.logs import Log, ReadOptions, read_log


class Case(NamedTuple):
    name: str
    file: str
    threshold: float
    options: ReadOptions = ReadOptions()

    @property
    def clients(self) -> list[str]:
        return ["max every 7", f"count {self.threshold}.. every 7 from 3"]

    def read(self, folder: Path) -> Log:
        return read_log([folder / self.file], self.options)


CASES = (
    Case("wind", "irish_wind.txt", 13.7),
    Case("pm25", "beijing_pm25.csv", 100),
    Case("intel-lab", "intel_lab.txt", 23.9, ReadOptions(step=30.0)),
    Case("house-temperature", "house.csv", 20.6, ReadOptions(columns=("T?",))),
    Case("house-humidity", "house.csv", 47.1, ReadOptions(columns=("RH_?",))),
    Case("soil", "park_soil.csv", 22),
)
CHANCE_BINS = (0.1, 0.3, 0.5, 0.7, 0.9)


def one_reading_a_row(log: Log) -> Log:
    """What a gateway that started cold, and polled round robin, would have recorded."""
    rows, sensors = np.indices(log.values.shape)
    polled = rows % len(log.names) == sensors
    return dataclasses.replace(log, values=np.where(polled, log.values, np.nan))


def cold(
    log: Log, clients: list[str], policy: str = "lookahead", polls_per_slot: float = 1.0
) -> list[Answers]:
    """Scored on the same rows as after a fit."""
    first = len(log.values) // 2 + 2 * len(log.names)
    return [
        dataclasses.replace(each, scored=each.scored & (each.rows >= first))
        for each in replay(
            unfitted_site(log, clients, polls_per_slot), log, policy
        ).clients.values()
    ]


def fitted(log: Log, clients: list[str], *, is_thinned: bool) -> list[Answers]:
    seen = log.rows(0, len(log.values) // 2)
    fit = fit_site(one_reading_a_row(seen) if is_thinned else seen, clients)
    return list(replay(fit.scenario, log, fit.policy, first=len(seen.values)).clients.values())


def errors(case: Case, log: Log) -> dict[str, float]:
    runs = {
        "no log": cold(log, case.clients),
        "no log, `dqn`": cold(log, case.clients, "dqn"),
        "fitted": fitted(log, case.clients, is_thinned=False),
        "fitted, thinned": fitted(log, case.clients, is_thinned=True),
    }
    figures = {name: float(np.mean([each.ratio for each in run])) for name, run in runs.items()}
    return figures | {
        "least coverage": min(each.coverage for run in runs.values() for each in run),
        "widest": max(top.width / 2 / np.sqrt(top.mse) for top, _ in runs.values() if top.mse > 0),
    }


def chance_and_sum(log: Log) -> dict[str, float]:
    bar = np.median(log.values[np.isfinite(log.values).all(axis=1)].max(axis=1))
    chance, total = cold(log, [f"chance max above {bar:.4g} every 7", "sum every 7 from 3"])
    said, happened = chance.value[chance.scored], chance.truth[chance.scored]
    excesses = np.bincount(np.digitize(said, CHANCE_BINS), said - happened)
    return {
        "chance": chance.ratio,
        "its calibration error": np.abs(excesses).sum() / len(said),
        "sum": total.ratio,
        "sum's coverage": total.coverage,
    }


def export(case: Case, log: Log) -> dict[str, float]:
    """From the readings of a cold replay, scored on the cells that it did not poll."""
    site = unfitted_site(log, case.clients)
    polls, seen = replay(site, log).polls[:, 0], np.full_like(log.values, np.nan)
    rows = np.flatnonzero(polls >= 0)
    seen[rows, polls[rows]] = log.values[rows, polls[rows]]
    times, estimates = log.times(), np.full((3, *seen.shape), np.nan)
    readings = ((times[row], n, seen[row, n]) for row, n in np.argwhere(np.isfinite(seen)))
    for part in smooth_stream(site, readings):
        first = round((part.start - times[0]) / log.step)
        estimates[:, first : first + len(part.value)] = part[1:]
    lines = pd.DataFrame(seen).interpolate(limit_direction="both").to_numpy()
    scored = np.isnan(seen) & np.isfinite(log.values + estimates[0])
    truth, (value, low, high) = log.values[scored], estimates[:, scored]
    return {
        "export": np.mean((value - truth) ** 2) / np.mean((lines[scored] - truth) ** 2),
        "export's coverage": np.mean((low - 1e-9 <= truth) & (truth <= high + 1e-9)),
    }


def table(rows: dict[str, dict[str, float]]) -> Iterator[str]:
    headings = ["log", *next(iter(rows.values()))]
    yield f"| {' | '.join(headings)} |\n" + "| --- " * len(headings) + "|"
    for name, figures in rows.items():
        yield f"| {name} | {' | '.join(f'{figure:.2f}' for figure in figures.values())} |"
    yield ""


def tables(folder: Path, only: str) -> Iterator[str]:
    logs = {case: case.read(folder) for case in CASES if fnmatchcase(case.name, only)}
    yield from table({case.name: errors(case, log) for case, log in logs.items()})
    yield from table({c.name: chance_and_sum(log) | export(c, log) for c, log in logs.items()})


def main(folder: Path, *, only: str = "*") -> None:
    """Score the second half of each log, from a cold start and from a fit to the first half.

    Parameters
    ----------
    folder
        The folder that holds the logs.
    only
        A glob on the cases' names.
    """
    for line in tables(folder, only):
        print(line, flush=True)


if __name__ == "__main__":
    cyclopts.run(main)
