"""Round robin with last values, and the true answers. None of it goes through the engine."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from edgecore import Deployment, Model, Query, Scenario
from edgecore.common.checks import Floats
from edgecore.queries.units import conversions
from edgecore.scenarios.world import usable

_ROUNDING = 1e-12  # as in the core's Query::range_of


def round_robin(slots: int, polls_per_slot: float, costs: Floats) -> NDArray[np.bool_]:
    """Which devices each slot polls. A poll goes out once the allowance has saved up its cost.

    A device whose cost is 0 is never polled.
    """
    polled = np.zeros((slots, len(costs)), dtype=bool)
    if not (devices := np.flatnonzero(costs)).size:
        return polled
    allowance = min(polls_per_slot, costs.sum())
    turns = np.tile(devices, int(slots * allowance / costs.sum()) + 1)
    when = np.ceil(np.cumsum(costs[turns]) / allowance - 1e-9).astype(int) - 1
    polled[when[when < slots], turns[when < slots]] = True
    return polled


def site_round_robin(scenario: Scenario, slots: int) -> NDArray[np.bool_]:
    """The same on each of the site's links. The devices of a quota take turns within it."""
    pools, names = scenario.pools, list(scenario.model.device_sensors)
    costs, links = scenario.polled_costs.copy(), pools.link_numbers(names)
    rates = np.array(pools.rates(scenario.polls_per_slot))
    rounds = np.maximum(np.bincount(links, costs, len(rates)) / rates, 1.0)[links]
    polled = np.zeros((slots, len(names)), bool)
    for quota in pools.quotas.values():
        draws = np.array([quota.draws.get(name, 0) for name in names]) * (costs > 0)
        rate = quota.requests / quota.slots
        if draws.sum() / rate > rounds[draws > 0].max(initial=1.0):
            polled |= round_robin(slots, rate, draws.astype(float))
            costs[draws > 0] = 0
    for link, rate in enumerate(rates.tolist()):
        own = np.flatnonzero(links == link)
        polled[:, own] |= round_robin(slots, rate, costs[own])
    return polled


def heard_cells(
    scenario: Scenario, readings: Floats, polled: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """The cells that polls of these devices bring, with the pushes, under the site's settings."""
    model, deployment = scenario.model, scenario.deployment or Deployment()
    numbers = {device: number for number, device in enumerate(model.device_sensors)}
    heard = polled[:, [numbers[device] for device in model.devices]]
    heard |= [device in deployment.push_only for device in model.devices]
    heard &= [sensor not in deployment.disabled for sensor in model.sensors]
    return heard & valid_cells(scenario, readings)


def valid_cells(scenario: Scenario, readings: Floats) -> NDArray[np.bool_]:
    ranges = (scenario.deployment or Deployment()).valid
    ends = np.array([ranges.get(name, (-np.inf, np.inf)) for name in scenario.model.sensors])
    return np.asarray((ends[:, 0] <= readings) & (readings <= ends[:, 1]))


def true_values(scenario: Scenario, values: Floats) -> Floats:
    """A log's values, with NaN for error codes and for readings outside `valid`."""
    readings = usable(values)
    return np.where(valid_cells(scenario, readings), readings, np.nan)


def mean_of_known(cells: Floats) -> Floats:
    """Of each row's finite cells, or NaN if it has none."""
    known = np.isfinite(cells)
    counts = known.sum(axis=1)
    return np.asarray(np.where(known, cells, 0).sum(axis=1) / np.where(counts, counts, np.nan))


def last_readings(readings: Floats, polled: NDArray[np.bool_]) -> Floats:
    """Each sensor's latest polled reading, or NaN until it has one."""
    heard = polled & np.isfinite(readings)
    latest = np.maximum.accumulate(np.where(heard, np.arange(len(heard))[:, None], -1))
    return np.where(latest >= 0, np.take_along_axis(readings, latest, axis=0), np.nan)


def last_values(readings: Floats, polled: NDArray[np.bool_]) -> Floats:
    """The same, but a sensor not heard from yet takes the others' mean."""
    held = last_readings(readings, polled)
    return np.where(np.isnan(held), mean_of_known(held)[:, None], held)


def in_query_unit(query: Query, model: Model, members: Sequence[int], rows: Floats) -> Floats:
    """`rows`, which have a column for each of `members`, in the unit that `evaluate` needs."""
    if not len(ways := conversions(query, model)):
        return rows
    factors, offsets = ways[list(members)].T
    converted = rows * factors + offsets
    # Rounding must not move a reading off the end of a range.
    for end in filter(np.isfinite, (query.low, query.high)):
        converted[np.abs(converted - end) <= _ROUNDING * (abs(end) + np.abs(offsets))] = end
    return np.asarray(converted)


def evaluate(query: Query, rows: Floats) -> Floats:
    """The query of each row, as rows×1, or rows×quantities for `state`. NaN if a cell is."""
    match query.statistic or query.kind:
        case "state" | "each":
            answers = rows
        case "mean":
            answers = rows.mean(axis=1)
        case "sum":
            answers = rows.sum(axis=1)
        case "variance":
            answers = rows.var(axis=1, ddof=1)
        case "max":
            answers = rows.max(axis=1)
        case "min":
            answers = rows.min(axis=1)
        case "count":
            answers = ((query.low <= rows) & (rows <= query.high)).sum(axis=1)
        case _:
            answers = np.quantile(rows, query.level, axis=1)
    if query.kind == "chance":
        answers = np.where((answers < query.low) | (answers > query.high), 1.0, 0.0)
    complete = np.isfinite(rows).all(axis=1, keepdims=True)
    return np.where(complete, answers if answers.ndim == 2 else answers[:, None], np.nan)
