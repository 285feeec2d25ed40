"""Fits a sum of components to complete rows, by Whittle's likelihood over bands of frequency."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edgecore.common.checks import Floats
from edgecore.fitting.components import Component, common_factor, improve, shrink

_BAND_RATIO = 1.35
_ROUNDS = 25
# Nearly all frequencies are high ones, but a scheduler predicts over many slots. A band therefore
# counts as a power of its number of frequencies, which lets the slow bands be heard.
_BAND_WEIGHT_POWER = 0.5
_MEMORY_RATIO = 4.0
# A component stays only if dropping it costs this much log-likelihood a frequency.
_WORTHWHILE = 0.003


@dataclass(frozen=True)
class Spectrum:
    """The cross-periodogram of the changes from row to row, averaged in bands."""

    frequencies: Floats  # radians a slot
    starts: NDArray[np.intp]  # each band's first frequency, as an index
    counts: Floats  # frequencies in each band
    power: Floats  # bands×N×N

    @classmethod
    def of(cls, values: Floats) -> "Spectrum":
        changes = np.diff(values, axis=0)
        known = np.isfinite(changes).all(axis=1)
        changes[~known] = 0
        waves = np.fft.rfft(changes, axis=0)[1:] / np.sqrt(max(known.sum(), 1))
        bands = int(np.log(len(waves)) / np.log(_BAND_RATIO)) + 2
        starts = np.unique(np.geomspace(1, len(waves) + 1, bands).astype(int)[:-1]) - 1
        power = [(band.T @ band.conj()).real / len(band) for band in np.split(waves, starts[1:])]
        frequencies = 2 * np.pi * np.arange(1, len(waves) + 1) / len(changes)
        return cls(frequencies, starts, np.diff(starts, append=len(waves)), np.array(power))

    @property
    def weights(self) -> Floats:
        weights = self.counts**_BAND_WEIGHT_POWER
        return np.asarray(weights / weights.sum())

    def gains(self, components: Sequence[Component]) -> Floats:
        """Each component's mean density in each band: components×bands."""
        densities = [part.change_spectrum(self.frequencies) for part in components]
        return np.asarray(np.add.reduceat(densities, self.starts, axis=1) / self.counts)


def _fit_series(power: Floats, gains: Floats, weights: Floats) -> tuple[Floats, float]:
    """Each series' own variances (components×series), and the mean misfit. `power` is by band."""
    variances = np.min(power.mean(axis=0) / gains[:, :, None], axis=1) / len(gains)
    for _ in range(3 * _ROUNDS):
        density = gains.T @ variances
        variances *= (gains * weights) @ (power / density**2) / ((gains * weights) @ (1 / density))
        variances += 1e-30
    density = gains.T @ variances
    return variances, float(np.mean(weights @ (np.log(density) + power / density)))


def choose_components(
    spectrum: Spectrum, most_states: int, *, smooth: bool, day: float | None
) -> list[Component]:
    """The few components that explain the spectrum, in at most `most_states` states a sensor.

    The last is always a drift that outlasts the log, so that no level is taken for granted.
    """
    rows = 2 * len(spectrum.frequencies)
    memories = 0.5 * _MEMORY_RATIO ** np.arange(np.log(rows) / np.log(_MEMORY_RATIO))
    parts = [Component("rough", memory) for memory in memories]
    if smooth:
        parts += [Component("smooth", 2 * memory) for memory in memories if memory < rows / 40]
        if day and 6 <= day <= rows / 4:
            parts += [Component("wave", 3 * day, day), Component("wave", 3 * day, day / 2)]
    parts.append(Component("rough", 4.0 * rows))

    # The sensors show what is large; the principal axes show what they share and how they differ.
    axes = np.linalg.eigh(np.tensordot(spectrum.weights, spectrum.power, 1))[1]
    views = np.hstack([np.eye(len(axes)), axes])
    power = np.einsum("biv,iv->bv", spectrum.power @ views, views)
    power = np.maximum(power, 1e-9 * power.mean())
    gains = spectrum.gains(parts)

    def misfit(kept: list[int]) -> float:
        return _fit_series(power, gains[kept], spectrum.weights)[1]

    kept = list(range(len(parts)))
    while len(kept) > 1:
        now = misfit(kept)
        cost, weakest = min(
            ((misfit([k for k in kept if k != drop]) - now) / parts[drop].size, drop)
            for drop in kept[:-1]
        )
        if cost > _WORTHWHILE and sum(parts[k].size for k in kept) <= most_states:
            break
        kept.remove(weakest)
    return [parts[k] for k in kept]


def fit_covariances(spectrum: Spectrum, components: Sequence[Component], caution: float) -> Floats:
    """The Bₖ. Each band is given `caution` frequencies on which the sensors are independent."""
    share = np.maximum(caution / (caution + spectrum.counts), 1e-3)
    factor = common_factor(np.tensordot(spectrum.weights, spectrum.power, 1))
    power = shrink(spectrum.power, share[:, None, None], factor)
    identity = np.eye(power.shape[1])
    power += 1e-6 * power.mean(axis=0) * identity
    gains = spectrum.gains(components)
    weighted = gains * spectrum.weights
    variances, _ = _fit_series(np.einsum("bii->bi", power), gains, spectrum.weights)
    # A variance that starts at zero would stay there.
    variances += 0.02 * np.min((gains.T @ variances) / gains[:, :, None], axis=1)
    covariances = variances[:, :, None] * identity
    for _ in range(_ROUNDS):
        precision = np.linalg.inv(np.tensordot(gains.T, covariances, 1))
        observed = np.tensordot(weighted, precision @ power @ precision, 1)
        covariances = improve(covariances, observed, np.tensordot(weighted, precision, 1))
    return np.asarray(covariances)
