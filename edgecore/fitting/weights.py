"""Weights that make clients in different units count equally."""

import numpy as np

from edgecore import Client, Scenario
from edgecore.checks import Floats
from edgecore.evaluation.replay import warm_up
from edgecore.evaluation.replay_baseline import evaluate, last_values, round_robin

# A count that the log never moves would otherwise get all the weight, for a rare event.
_LEAST_COUNT_ERROR = 0.01


def balanced_clients(site: Scenario, readings: Floats, truth: Floats) -> list[Client]:
    """The clients, each with its weight divided by the baseline's MSE on these rows."""
    # With every sensor read in every slot the baseline is exact, and sets no scale.
    allowance = min(site.polls_per_slot, site.costs.sum() / 2)
    held = last_values(readings, round_robin(len(readings), allowance, site.costs))
    rows = slice(min(warm_up(site), len(readings) // 2), None)
    spread = float(np.nanmean(np.nanvar(truth[:, np.isfinite(truth).any(axis=0)], axis=0)))
    clients = []
    for client in site.clients:
        query, members = client.query, client.query.members(site.model.sensors)
        errors = evaluate(query, held[rows, members]) - evaluate(query, truth[rows, members])
        errors = errors[np.isfinite(errors)]
        mse = float(np.mean(errors**2)) if errors.size else 0.0
        if query.kind == "count":
            mse = max(mse, _LEAST_COUNT_ERROR)
        elif mse < 1e-12 * (unit := spread**2 if query.kind == "variance" else spread):
            mse = unit or 1.0
        clients.append(client.replace(weight=float(f"{client.weight / mse:.4g}")))
    return clients
