"""Weights that make clients in different units count equally."""

import numpy as np

from edgecore import Client, Scenario
from edgecore.common.checks import Floats
from edgecore.evaluation.replay_baseline import (
    evaluate,
    heard_cells,
    in_query_unit,
    last_readings,
    last_values,
    round_robin,
)
from edgecore.queries.spreads import spreads_in_log

# A count that the log never moves would otherwise get all the weight, for a rare event.
_LEAST_COUNT_ERROR = 0.01


def _divided(client: Client, error: float) -> Client:
    return client.replace(weight=float(f"{client.weight / error:.4g}"))


def balanced_clients(site: Scenario, readings: Floats, truth: Floats) -> list[Client]:
    """The clients, each with its weight divided by the baseline's error on these rows."""
    # With every sensor read in every slot the baseline is exact, and sets no scale.
    costs = site.polled_costs
    polled = round_robin(len(readings), min(site.polls_per_slot, costs.sum() / 2), costs)
    heard = heard_cells(site, readings, polled)
    held = last_values(readings, heard)
    rows = slice(min(site.warm_up, len(readings) // 2), None)
    clients = []
    for client in site.clients:
        query, members = client.query, client.query.members(site.model.sensors)
        if query.period:
            clients.append(client)
            continue
        if query.kind == "each":
            misses = np.abs(last_readings(readings, heard) - truth)[rows] / spreads_in_log(truth)
            known = misses[:, members][np.isfinite(misses[:, members])]
            clients.append(_divided(client, float(known.mean()) if known.any() else 1.0))
            continue
        last, true = (
            in_query_unit(query, site.model, members, x[:, members]) for x in (held, truth)
        )
        errors = evaluate(query, last[rows]) - evaluate(query, true[rows])
        errors = errors[np.isfinite(errors)]
        mse = float(np.mean(errors**2)) if errors.size else 0.0
        columns = np.isfinite(true).any(axis=0)
        spread = float(np.nanvar(true[:, columns], axis=0).mean()) if columns.any() else 0.0
        if query.kind in ("count", "chance"):
            mse = max(mse, _LEAST_COUNT_ERROR)
        elif mse <= 1e-12 * (unit := spread**2 if query.kind == "variance" else spread):
            mse = unit or 1.0
        clients.append(_divided(client, mse))
    return clients
