"""Translates the library's objects into the C++ core's."""

import dataclasses
import hashlib
import math
from collections.abc import Sequence
from datetime import tzinfo

import numpy as np
from numpy.typing import NDArray

from edgecore import _core
from edgecore.common.checks import Floats
from edgecore.common.natures import NATURES
from edgecore.common.zones import clock_offsets
from edgecore.engine.deployment import OUTLIER_GATE, Deployment
from edgecore.engine.tallies import Tallies
from edgecore.model import Model
from edgecore.model.factors import NO_LIMITS, FactorModel
from edgecore.model.membership import knowing_nothing
from edgecore.model.tuning import Tuning, learned_tuning
from edgecore.policies.corrector import set_shipped_corrector
from edgecore.queries import Query
from edgecore.queries.clients import Client
from edgecore.queries.spreads import spreads_in_model
from edgecore.queries.timing import AboutEvery, Every, MarkovTiming, Timing, period_seconds
from edgecore.queries.units import conversions

_CORE_KINDS = {"median": "quantile", "sum": "mean", "each": "state", "increase": "state"}
_LEAST_WITHIN = 1e-30  # errors are divided by it


def dynamics(model: Model) -> tuple[list[Floats], list[Floats]]:
    """The model's transitions and noises, as two lists of one length."""
    shape = (-1, len(model.mean), len(model.mean))
    transitions, noises = np.broadcast_arrays(model.transition, model.process_noise)
    return list(transitions.reshape(shape)), list(noises.reshape(shape))


def model(source: Model, kinds_from: Model | None = None) -> _core.Model:
    """`kinds_from` is a model of as many sensors, whose kinds it is to share."""
    numbers = {device: number for number, device in enumerate(source.device_sensors)}
    host = kinds_from or source
    names = [host.kind_names.get(name) for name in host.sensors + host.quantities]
    numbered = {kind: number for number, kind in enumerate(dict.fromkeys(names))}
    kinds, count = np.array([numbered[kind] for kind in names]), len(source.sensors)
    made = _core.Model(
        sensor_noise=source.sensor_noise,
        loss=source.loss,
        baseline=np.vstack([source.level, *([] if source.cycle is None else source.cycle)]),
        devices=[numbers[device] for device in source.devices],
        warps=np.array([_warp(source, np.flatnonzero(kinds == k)) for k in numbered.values()]),
        sensor_kinds=kinds[:count],
        quantity_kinds=kinds[count:],
        unknown=source.unknown_places,
        step=source.step or 0,
    )
    if isinstance(source, FactorModel):
        made.set_factors(_factor_arrays(source), source.period, source.adapts)
    else:
        observations = list(source.observation.reshape(-1, count, source.states))
        matrices = source.readout, source.mean, source.covariance
        made.set_dense(*dynamics(source), observations, *matrices)
    return made


def _warp(source: Model, members: NDArray[np.intp]) -> list[float]:
    """The origin, the scale, the floor and the ceiling of these sensors and quantities."""
    kind = source.kind_names.get((source.sensors + source.quantities)[members[0]])
    warp = source.warp if kind is None else source.kinds[kind].warp
    limits = list(NO_LIMITS)
    if isinstance(source, FactorModel):  # a sensor that has joined has none, and takes the others'
        floors, ceilings = source.limits[members[members < len(source.sensors)]].T
        limits = [
            min(floors[floors > limits[0]], default=limits[0]),
            max(ceilings[ceilings < limits[1]], default=limits[1]),
        ]
    return [*((warp.origin, warp.scale) if warp else (0, 0)), *limits]


def _factor_arrays(source: FactorModel) -> dict[str, Floats]:
    units, size = source.units, source.shared_unit
    habits = {} if source.habits is None else {"habits": source.habits}
    return habits | {
        "shared_transition": source.shared_transition,
        "shared_noise": source.shared_noise / size**2,
        "shared_spread": source.shared_spread / size**2,
        "loadings": source.loadings.T * size / units,
        "own_transition": source.own_transition,
        "own_readout": source.own_readout,
        "own_noise": source.own_noise.T / units**2,
        "own_spread": source.own_spread.T / units**2,
        "units": units,
    }


def _tuning(source: Tuning) -> _core.Tuning:
    return _core.Tuning(**{k: v for k, v in vars(source).items() if k != "interval_scale"})


def _sensor_options(
    name: str, given: Deployment
) -> tuple[bool, float, float, int, bool, float, float]:
    largest = _core.LARGEST_READING
    low, high = given.valid.get(name, (-largest, largest))
    return (
        name not in given.disabled,
        min(max(low, -largest), largest),
        min(max(high, -largest), largest),
        1 + NATURES.index(given.natures[name]) if name in given.natures else 0,
        name in given.ignore_stuck,
        given.when_silent.get(name, math.nan),
        given.max_age.get(name, 0.0),
    )


def _device_options(
    site: Model, given: Deployment, costs: Floats
) -> list[tuple[float, bool, float, bool, int, int, float, int]]:
    watched = {d for n, d in zip(site.sensors, site.devices, strict=True) if n in given.watched}
    pools = given.pools
    links = pools.link_numbers(site.device_sensors).tolist()
    draws = {
        device: (number, float(draw))
        for number, quota in enumerate(pools.quotas.values())
        for device, draw in quota.draws.items()
    }
    owners = {owner: number for number, owner in enumerate(pools.owners.values())}
    return [
        (
            cost,
            d not in given.push_only,
            given.poll_gaps.get(d, 0.0),
            d in watched,
            link,
            *draws.get(d, (-1, 1.0)),
            owners.get(pools.owner(d), -1),
        )
        for d, cost, link in zip(site.device_sensors, costs, links, strict=True)
    ]


