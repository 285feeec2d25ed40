"""Chooses the family and the guards by trials, one setting at a time."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from edgecore import Tuning
from edgecore.fitting.recipes import Recipe
from edgecore.fitting.trials import Candidate, Trial, Trials

# Trials are noisy. A change must gain this share of the score to displace a safer setting.
_MARGIN = 0.03
_USUAL_ROUNDS = 4
_MOST_TRIALS = 18  # for the progress bar

Change = Callable[[Candidate], Candidate]


class Scope(NamedTuple):
    """What is worth trying on this log."""

    warp: bool
    daily: bool
    whole_steps: bool  # the slot is a multiple of the log's step, so any model can be rescaled


def _recipe(**changes: Any) -> Change:
    return lambda candidate: replace(candidate, recipe=replace(candidate.recipe, **changes))


def _tuning(**changes: Any) -> Change:
    return lambda candidate: replace(candidate, tuning=replace(candidate.tuning, **changes))


def _choices(round_slots: float, scope: Scope) -> Iterator[list[Change]]:
    """Each list holds the rivals for one setting."""
    families = ["time scales", "random walk"] + ["autoregression"] * scope.whole_steps
    yield [_recipe(family=family) for family in families]
    yield [_recipe(warped=True)] * scope.warp
    yield [_recipe(daily=True)] * scope.daily
    yield [_recipe(caution=caution) for caution in (0.5, 20.0)]
    yield [_tuning(age_cap=math.ceil(rounds * round_slots)) for rounds in (2, 12)]
    yield [_tuning(state_weight=weight) for weight in (0.1, 1.0)]
    yield [_tuning(plug_in=0.5)]


def search(
    trials: Trials,
    round_slots: float,
    scope: Scope,
    progress: Callable[[float], None],
) -> tuple[Trial, list[Trial]]:
    """The best trial, and all that were run. `round_slots` is the length of a round of polls."""
    guards = Tuning(
        age_cap=math.ceil(_USUAL_ROUNDS * round_slots),
        longest_rest=math.ceil(round_slots),
        adaptation=0.02,
    )
    done: list[Trial] = []

    def run(candidate: Candidate) -> Trial:
        done.append(trials.run(candidate))
        progress(min(len(done) / _MOST_TRIALS, 1))
        return done[-1]

    best = run(Candidate(Recipe("trends"), guards))
    for changes in _choices(round_slots, scope):
        rivals = [run(change(best.candidate)) for change in changes]
        rival = min(rivals, key=lambda trial: trial.score, default=best)
        if rival.score < (1 - _MARGIN) * best.score:
            best = rival
    plain = replace(guards, age_cap=0, longest_rest=0, outlier_gate=0, plug_in=1)
    last_values = run(Candidate(Recipe("last values"), plain, "round-robin"))
    return (best if best.score < (1 - _MARGIN) * last_values.score else last_values), done
