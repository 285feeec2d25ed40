"""Fills a log's gaps with a draw from what its readings imply, down to one reading a row.

A sum of components is fitted to the scattered readings by maximum likelihood. The gaps are then
drawn from its posterior, not set to its mean, so the filled log is as rough as the real thing and
any family can be fitted to it. This is the expectation step of a stochastic EM.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.ndimage import binary_closing
from scipy.signal import fftconvolve, lfilter, ss2tf

from edgecore.common.checks import Floats
from edgecore.fitting.components import Component, improve, matrix_power, shrink
from edgecore.fitting.smoother import Smoother

_ROUNDS = 10
_STRETCH = 10_000  # readings smoothed together, which bounds the memory
_FITTED_STRETCHES = 3
_FEW_GAPS = 0.01  # of the cells; straight lines across so few do no harm
_CAUTION = 0.1  # shrinkage a round


def _components(values: Floats, most_states: int) -> list[Component]:
    """Time scales from one slot, through the usual wait between readings, to the whole log."""
    wait = max(values.size / np.isfinite(values).sum(), 4.0)
    by_need = [
        Component("rough", 4.0 * len(values)),
        Component("rough", 0.25 * wait),
        Component("rough", 6 * wait),
        Component("smooth", 2 * wait),
        Component("rough", 0.5),
    ]
    states = np.cumsum([part.size for part in by_need])
    return [part for part, total in zip(by_need, states, strict=True) if total <= most_states]


def _stretches(values: Floats) -> list[slice]:
    seen = np.cumsum(np.isfinite(values).sum(axis=1))
    marks = np.linspace(0, seen[-1], int(seen[-1] // _STRETCH) + 2)[1:-1]
    edges = np.unique([0, *np.searchsorted(seen, marks), len(values)])
    return [slice(first, last) for first, last in pairwise(edges)]


def _thinned(values: Floats, random: np.random.Generator) -> Floats:
    """A nearly full log says far more than the filling needs. No reading alone in its row goes."""
    known = np.isfinite(values)
    share = np.maximum(_STRETCH / 2 / known.sum(), 1 / known.sum(axis=1, keepdims=True).clip(1))
    share = np.maximum(share, 20 / known.sum(axis=0))
    return np.where(random.random(values.shape) < share, values, np.nan)


def interpolate(values: Floats) -> Floats:
    """Straight lines across each column's gaps. A column with no reading stays empty."""
    filled, rows = values.copy(), np.arange(len(values))
    for column in filled.T:
        if (known := np.isfinite(column)).any():
            column[:] = np.interp(rows, rows[known], column[known])
    return filled


def fit_scattered(values: Floats, components: Sequence[Component]) -> Floats:
    """The Bₖ most likely to give `values`, whose columns have mean 0 and variance 1."""
    spans = _stretches(values)
    chosen = np.unique(np.linspace(0, len(spans) - 1, _FITTED_STRETCHES).astype(int))
    smoothers = [Smoother(values[spans[index]], components) for index in chosen]
    sensors = values.shape[1]
    steps = [np.mean(np.diff(column[np.isfinite(column)]) ** 2) for column in values.T]
    wait = values.size / np.isfinite(values).sum()
    # Each component starts with an equal share of the change between readings.
    reach = [2 * (1 - part.transition(wait)[0, 0]) * len(components) for part in components]
    sizes = np.sqrt(np.minimum(np.outer(1 / np.array(reach), steps), 2.0))
    covariances = sizes[:, :, None] * sizes[:, None, :] * (1 + np.eye(sensors)) / 2
    for _ in range(_ROUNDS):
        observed, expected = np.sum([one.gradient(covariances) for one in smoothers], axis=0)
        # A sensor with no reading in these stretches keeps its starting variance.
        unseen = np.eye(sensors) * (np.einsum("kii->ki", expected) == 0)[:, None]
        better = improve(covariances, observed + unseen, expected + unseen)
        # Going twice as far in the same direction halves the rounds.
        further = better @ matrix_power(covariances, -1) @ better
        covariances = shrink(matrix_power(further, 1), _CAUTION)
    return np.asarray(covariances)


def _draw_path(part: Component, shape: tuple[int, ...], random: np.random.Generator) -> Floats:
    """Independent paths of one component with variance 1, one in each column."""
    rows, sensors = shape
    path = part.transition(np.arange(rows))[:, 0] @ random.standard_normal((part.size, sensors))
    first, root = np.eye(1, part.size), matrix_power(part.noise(), 0.5)
    for source in range(part.size):
        above, below = ss2tf(part.transition(1.0), root, first, 0 * first, input=source)
        path += lfilter(above[0], below, random.standard_normal(shape), axis=0)
    return np.asarray(path)


def posterior_mean(values: Floats, components: Sequence[Component], covariances: Floats) -> Floats:
    weights = Smoother(values, components).weights(covariances)
    lags = np.abs(np.arange(1.0 - len(values), len(values)))
    mean = np.zeros(values.shape)
    for part, spread in zip(components, covariances, strict=True):
        mean += fftconvolve(weights, part.transition(lags)[:, 0, :1], "same", axes=0) @ spread
    return mean


def fill_gaps(values: Floats, most_states: int) -> Floats:
    """`values` with each row either full or, in an outage, left empty. Each column must vary."""
    known = np.isfinite(values)
    heard = known.any(axis=1)
    wait = np.median(np.diff(np.flatnonzero(heard)))
    outage = ~binary_closing(heard, np.ones(int(8 * wait) + 1)) & ~heard
    if np.mean(~known[~outage]) < _FEW_GAPS:
        filled = interpolate(values)
    else:
        filled = _draw_gaps(values, most_states if known[~outage].mean() < 0.5 else 3)
    filled[outage] = np.nan
    return filled


def _draw_gaps(values: Floats, most_states: int) -> Floats:
    random = np.random.default_rng(0)
    centre, scale = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
    standard = (values - centre) / scale
    components = _components(standard, most_states)
    covariances = fit_scattered(_thinned(standard, random), components)
    # A draw from the prior, plus the posterior mean of its error, is a draw from the posterior.
    draw = np.zeros(values.shape)
    for part, spread in zip(components, covariances, strict=True):
        draw += _draw_path(part, values.shape, random) @ matrix_power(spread, 0.5)
    errors = standard - draw
    for span in _stretches(values):
        # Smoothing runs past both ends of a stretch, so that the stretches join up.
        margin = (span.stop - span.start) // 8
        first = max(span.start - margin, 0)
        mean = posterior_mean(errors[first : span.stop + margin], components, covariances)
        draw[span] += mean[span.start - first : span.stop - first]
    return np.where(np.isfinite(values), values, centre + scale * draw)
