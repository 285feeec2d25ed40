"""The exact likelihood of scattered readings under a sum of components, and its gradient.

This is a Kalman filter and a disturbance smoother that take a block of readings at each step,
whatever their times, so the work is matrix products and grows linearly with the readings. The
filter carries what the past explains, Δ = stationary covariance − P, in place of P.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from edgecore.common.checks import Floats
from edgecore.fitting.components import Component

_BLOCK = 96  # readings
_JITTER = 1e-8  # of a reading's variance


@dataclass(frozen=True)
class _Block:
    """A run of n readings, with all that depends only on their times. D is states a sensor."""

    which: Floats  # n×N, one-hot
    sensors: NDArray[np.intp]  # n
    values: Floats  # n
    within: Floats  # components×n×n correlations
    from_start: Floats  # n×D, from the states before the block to each reading
    to_end: Floats  # D×n, from each reading to the states at the block's end
    across: Floats  # D×D

    def readout(self) -> Floats:
        return (self.from_start[:, :, None] * self.which[:, None, :]).reshape(len(self.values), -1)


def _move(across: Floats, states: Floats) -> Floats:
    """(across ⊗ I) states."""
    return (across @ states.reshape(len(across), -1)).reshape(states.shape)


class Smoother:
    """Holds the readings of `values` (rows×sensors, NaN in the gaps), about a mean of zero."""

    def __init__(self, values: Floats, components: Sequence[Component]) -> None:
        self._shape = values.shape
        self._components = components
        self._owner = np.repeat(np.arange(len(components)), [part.size for part in components])
        self._rows, self._sensors = np.nonzero(np.isfinite(values))
        readings = values[self._rows, self._sensors]
        self._blocks = [
            self._block(slice(first, first + _BLOCK), readings)
            for first in range(0, len(readings), _BLOCK)
        ]

    def _block(self, span: slice, readings: Floats) -> _Block:
        rows, sensors = self._rows[span], self._sensors[span]
        start, end = self._rows[max(span.start - 1, 0)], rows[-1]
        lags, places = np.unique(np.abs(rows[:, None] - rows), return_inverse=True)
        parts = self._components
        return _Block(
            which=np.eye(self._shape[1])[sensors],
            sensors=sensors,
            values=readings[span],
            within=np.array([part.transition(lags)[places, 0, 0] for part in parts]).reshape(
                len(parts), len(rows), len(rows)
            ),
            from_start=np.hstack([part.transition(rows - start)[:, 0] for part in parts]),
            to_end=np.hstack([part.transition(end - rows)[:, :, 0] for part in parts]).T,
            across=block_diag(*(part.transition(end - start) for part in parts)),
        )

    def _filter(self, covariances: Floats) -> list[tuple[Floats, Floats, Floats]]:
        """Each block's innovations, their precision, and the gain."""
        size = len(self._owner) * self._shape[1]
        mean, explained = np.zeros(size), np.zeros((size, size))
        steps = []
        for block in self._blocks:
            readout, columns = block.readout(), covariances[:, :, block.sensors]
            prior = np.sum(columns[:, block.sensors] * block.within, axis=0)
            seen = explained @ readout.T
            precision = np.linalg.inv(prior + np.diag(_JITTER * prior.diagonal()) - readout @ seen)
            with_end = (columns[self._owner] * block.to_end[:, None]).reshape(size, -1)
            with_end -= _move(block.across, seen)
            gain = with_end @ precision
            innovations = block.values - readout @ mean
            mean = _move(block.across, mean) + gain @ innovations
            explained = _move(block.across, _move(block.across, explained).T)
            explained += gain @ with_end.T
            explained += explained.T
            explained /= 2
            steps.append((innovations, precision, gain))
        return steps

    def log_likelihood(self, covariances: Floats) -> float:
        return sum(
            float(np.linalg.slogdet(precision / (2 * np.pi))[1] - errors @ precision @ errors) / 2
            for errors, precision, _ in self._filter(covariances)
        )

    def gradient(self, covariances: Floats) -> tuple[Floats, Floats]:
        """(observed, expected): the log-likelihood's gradient in each Bₖ is half their gap."""
        size = len(self._owner) * self._shape[1]
        pull, information = np.zeros(size), np.zeros((size, size))
        observed, expected = np.zeros((2, *covariances.shape))
        for block, (errors, precision, gain) in zip(
            self._blocks[::-1], self._filter(covariances)[::-1], strict=True
        ):
            readout, back = block.readout(), block.across.T
            weights = precision @ errors - gain.T @ pull
            later = information @ gain
            spread = precision + gain.T @ later
            observed += self._gather(block, np.outer(weights, weights), np.outer(pull, weights))
            expected += self._gather(block, spread, -later)
            pull = readout.T @ weights + _move(back, pull)
            change = (readout.T @ spread / 2 - _move(back, later)) @ readout
            change += _move(back, _move(back, information).T) / 2
            information = change + change.T
        return observed, expected

    def _gather(self, block: _Block, within: Floats, with_later: Floats) -> Floats:
        """Sums terms over pairs of readings into terms over pairs of sensors, by component."""
        half = block.which.T @ (within * block.within) / 2
        by_state = with_later.reshape(len(self._owner), self._shape[1], -1)
        for owner, term in zip(self._owner, by_state * block.to_end[:, None], strict=True):
            half[owner] += term
        total = half @ block.which
        return np.asarray(total + total.swapaxes(1, 2))

    def weights(self, covariances: Floats) -> Floats:
        """Cov(readings)⁻¹ readings, on the grid, with zero in the gaps."""
        pull = np.zeros(len(self._owner) * self._shape[1])
        found = [np.zeros(0)]
        for block, (errors, precision, gain) in zip(
            self._blocks[::-1], self._filter(covariances)[::-1], strict=True
        ):
            found.append(precision @ errors - gain.T @ pull)
            pull = block.readout().T @ found[-1] + _move(block.across.T, pull)
        grid = np.zeros(self._shape)
        grid[self._rows, self._sensors] = np.concatenate(found[::-1])
        return grid
