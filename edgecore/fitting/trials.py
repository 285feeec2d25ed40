"""Trials of a candidate: it is fitted without one third of the log, and replayed on that third."""

import dataclasses
import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from edgecore import Client, Model, Scenario, Tuning
from edgecore.common.checks import Floats
from edgecore.evaluation.replay import Answers, replay
from edgecore.fitting.intervals import interval_score
from edgecore.fitting.readings import Readings
from edgecore.fitting.recipes import Recipe, make_model
from edgecore.queries.timing import AboutEvery, Every

_FOLDS = 3
_SENSOR_SLOTS = 380_000  # a trial's slots times its sensors, which bounds its time
_MOST_SLOTS = 10_000
_MOST_WINDOWS = 7  # a fold
_BLOCKS = 4  # a fold
_LONGEST_PERIOD = 61  # slots; a client that asks less often would give a trial too few answers


@dataclass(frozen=True)
class Candidate:
    recipe: Recipe
    tuning: Tuning
    policy: str = "lookahead"

    def __str__(self) -> str:
        if self.policy != "lookahead" or self.recipe.family == "learned factors":
            return f"{self.policy} with {self.recipe}"
        settings = {
            "caution": self.recipe.caution,
            "age cap": self.tuning.age_cap,
            "state weight": self.tuning.state_weight,
            "noise scaled down to": self.tuning.least_noise,
        }
        return f"{self.recipe}; " + ", ".join(f"{k} {v:g}" for k, v in settings.items() if v)


@dataclass(frozen=True)
class Trial:
    candidate: Candidate
    answers: list[list[Answers]]  # by client, then by fold
    parts: Floats
    """Each block of rows' share of the score."""

    @property
    def score(self) -> float:
        """The error over the baseline's, where losing counts double. NaN if none was scored."""
        is_judged = any(fold.scored.any() for folds in self.answers for fold in folds)
        return float(self.parts.sum()) if is_judged else math.nan

    def interval_scores(self) -> Floats:
        return np.array([interval_score(_joined(folds)) for folds in self.answers])

    def ratios(self) -> list[float]:
        """Each client's error over the baseline's."""
        return [_joined(folds).ratio for folds in self.answers]


def _joined(parts: Sequence[Answers]) -> Answers:
    names = [field.name for field in dataclasses.fields(parts[0])]
    return type(parts[0])(
        *(np.concatenate([getattr(part, name) for part in parts]) for name in names)
    )


def _windows(fold: slice, slots: int, shortest: int) -> list[slice]:
    """Runs of rows that add up to about `slots`: samples of a long fold, repeats of a short one."""
    rows = fold.stop - fold.start
    if rows <= max(slots, shortest) * 1.25:
        # Each repeat starts a row later, so that its queries fall on other rows.
        repeats = min(max(slots // rows, 1), _MOST_WINDOWS, rows // 2)
        return [slice(fold.start + shift, fold.stop) for shift in range(repeats)]
    count = int(np.clip(slots // (5 * shortest), 1, _MOST_WINDOWS))
    length = max(slots // count, shortest)
    firsts = fold.start + (np.arange(count) + 0.5) / count * (rows - length)
    return [slice(int(first), int(first) + length) for first in firsts]


def on_trial(client: Client, step: float | None) -> Client:
    timing = client.timing
    if isinstance(timing, Every):
        period, first = timing.slots(step)
        timing = Every(min(period, _LONGEST_PERIOD), first % min(period, _LONGEST_PERIOD))
    elif isinstance(timing, AboutEvery):
        timing = AboutEvery(min(timing.slots(step), _LONGEST_PERIOD))
    return client.replace(timing=timing, tolerance=None)


class Trials:
    """`site`'s clients carry their final weights; `importance` has them before any scaling."""

    def __init__(
        self, readings: Readings, site: Scenario, importance: Floats, workers: Executor
    ) -> None:
        self._readings, self._importance, self._workers = readings, importance, workers
        self._site = site.replace(clients=[on_trial(c, site.model.step) for c in site.clients])
        live = np.flatnonzero(np.isfinite(readings.filled).all(axis=1))
        edges = [*(part[0] for part in np.array_split(live, _FOLDS)), live[-1] + 1]
        self._folds = [slice(int(first), int(stop)) for first, stop in pairwise(edges)]
        slots = min(_SENSOR_SLOTS // len(site.model.sensors), _MOST_SLOTS) // _FOLDS
        self._windows = [_windows(fold, slots, 4 * site.warm_up) for fold in self._folds]
        self._models: dict[Recipe, list[Model]] = {}

    def run(self, candidate: Candidate, unscored: Sequence[Client] = ()) -> Trial:
        """`unscored` are further clients, which are answered but neither served nor scored."""
        recipe, readings = candidate.recipe, self._readings
        if recipe not in self._models:
            models = self._workers.map(lambda f: make_model(recipe, readings, f), self._folds)
            self._models[recipe] = list(models)
        clients = [*self._site.clients, *unscored]
        jobs = []
        for model, windows in zip(self._models[recipe], self._windows, strict=True):
            site = self._site.replace(model=model.replace(tuning=candidate.tuning), clients=clients)
            jobs.append(
                [self._workers.submit(self._play, site, candidate.policy, rows) for rows in windows]
            )
        folds = [zip(*(job.result() for job in fold), strict=True) for fold in jobs]
        answers = [list(map(_joined, client)) for client in zip(*folds, strict=True)]
        return Trial(candidate, answers, score_parts(self._site.clients, self._importance, answers))

    def _play(self, site: Scenario, policy: str, rows: slice) -> list[Answers]:
        readings = self._readings
        start = (readings.log.start or 0.0) + rows.start * readings.log.step
        log = dataclasses.replace(readings.log, values=readings.polled[rows], start=start)
        played = replay(site, log, policy, truth=readings.truth[rows]).clients.values()
        return [dataclasses.replace(one, rows=one.rows + rows.start) for one in played]


def score_parts(
    clients: Sequence[Client], importances: Floats, answers: list[list[Answers]]
) -> Floats:
    parts, total = np.zeros((len(answers[0]), _BLOCKS)), 0.0
    for client, importance, folds in zip(clients, importances, answers, strict=False):
        for blocks, fold in zip(parts, folds, strict=True):
            if importance > 0 and fold.scored.any():
                # A calm fold has a baseline near zero, and its ratio alone would be noise.
                usual = (fold.baseline_error + importance / client.weight) / 2
                blocks += importance * _error_by_block(fold) / usual
                total += importance
    return np.asarray(parts.ravel() / (total or 1))


def _error_by_block(fold: Answers) -> Floats:
    in_order = np.argsort(fold.rows[fold.scored], kind="stable")
    errors = fold.errors
    if fold.error > fold.baseline_error:
        errors = 2 * errors - fold.baseline_errors
    blocks = np.array_split(errors[fold.scored][in_order], _BLOCKS)
    return np.array([block.sum() / len(in_order) for block in blocks])
