"""A rival that needs no model: round robin, but a query's own slot polls the sensors that last led,
or that were last nearest the range's ends. It answers from last values."""

import numpy as np

from edgecore import Client, Query, Scenario
from edgecore.common.checks import Floats
from edgecore.evaluation.replay import Replay
from edgecore.evaluation.replay_baseline import (
    evaluate,
    heard_cells,
    in_query_unit,
    last_values,
    site_round_robin,
)
from edgecore.logs import Log
from edgecore.scenarios.world import usable


def _remoteness(query: Query, held: Floats) -> Floats | None:
    """The lower, the more a sensor matters. None where all matter alike."""
    kind = query.statistic or query.kind
    if kind in ("max", "min"):
        return held if kind == "min" else -held
    if kind == "count":
        return np.asarray(np.minimum(np.abs(held - query.low), np.abs(held - query.high)))
    return None


def _summaries(scenario: Scenario) -> list[Client]:
    """`each` has rivals of its own, and would take every slot from the others."""
    return [client for client in scenario.clients if client.query.kind not in ("each", "increase")]


def _polls(scenario: Scenario, readings: Floats, replay: Replay) -> np.ndarray:
    model, costs = scenario.model, scenario.polled_costs
    counts = site_round_robin(scenario, len(readings)).sum(axis=1)
    numbers = {device: number for number, device in enumerate(model.device_sensors)}
    owners = np.array([numbers[device] for device in model.devices])
    asking: dict[int, tuple[Query, np.ndarray]] = {}
    for client in sorted(_summaries(scenario), key=lambda client: client.weight > 0):
        asked = client.query, np.array(client.query.members(model.sensors))
        asking |= dict.fromkeys((replay.clients[client.name].rows - replay.first).tolist(), asked)
    polled = np.zeros((len(readings), len(costs)), bool)
    held, turns = np.full(len(owners), np.nan), np.where(costs > 0, -1.0, np.inf)
    for slot in np.flatnonzero(counts).tolist():
        order = turns
        if slot in asking and turns.min() >= 0:
            query, members = asking[slot]
            last = in_query_unit(query, model, members.tolist(), held[members])
            if (remoteness := _remoteness(query, last)) is not None:
                order = np.where(costs > 0, np.finfo(float).max, np.inf)
                np.fmin.at(
                    order, owners[members], np.where(costs[owners[members]], remoteness, np.nan)
                )
        chosen = np.argsort(order, kind="stable")[: counts[slot]]
        polled[slot, chosen], turns[chosen] = True, slot
        held = np.where(polled[slot, owners] & np.isfinite(readings[slot]), readings[slot], held)
    return polled


def rule_of_thumb_mse(scenario: Scenario, log: Log, replay: Replay) -> dict[str, float]:
    """By client, on the queries that `replay` scored."""
    if not _summaries(scenario):
        return {}
    readings = usable(log.values[replay.first :])
    held = last_values(
        readings, heard_cells(scenario, readings, _polls(scenario, readings, replay))
    )
    errors = {}
    for client in _summaries(scenario):
        answers = replay.clients[client.name]
        slots, members = (
            answers.rows[answers.scored] - replay.first,
            client.query.members(log.names),
        )
        known = [member for member in members if np.isfinite(readings[slots, member]).all()]
        cells = np.ix_(slots, np.array(known, int))
        guessed, true = (
            evaluate(client.query, in_query_unit(client.query, scenario.model, known, each[cells]))
            for each in (held, readings)
        )
        misses = guessed - true
        errors[client.name] = float(np.mean(misses**2)) if len(slots) else np.nan
    return errors