def _key(*names: object) -> str:
    """Stands for the names in a saved state, whose fields hold no text of the user's."""
    return hashlib.sha256(ascii(names).encode()).hexdigest()[:12]


def engine(
    site: Model,
    clients: Sequence[Client],
    deployment: Deployment | None,
    polls_per_slot: float,
    costs: Floats,
    burst: float,
    sampling: tuple[int, float, int],
    learns: bool,
    tallies: Tallies,
    zone: tzinfo | None,
) -> _core.Engine:
    """`sampling` holds the samples, the confidence and the seed."""
    given = deployment or Deployment()
    counters = {site.sensors[n]: "counter" for own in tallies.counters.values() for n in own}
    given = dataclasses.replace(given, natures={**counters, **given.natures}) if counters else given
    slots = given.round_slots(site, costs, polls_per_slot)
    tuning, made, learning = site.tuning, model(site), None
    if learns:
        head_start = model(site.head_start, site) if site.head_start else made
        can_start = head_start.can_start_learning()
        is_replaced = can_start and head_start is made
        learned = site.tuning if is_replaced else learned_tuning(slots)
        learning = _core.LearningOptions(_tuning(learned), head_start if can_start else None)
        if is_replaced:  # the learner carries it on, so it need not run beside itself
            made = model(knowing_nothing(site))
        tuning = dataclasses.replace(
            tuning, longest_rest=tuning.longest_rest or learned.longest_rest
        )
    if deployment is not None:
        tuning = dataclasses.replace(tuning, outlier_gate=tuning.outlier_gate or OUTLIER_GATE)
    options = _core.Options(
        _tuning(tuning),
        polls_per_slot,
        slots,
        [_sensor_options(name, given) for name in site.sensors],
        _device_options(site, given, costs),
        deployment is not None,
        *sampling,
        balances_clients=learns and site.is_cold,
        burst=burst,
        reads_quantities=site.reads_quantities,
        links=[(_key(name), share) for name, share in given.pools.link_shares.items()],
        quotas=[(_key(name), *each.rate_and_most) for name, each in given.pools.quotas.items()],
        tallies=[(seconds, sorted(own)) for seconds, own in tallies.counters.items()],
        zone=clock_offsets(zone) if counters else [],
    )
    core = _core.Engine(made, [client(each, site, given) for each in clients], options, learning)
    if learns or (isinstance(site, FactorModel) and site.adapts):
        set_shipped_corrector(core, len(site.sensors))
    return core


def query(source: Query, site: Model) -> _core.Query:
    members = source.members(site.quantities)
    ways = _into_spreads(site) if source.kind == "each" else conversions(source, site)
    return query_over(source, site, members, ways)


def query_over(source: Query, site: Model, members: list[int], ways: Floats) -> _core.Query:
    """`ways` are the quantities' conversions."""
    kind = source.statistic or source.kind
    is_chance = source.kind == "chance"
    # A maximum is above a bar if any member is outside the range that ends there.
    core_kind = "count" if is_chance and kind in ("max", "min") else _CORE_KINDS.get(kind, kind)
    return _core.Query(
        kind=_core.QueryKind[core_kind.upper()],
        members=members,
        low=source.low,
        high=source.high,
        level=source.level,
        interval_scale=site.tuning.interval_scale.get(source.kind, 1.0),
        function=source.function,
        is_sum=kind == "sum",
        is_chance=is_chance,
        conversions=ways,
        is_each=kind in ("each", "increase"),
    )


def _into_spreads(site: Model) -> Floats:
    return np.zeros((0, 2)) if site.is_cold else np.outer(1 / spreads_in_model(site), [1, 0])


def timing(source: Timing, step: float | None) -> _core.Timing:
    if isinstance(source, Every):
        return _core.Timing(_core.TimingKind.EVERY, *source.slots(step), source.first is None)
    if isinstance(source, AboutEvery):
        return _core.Timing(_core.TimingKind.MEMORYLESS, source.slots(step))
    if isinstance(source, MarkovTiming):
        flags = [float(state in source.querying) for state in range(len(source.start))]
        return _core.Timing.markov(source.transition, flags, source.start.tolist())
    return _core.Timing(_core.TimingKind.LEARNED)


def _withins(source: Client, site: Model, given: Deployment) -> list[float]:
    """By quantity, with 0 for none. Empty unless a member of an `each` has one."""
    if source.query.kind != "each":
        return []
    rest = 0.0 if source.tolerance is None else max(source.tolerance, _LEAST_WITHIN)
    withins = [
        max(given.within[n], _LEAST_WITHIN) if n in given.within else rest for n in site.quantities
    ]
    if not any(withins[member] for member in source.query.members(site.quantities)):
        return []
    # A sensor that is never read must not keep the client asking for more.
    pairs = zip(site.quantities, withins, strict=True)
    return [within or math.inf if name in given.disabled else within for name, within in pairs]


def client(source: Client, site: Model, deployment: Deployment | None = None) -> _core.Client:
    withins = _withins(source, site, deployment or Deployment())
    when = source.timing
    if period := source.query.period:  # the planner gives it no weight, so it need not be exact
        when = Every(round(period_seconds(period, site.step) / (site.step or 1)), 0)
    return _core.Client(
        query(source.query, site),
        timing(when, site.step),
        source.weight,
        -1 if source.tolerance is None or withins else source.tolerance,
        _key(source.name, source.text),
        withins,
    )
