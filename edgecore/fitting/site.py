"""From a log to a fitted site."""

import dataclasses
import math
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from pandas import DataFrame

from edgecore import Client, Deployment, InputError, Model, ModelWarning, Scenario
from edgecore.common.checks import Floats
from edgecore.fitting import cycle, intervals
from edgecore.fitting.factor_fit import try_factors
from edgecore.fitting.learned import learn_model
from edgecore.fitting.readings import Readings, cleaned, prepare, report_flat_sensors
from edgecore.fitting.recipes import make_model
from edgecore.fitting.selection import Scope, search
from edgecore.fitting.trials import Trial, Trials
from edgecore.fitting.weights import balanced_clients
from edgecore.logs import Log, as_log
from edgecore.logs.devices import split_name
from edgecore.logs.quantities import mixed_quantities
from edgecore.model.factors import check_sensor_count
from edgecore.model.membership import Member, cold_model
from edgecore.model.rescale import rescale
from edgecore.queries.clients import DEFAULT_QUERY, as_clients
from edgecore.scenarios.world import usable_cores

_MOST_DENSE_SENSORS = 64
_WEIGHING_CELLS = 4_000_000  # of a large log, the latest
_NO_ERROR = 1e-6  # a score below it is rounding
_PLAIN_WIN = 0.8  # the factor model's one trial is noisier than the dense ones' three


@dataclass(frozen=True)
class Fit:
    """A fitted site, with the trials that chose it."""

    scenario: Scenario
    """The model, and the clients with their balanced weights."""
    policy: str
    """`lookahead`, or `round-robin` where nothing beat it."""
    chosen: Trial
    trials: list[Trial]

    @property
    def site_policy(self) -> str:
        """For a site file: where the planner won, the network may rank its short list."""
        return "auto" if self.policy == "lookahead" else self.policy

    @property
    def beats_baseline(self) -> bool:
        return self.chosen.candidate.recipe.family != "last values"


def _members(log: Log, devices: bool) -> list[Member]:
    members = []
    for name, unit in zip(log.names, log.units, strict=True):
        device, quantity = split_name(name) if devices else (name, "")
        members.append(Member(name, device, kind=quantity or None, unit=unit))
    return members


def warn_of_mixed_units(site: Scenario, log: Log) -> None:
    for client in site.clients:
        warning = client.query.mixed_units(site.model)
        if not warning and not client.query.is_of_every_point:
            cause = mixed_quantities(log, client.query.members(log.names))
            warning = (
                cause and f"its sensors may not measure one thing ({cause}): name some with `of`"
            )
        if warning:
            warnings.warn(f"client {client.name!r}: {warning}", ModelWarning, stacklevel=3)


def unfitted_site(
    log: Log,
    clients: Iterable[str | Client],
    polls_per_slot: float = 1.0,
    costs: ArrayLike = 1.0,
    slot: float | None = None,
    devices: bool = False,
) -> Scenario:
    """The site with a cold model. A bad query is refused here, before any long work."""
    try:
        check_sensor_count(len(log.names))
    except InputError as error:
        raise InputError(f"{log.source}: {error}") from None
    site = Scenario(
        log.source,
        cold_model(_members(log, devices), log.step if slot is None else slot),
        as_clients(clients) or [DEFAULT_QUERY],
        polls_per_slot=polls_per_slot,
        costs=costs,
        deployment=Deployment(),
    )
    if not any(client.weight > 0 or client.query.period for client in site.clients):
        raise InputError("a fit needs a query with a weight above 0, such as 'max every 6'")
    site.engine(learn=False)
    return site


