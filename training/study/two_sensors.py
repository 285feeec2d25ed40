"""The paper's two-sensor example, solved exactly by policy iteration.

Two bits flip independently, one is read without error in each slot, and a query follows. The
state is each bit's last reading and its age when the choice is made.
"""

from collections.abc import Iterator
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import spsolve

from edgecore.common import checks
from edgecore.common.checks import Floats
from edgecore.errors import InputError, unknown_name

__all__ = ["EITHER", "action_costs", "policy_maps"]

EITHER = 0
"""In a map, where both sensors are equally good. The other cells hold the sensor, 1 or 2."""

_TIE = 1e-11

QueryName = Literal["count", "max"]
Indices = NDArray[np.intp]


def _mse(query: QueryName, ones: Floats) -> Floats:
    """Of the best answer, from each bit's chance of being 1."""
    if query == "count":
        return np.asarray((ones * (1 - ones)).sum(axis=0))
    both_zero = (1 - ones).prod(axis=0)
    return np.asarray(both_zero * (1 - both_zero))


def _outcomes(
    query: QueryName, sensor: int, flips: tuple[float, float], shape: tuple[int, ...]
) -> Iterator[tuple[Floats, Floats, Indices]]:
    """For each value that a poll may read: its chance, the MSE and the next state, by state."""
    readings, ages = np.split(np.indices(shape).reshape(4, -1), 2)
    ones = 0.5 + (readings - 0.5) * (1 - 2 * np.array(flips)[:, np.newaxis]) ** ages
    for value in (0, 1):
        known, read, older = ones.copy(), readings.copy(), np.minimum(ages + 1, shape[-1] - 1)
        known[sensor], read[sensor], older[sensor] = value, value, 1
        chance = ones[sensor] if value else 1 - ones[sensor]
        yield chance, _mse(query, known), np.ravel_multi_index((*read, *older), shape)


def action_costs(
    query: QueryName, discount: float, flips: tuple[float, float] = (0.1, 0.2), oldest: int = 50
) -> Floats:
    """The discounted MSE of polling a sensor now, and the best one ever after.

    Indexed by sensor, reading 1, reading 2, age 1 and age 2. Ages stop growing at `oldest`.
    """
    if query not in ("count", "max"):
        raise unknown_name("query", query, ("count", "max"))
    if not 0 <= discount < 1 or not all(0 <= flip <= 1 for flip in flips):
        raise InputError("the discount must be from 0 to below 1, and each flip chance from 0 to 1")
    size = checks.whole("oldest", oldest, 1) + 1
    shape, states = (2, 2, size, size), np.arange(4 * size * size)
    costs, moves = np.zeros((2, len(states))), []
    for sensor in (0, 1):
        move = sparse.csr_array((len(states), len(states)))
        for chance, mse, following in _outcomes(query, sensor, flips, shape):
            costs[sensor] += chance * mse
            move += sparse.csr_array((chance, (states, following)), shape=move.shape)
        moves.append(move)
    transitions = sparse.vstack(moves, format="csr")  # a row for each sensor and state

    policy = np.zeros_like(states)
    while True:
        rows = policy * len(states) + states
        system = sparse.identity(len(states)) - discount * transitions[rows]
        values = spsolve(system.tocsc(), costs[policy, states])
        totals = costs + discount * (transitions @ values).reshape(costs.shape)
        improves = totals[1 - policy, states] < totals[policy, states] - _TIE
        if not improves.any():
            return np.asarray(totals.reshape(2, *shape))
        policy = np.where(improves, 1 - policy, policy)


def policy_maps(query: QueryName, discount: float, ages: int = 11) -> Indices:
    """The best sensor, or `EITHER`, by reading 1, reading 2, age 1 and age 2. Ages start at 0."""
    first, second = action_costs(query, discount, oldest=ages + 40)[..., :ages, :ages]
    return np.select([first < second - _TIE, second < first - _TIE], [1, 2], EITHER)
