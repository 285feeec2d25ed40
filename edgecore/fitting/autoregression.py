"""The families fitted by least squares: a random walk, and VAR(1) about a drifting level."""

from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from edgecore.common.checks import Floats
from edgecore.fitting.components import shrink
from edgecore.fitting.dynamics import Dynamics

_RIDGE = 1.0  # rows' worth for each sensor
_LARGEST_ROOT = 0.999


def _share(caution: float) -> float:
    return caution / (caution + 30)


def _second_moment(rows: Floats) -> Floats:
    rows = rows[np.isfinite(rows).all(axis=1)]
    return np.asarray(rows.T @ rows / max(len(rows), 1) + 1e-9 * np.eye(rows.shape[1]))


def fit_random_walk(values: Floats, caution: float) -> Dynamics:
    """Its steps are measured over half a round of polls, the age of a typical reading."""
    identity = np.eye(values.shape[1])
    lag = max(1, min(len(identity) // 2, len(values) // 8))
    noise = _second_moment(values[lag:] - values[:-lag]) / lag
    return Dynamics(identity, shrink(noise, _share(caution)), identity, _second_moment(values))


def fit_last_values(values: Floats) -> Dynamics:
    """Independent random walks: the best guess of each sensor is its last reading."""
    walk = fit_random_walk(values, caution=0)
    return replace(walk, noise=np.diag(walk.noise.diagonal()), covariance=walk.readout)


def fit_autoregression(values: Floats, memory: float, caution: float) -> Dynamics:
    """Each sensor leads or follows the others, about a running mean over `memory` slots.

    With m that mean and d = y − m:  y' − m = A d + e,  m' = m + (y' − m) / memory.
    """
    sensors, rate = values.shape[1], 1 / memory
    identity = np.eye(sensors)
    known = np.isfinite(values).all(axis=1)
    level = np.full_like(values, np.nan)
    start = (1 - rate) * values[known][: int(memory)].mean(axis=0, keepdims=True)
    level[known] = lfilter([rate], [1, rate - 1], values[known], axis=0, zi=start)[0]
    before, after = (values - level)[:-1], values[1:] - level[:-1]
    moments = _second_moment(np.hstack([before, after]))
    own, cross = moments[:sensors, :sensors], moments[:sensors, sensors:]
    # The ridge pulls towards each sensor's own AR(1).
    ridge = np.diag(own.diagonal()) * _RIDGE * sensors / known.sum()
    alone = np.diag(cross.diagonal() / own.diagonal())
    lead = np.linalg.solve(own + ridge, cross + ridge @ alone).T
    lead /= max(1.0, np.abs(np.linalg.eigvals(lead)).max() / _LARGEST_ROOT)
    errors = shrink(_second_moment(after - before @ lead.T), _share(caution))
    split = np.array([[1 - rate], [rate]])
    return Dynamics(
        transition=np.hstack([np.kron(split, lead), np.kron([[0], [1]], identity)]),
        noise=np.kron(split @ split.T, errors),
        readout=np.hstack([identity, identity]),
        covariance=np.kron(np.diag([1, 0]), own) + np.kron(np.diag([0, 1]), _second_moment(level)),
    )