def fit_site(
    log: Log | DataFrame,
    clients: Iterable[str | Client] = (),
    *,
    polls_per_slot: float = 1.0,
    costs: ArrayLike = 1.0,
    burst: float | None = None,
    slot: float | None = None,
    devices: bool = False,
    progress: Callable[[float], None] = lambda share: None,
) -> Fit:
    """Fits every family to `log`, and keeps what answers `clients` best on held-out rows.

    A site of more than 64 sensors gets a factor model. So does one that asks only `each`, and one
    that no dense model suits.

    `slot` is the gateway's, in seconds, where it differs from the log's step. With `devices`,
    the columns are named DEVICE.QUANTITY, and one poll reads all of a device's.
    """
    log = as_log(log)
    slot = log.step if slot is None else slot
    asked = unfitted_site(log, clients, polls_per_slot, costs, slot, devices).replace(burst=burst)
    site = asked.without_increases()  # no model changes their answers
    warn_of_mixed_units(site, log)
    values, glitches = cleaned(log)
    report_flat_sensors(log, values)
    clean = dataclasses.replace(log, values=values)
    importance = np.array([client.weight for client in site.clients])
    notes = {
        "log": Path(log.source).name,
        "rows": len(values),
        "readings": int(np.isfinite(values).sum()),
        "glitches": glitches,
        "gaps_drawn": False,
    }
    asks_each = [client.query.kind == "each" for client in site.clients if client.weight > 0]
    # A dense family takes its sensors for Gaussian, which switches, codes and counters are not.
    if len(log.names) > _MOST_DENSE_SENSORS or all(asks_each):
        recent = values[-max(_WEIGHING_CELLS // len(log.names), 2 * site.warm_up) :]
        site = site.replace(clients=balanced_clients(site, recent, recent))
        chosen = try_factors(site, clean, importance, lambda share: progress(share / 2))
        model: Model = learn_model(site, clean, lambda share: progress((1 + share) / 2))
        done = [chosen]
    else:
        readings = prepare(log, site.model, values)
        notes["gaps_drawn"] = readings.scattered
        site = site.replace(clients=balanced_clients(site, readings.steady, readings.truth))
        model, chosen, done = _fit_dense(site, readings, importance, progress)
        learned = learn_model(site, clean)
        if chosen.candidate.recipe.family == "last values":
            done.append(rival := try_factors(site, clean, importance, lambda share: None))
            chosen = rival if rival.score + _NO_ERROR < _PLAIN_WIN * chosen.score else chosen
        is_learned = chosen.candidate.recipe.family == "learned factors"
        model = learned if is_learned else model.replace(head_start=learned)
    model = model.replace(notes={**notes, "family": str(chosen.candidate.recipe)})
    progress(1.0)
    weighed = {client.name: client for client in site.clients}
    kept = [each if each.query.period else weighed[each.name] for each in asked.clients]
    return Fit(site.replace(model=model, clients=kept), chosen.candidate.policy, chosen, done)


def _fit_dense(
    site: Scenario, readings: Readings, importance: Floats, progress: Callable[[float], None]
) -> tuple[Model, Trial, list[Trial]]:
    """The best dense model, its trial, and all the trials."""
    log, slot = readings.log, site.model.step or readings.log.step
    unscored = intervals.one_off_clients(site)
    scope = Scope(
        warp=any([readings.layout.warp, *(kind.warp for kind in readings.layout.kinds.values())]),
        # Without dates, the gateway could not tell where in the cycle it is.
        daily=log.start is not None and cycle.harmonics(len(log.values), log.step) > 0,
        whole_steps=math.isclose(slot / log.step, round(slot / log.step)),
    )
    with ThreadPoolExecutor(usable_cores()) as workers:
        trials = Trials(readings, site, importance, workers)
        chosen, done = search(trials, math.ceil(site.round_slots), scope, progress)
        answers = trials.run(chosen.candidate, unscored).answers
    scales = intervals.interval_scales([*site.clients, *unscored], answers)
    tuning = dataclasses.replace(chosen.candidate.tuning, interval_scale=scales)
    model = rescale(make_model(chosen.candidate.recipe, readings), slot)
    return model.replace(tuning=tuning), chosen, done
