"""What is learned from each sensor's own readings: glitches, flatness and skew."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from edgecore.common.checks import Floats
from edgecore.logs.quantities import error_codes
from edgecore.scenarios.world import usable

_SPIKE = 10.0  # times the sensor's large changes
_OUT_OF_RANGE = 30.0  # times the sensor's usual range
_WARP_GAIN = 0.01  # log-likelihood a reading


def _glitches(readings: Floats) -> NDArray[np.bool_]:
    """Readings that leap away and come straight back, or lie absurdly far out. Steps stay."""
    low, middle, high = np.quantile(readings, [0.1, 0.5, 0.9])
    far = np.abs(readings - middle) > _OUT_OF_RANGE * max(high - low, abs(middle))
    if high == low:  # a sensor that rests at one value, such as a rain gauge, has no usual range
        return np.zeros(len(readings), dtype=bool)
    typical = median_filter(readings, size=7, mode="mirror")
    large = max(np.quantile(np.abs(np.diff(readings[~far])), 0.95), 0.05 * (high - low))
    # A long run of an error code is no step. But a machine that is switched off really reads 0.
    coded = np.isin(readings, [code for code in error_codes(readings) if code != 0])
    return np.asarray(far | coded | (np.abs(readings - typical) > _SPIKE * large))


def without_glitches(values: Floats) -> Floats:
    clean = usable(values)
    for column in clean.T:
        rows = np.flatnonzero(np.isfinite(column))
        if len(rows) >= 10:
            column[rows[_glitches(column[rows])]] = np.nan
    return clean


def varies(values: Floats) -> NDArray[np.bool_]:
    """For each column, whether it has enough different readings to learn from."""
    readings = [column[np.isfinite(column)] for column in values.T]
    return np.array([len(one) >= 4 and np.ptp(one) > 1e-12 * np.abs(one).max() for one in readings])


def choose_warp(values: Floats) -> tuple[float, float] | None:
    """The origin and scale of the asinh that best evens out the size of changes, if any does."""
    series = [column[np.isfinite(column)] for column in values.T[varies(values)]]
    pooled = np.concatenate(series)

    def likelihood(origin: float, scale: float) -> float:
        # Laplace changes, since a Gaussian would let a few jumps decide.
        total = -np.log(np.hypot((pooled - origin) / scale, 1)).sum()
        for readings in series:
            changes = np.diff(scale * np.arcsinh((readings - origin) / scale))
            total -= len(readings) * np.log(np.abs(changes).mean())
        return float(total / len(pooled))

    lowest, middle = np.quantile(pooled, [0.001, 0.5])
    reach = max(middle - lowest, 0.1 * pooled.std())
    best = max(
        ((lowest, share * reach) for share in (0.25, 0.5, 1, 2)), key=lambda w: likelihood(*w)
    )
    gain = likelihood(*best) - likelihood(lowest, 1e4 * np.ptp(pooled))
    return (float(best[0]), float(best[1])) if gain > _WARP_GAIN else None
