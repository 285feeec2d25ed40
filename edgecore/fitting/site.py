"""From a log to a fitted site."""

import dataclasses
import math
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from edgecore import Client, InputError, Model, Scenario
from edgecore.evaluation.rollout import usable_cores
from edgecore.fitting import cycle, intervals
from edgecore.fitting.readings import check_sensor_count, prepare
from edgecore.fitting.recipes import make_model
from edgecore.fitting.selection import Scope, search
from edgecore.fitting.trials import Trial, Trials
from edgecore.fitting.weights import balanced_clients
from edgecore.logs import Log
from edgecore.rescale import rescale


@dataclass(frozen=True)
class Fit:
    scenario: Scenario
    """The model, and the clients with their balanced weights."""
    policy: str
    """`lookahead`, or `round-robin` where nothing beat it."""
    chosen: Trial
    trials: list[Trial]

    @property
    def beats_baseline(self) -> bool:
        return self.chosen.candidate.recipe.family != "last values"


def unfitted_site(
    log: Log,
    clients: Iterable[str | Client],
    polls_per_slot: float = 1.0,
    costs: ArrayLike = 1.0,
    slot: float | None = None,
) -> Scenario:
    """The site with a stand-in model, so that a bad query is refused before any long work."""
    check_sensor_count(log)
    identity = np.eye(len(log.names))
    model = Model(identity, identity, sensors=log.names, step=log.step if slot is None else slot)
    site = Scenario(log.source, model, clients, polls_per_slot=polls_per_slot, costs=costs)
    if not any(client.weight > 0 for client in site.clients):
        raise InputError("a fit needs a query with a weight above 0, such as 'max every 6'")
    site.engine("round-robin")
    return site


def fit_site(
    log: Log,
    clients: Iterable[str | Client],
    *,
    polls_per_slot: float = 1.0,
    costs: ArrayLike = 1.0,
    slot: float | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> Fit:
    """Fits every family to `log`, and keeps what answers `clients` best on held-out rows.

    `slot` is the gateway's, in seconds, where it differs from the log's step.
    """
    slot = log.step if slot is None else slot
    site = unfitted_site(log, clients, polls_per_slot, costs, slot)
    readings = prepare(log)
    importance = np.array([client.weight for client in site.clients])
    site = site.replace(clients=balanced_clients(site, readings.steady, readings.truth))
    bystanders = intervals.bystanders(site.clients)
    scope = Scope(
        warp=readings.warp is not None,
        # Without dates, the gateway could not tell where in the cycle it is.
        daily=log.start is not None and cycle.harmonics(len(log.values), log.step) > 0,
        whole_steps=math.isclose(slot / log.step, round(slot / log.step)),
    )
    with ThreadPoolExecutor(usable_cores()) as workers:
        trials = Trials(readings, site, importance, workers)
        round_slots = math.ceil(site.costs.sum() / polls_per_slot)
        chosen, done = search(trials, round_slots, scope, progress)
        answers = trials.run(chosen.candidate, bystanders).answers
    scales = intervals.interval_scales([*site.clients, *bystanders], answers)
    recipe = chosen.candidate.recipe
    model = rescale(make_model(recipe, readings), slot).replace(
        tuning=dataclasses.replace(chosen.candidate.tuning, interval_scale=scales),
        notes={
            "log": Path(log.source).name,
            "rows": len(log.values),
            "readings": int(np.isfinite(log.values).sum()) - readings.glitches,
            "glitches": readings.glitches,
            "gaps_drawn": readings.scattered,
            "family": str(recipe),
        },
    )
    progress(1.0)
    return Fit(site.replace(model=model), chosen.candidate.policy, chosen, done)
