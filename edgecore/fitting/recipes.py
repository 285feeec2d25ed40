"""The model families, and the making of a model from a recipe."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from edgecore import Model
from edgecore.common.checks import Floats
from edgecore.fitting import cleaning, cycle
from edgecore.fitting.autoregression import fit_autoregression, fit_last_values, fit_random_walk
from edgecore.fitting.components import as_dynamics, shrink
from edgecore.fitting.dynamics import Dynamics
from edgecore.fitting.readings import Readings, states_a_sensor, typical_of_kind, warped
from edgecore.fitting.spectral import Spectrum, choose_components, fit_covariances

Family = Literal[
    "trends", "time scales", "autoregression", "random walk", "last values", "learned factors"
]

# The log's readings are the truth that answers are held to, so their jitter belongs to the state.
# Only this share of a slot's variance is left to the sensor.
_SENSOR_SHARE = 0.02


@dataclass(frozen=True)
class Recipe:
    family: Family
    warped: bool = False
    daily: bool = False
    caution: float = 3.0  # how far correlations between sensors are weakened

    def __str__(self) -> str:
        extras = ["a daily cycle"] * self.daily + ["a warp for skew"] * self.warped
        return self.family + (" with " + " and ".join(extras) if extras else "")


def _with_unknown_level(dynamics: Dynamics, values: Floats) -> Dynamics:
    """The gateway may start in another season: twice as far off as the log's own parts lie."""
    parts = np.array_split(values[np.isfinite(values).all(axis=1)], 8)
    means = np.array([part.mean(axis=0) for part in parts if len(part)])
    spread = shrink(4 * means.T @ means / len(means) + 1e-4 * np.eye(means.shape[1]), 0.5)
    start, slowest = dynamics.covariance.copy(), slice(-len(spread), None)
    start[slowest, slowest] = spread
    return replace(dynamics, covariance=start)


def _fit_family(recipe: Recipe, values: Floats, step: float) -> Dynamics:
    sensors = values.shape[1]
    if recipe.family == "last values":
        return fit_last_values(values)
    if recipe.family == "random walk":
        return fit_random_walk(values, recipe.caution)
    if recipe.family == "autoregression":
        return fit_autoregression(values, max(10 * sensors, 100), recipe.caution)
    spectrum = Spectrum.of(values)
    components = choose_components(
        spectrum, states_a_sensor(sensors), smooth=recipe.family == "trends", day=cycle.DAY / step
    )
    covariances = fit_covariances(spectrum, components, recipe.caution)
    return as_dynamics(components, covariances)


def _in_units(
    dynamics: Dynamics, scale: Floats, healthy: NDArray[np.bool_], layout: Model
) -> Dynamics:
    """Undoes the standardising, and gives each flat column a random walk like a typical one's."""
    sizes = np.tile(scale, len(dynamics.transition) // len(scale))
    noise, start = (m * np.outer(sizes, sizes) for m in (dynamics.noise, dynamics.covariance))
    flat = np.eye(int((~healthy).sum()))
    steps, spreads = np.zeros((2, len(healthy)))
    steps[healthy] = (dynamics.readout @ noise @ dynamics.readout.T).diagonal()
    spreads[healthy] = scale
    step, spread = (typical_of_kind(layout, each, healthy)[~healthy] for each in (steps, spreads))
    readout = np.zeros((len(healthy), len(sizes) + len(flat)))
    readout[healthy, : len(sizes)] = dynamics.readout
    readout[~healthy, len(sizes) :] = flat
    return Dynamics(
        block_diag(dynamics.transition * (sizes[:, None] / sizes), flat),
        block_diag(noise, 0.1 * step * flat),
        readout,
        block_diag(start, 100 * spread**2 * flat),
    )


def make_model(recipe: Recipe, readings: Readings, held_out: slice = slice(0)) -> Model:
    """Fits `recipe` to all rows but those held out."""
    log, layout = readings.log, readings.layout
    if not recipe.warped:
        plain = {name: replace(kind, warp=None) for name, kind in layout.kinds.items()}
        layout = layout.replace(warp=None, kinds=plain)
    values = warped(layout, readings.filled)
    kept = values.copy()
    kept[held_out] = np.nan
    if cleaning.varies(kept).any():  # else all that ever happened is in the held-out rows
        values = kept
    healthy = cleaning.varies(values)
    waves = cycle.daily_waves(log.times(), cycle.harmonics(len(values), log.step) * recipe.daily)
    daily = np.zeros((waves.shape[1], len(healthy)))
    scale = np.nanstd(values[:, healthy], axis=0)
    if daily.size:
        daily[:, healthy] = cycle.fit_cycle(values[:, healthy] / scale, waves, log.step) * scale
        values -= waves @ daily
    level = np.nanmean(values, axis=0)
    standard = (values - level)[:, healthy] / scale
    dynamics = _fit_family(recipe, standard, log.step)
    if len(dynamics.transition) > len(scale):
        dynamics = _with_unknown_level(dynamics, standard)
    dynamics = _in_units(dynamics, scale, healthy, layout)
    readout = dynamics.readout
    to_state = np.eye(readout.shape[1])[readout.argmax(axis=1)]
    share = 1e-9 if recipe.family == "last values" else _SENSOR_SHARE
    return Model(
        dynamics.transition,
        dynamics.noise,
        readout,
        sensor_noise=share * (readout @ dynamics.noise @ readout.T).diagonal(),
        loss=readings.loss,
        covariance=dynamics.covariance,
        readout=readout,
        level=level @ to_state,
        cycle=daily @ to_state if daily.size else None,
        warp=layout.warp,
        sensors=log.names,
        devices=layout.devices,
        kinds=layout.kinds,
        step=log.step,
    )
