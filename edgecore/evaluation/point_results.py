"""How each point of an `each` client fared in a replay."""

from typing import NamedTuple

import numpy as np

from edgecore import Client, Scenario
from edgecore.common.checks import Floats
from edgecore.evaluation.replay import Replay, holds_truth
from edgecore.evaluation.replay_baseline import mean_of_known, true_values
from edgecore.logs import Log
from edgecore.queries.spreads import spreads_in_log


class PointResult(NamedTuple):
    name: str
    gap: float
    """The mean slots from one poll of its device to the next. NaN if it had none."""
    error: float
    """The mean absolute one, in the point's own unit."""
    cost: float
    """The same in its spread."""
    coverage: float
    truth: Floats
    """At each query that was scored."""
    estimates: Floats
    """The same, with a value, a low and a high end."""


def point_results(
    scenario: Scenario, log: Log, replay: Replay, client: Client
) -> list[PointResult]:
    """The costliest first."""
    assert replay.estimates is not None
    answers, members = replay.clients[client.name], client.query.members(log.names)
    whole, rows = true_values(scenario, log.values)[:, members], answers.rows[answers.scored]
    truth = whole[rows].T
    estimates = replay.estimates[rows - replay.first][:, members].swapaxes(0, 1)
    errors = mean_of_known(np.abs(estimates[..., 0] - truth))
    counts = np.bincount(replay.polls[replay.polls >= 0], minlength=len(replay.devices))
    gaps = dict(
        zip(replay.devices, len(replay.polls) / np.where(counts, counts, np.nan), strict=True)
    )
    costs, coverages = errors / spreads_in_log(whole), mean_of_known(holds_truth(estimates, truth))
    results = [
        PointResult(
            name=log.names[member],
            gap=gaps[scenario.model.devices[member]],
            error=errors[n],
            cost=costs[n],
            coverage=coverages[n],
            truth=truth[n],
            estimates=estimates[n],
        )
        for n, member in enumerate(members)
    ]
    return sorted(results, key=lambda point: -np.nan_to_num(point.cost))
