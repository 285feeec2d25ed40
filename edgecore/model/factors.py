"""The model of a large site: a few states that all sensors share, and a few that each has."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from edgecore._core import HABIT_NUMBERS
from edgecore.common import checks
from edgecore.common.checks import Floats
from edgecore.errors import InputError
from edgecore.model.dense import Model
from edgecore.model.kinds import Kind, Warp
from edgecore.model.tuning import Tuning

__all__ = ["FactorModel"]

MOST_SENSORS = 20_000
NO_LIMITS = (-1e100, 1e100)
_GAINS = (-1e6, 1e6)  # the core multiplies by these in single precision
# The arguments with a row for each sensor, and the row of a sensor that nothing is known of.
BY_SENSOR: dict[str, ArrayLike] = {
    "loadings": 0,
    "own_noise": 0,
    "own_spread": 0,
    "sensor_noise": 0,
    "loss": 0,
    "level": 0,
    "limits": NO_LIMITS,
    "grid": 0,
}

_MOST_SHARED = 40
_MOST_OWN = 8
_MOST_DENSE_STATES = 4000


class FactorModel(Model):
    """N sensors with K shared states f, and J states x each. Its cost grows in step with N.

        f(t) = shared_transition · f(t − 1) + v,       v ~ N(0, diag shared_noise)
        xₙ(t) = own_transition · xₙ(t − 1) + vₙ,       vₙ ~ N(0, diag own_noise[n])
        quantity n = loadings[n] · f + own_readout · xₙ + level[n] + cycle(t)[n]

    Sensor n reads quantity n. A `Model`'s dense matrices are made when they are asked for, with f
    first and then each sensor's x. docs/library.md describes each argument.
    """

    head_start = None

    def __init__(
        self,
        shared_transition: ArrayLike,
        shared_noise: ArrayLike,
        loadings: ArrayLike,
        own_transition: ArrayLike,
        own_noise: ArrayLike,
        *,
        own_readout: ArrayLike = 1.0,
        shared_spread: ArrayLike = 0.0,
        own_spread: ArrayLike = 0.0,
        sensor_noise: ArrayLike = 0.0,
        loss: ArrayLike = 0.0,
        level: ArrayLike | None = None,
        cycle: ArrayLike | None = None,
        period: float = 86400.0,
        adapts: bool = False,
        limits: ArrayLike = NO_LIMITS,
        grid: ArrayLike = 0.0,
        habits: ArrayLike | None = None,
        warp: Warp | None = None,
        sensors: Iterable[str] | None = None,
        devices: Iterable[str] | None = None,
        kinds: Mapping[str, Kind] | None = None,
        unknown: Iterable[str] = (),
        step: float | None = None,
        tuning: Tuning | None = None,
        notes: Mapping[str, Any] | None = None,
    ) -> None:
        self.shared_transition = _transition("shared_transition", shared_transition, _MOST_SHARED)
        self.own_transition = _transition("own_transition", own_transition, _MOST_OWN)
        shared, own = len(self.shared_transition), len(self.own_transition)
        self.loadings = checks.array("loadings", loadings)
        checks.shaped("loadings", self.loadings, (None, shared), "sensors × shared states")
        check_sensor_count(count := len(self.loadings))
        self.shared_noise = checks.each("shared_noise", shared_noise, shared, "shared state", 0)
        self.shared_spread = checks.each("shared_spread", shared_spread, shared, "shared state", 0)
        self.own_readout = checks.each("own_readout", own_readout, own, "own state", *_GAINS)
        self.own_noise = _rows("own_noise", own_noise, (count, own), 0)
        self.own_spread = _rows("own_spread", own_spread, (count, own), 0)
        self.limits = _rows("limits", limits, (count, 2), -np.inf)
        self.grid = _rows("grid", grid, (count, 3), -np.inf)
        shape = count, HABIT_NUMBERS
        self.habits = None if habits is None else _rows("habits", habits, shape, *NO_LIMITS)
        self.period = checks.number("period", period, strict=True)
        if not isinstance(adapts, bool):
            raise InputError(f"adapts is {adapts!r}; expected true or false")
        self.adapts = adapts
        for name in ("shared_noise", "shared_spread") if adapts else ():  # these are not rescaled
            checks.each(name, getattr(self, name), shared, "shared state", 0, _GAINS[1] ** 2)
        self._set_baseline(level, cycle, step, count, "sensor")
        self.sensor_noise = checks.each("sensor_noise", sensor_noise, count, "sensor", 0)
        self.loss = checks.each("loss", loss, count, "sensor", 0, 1)
        self._set_sensors(sensors, count, devices)
        self.quantities = self.sensors
        self._set_rest(warp, kinds, unknown, tuning, notes)

    @property
    def states(self) -> int:
        return len(self.shared_noise) + self.own_noise.size

    @cached_property
    def reads_quantities(self) -> bool:
        return True

    @cached_property
    def unknown_places(self) -> list[tuple[int, int, int]]:
        places = {name: (n, n, n) for n, name in enumerate(self.sensors)}
        for name in checks.names("unknown", self.unknown, len(self.unknown)):
            if name not in places:
                raise InputError(f"unknown holds {name!r}, which must be a sensor")
        return [places[name] for name in self.unknown]

    @cached_property
    def units(self) -> Floats:
        """For each sensor, a size near that of a slot's change. The core works in multiples."""
        change = self.loadings**2 @ self.shared_noise + self.own_noise.sum(axis=1)
        spread = self.loadings**2 @ self.shared_spread + self.own_spread.sum(axis=1)
        variance = np.maximum(change, 1e-9 * spread)
        return np.sqrt(np.where(variance > 0, variance, 1.0))

    @cached_property
    def shared_unit(self) -> float:
        """The same for the shared states. Those of a learned model have a size of 1 already."""
        variance = np.maximum(self.shared_noise, 1e-9 * self.shared_spread).max()
        return float(np.sqrt(variance)) if variance > 0 and not self.adapts else 1.0

    @cached_property
    def transition(self) -> Floats:  # type: ignore[override]
        matrix, shared = self.dense_zeros(self.states), len(self.shared_noise)
        matrix[:shared, :shared] = self.shared_transition
        matrix[shared:, shared:] = np.kron(np.eye(len(self.sensors)), self.own_transition)
        return matrix

    @cached_property
    def process_noise(self) -> Floats:  # type: ignore[override]
        return self._diagonal(self.shared_noise, self.own_noise)

    @cached_property
    def covariance(self) -> Floats:  # type: ignore[override]
        return self._diagonal(self.shared_spread, self.own_spread)

    @cached_property
    def mean(self) -> Floats:  # type: ignore[override]
        return np.zeros(self.states)

    @cached_property
    def observation(self) -> Floats:  # type: ignore[override]
        matrix, shared = self.dense_zeros(len(self.sensors)), len(self.shared_noise)
        matrix[:, :shared] = self.loadings
        matrix[:, shared:] = np.kron(np.eye(len(self.sensors)), self.own_readout)
        return matrix

    @cached_property
    def readout(self) -> Floats:  # type: ignore[override]
        return self.observation

    def dense_zeros(self, rows: int) -> Floats:
        """A matrix with a column for each state, unless that would take too much memory."""
        if self.states > _MOST_DENSE_STATES:
            raise InputError(
                f"this factor model has {self.states:,} states, and its dense matrices are made "
                f"for at most {_MOST_DENSE_STATES:,}: use its loadings, or ask for the state"
            )
        return np.zeros((rows, self.states))

    def _diagonal(self, shared: Floats, own: Floats) -> Floats:
        matrix = self.dense_zeros(self.states)
        np.fill_diagonal(matrix, np.append(shared, own))
        return matrix

    def _dynamics(self) -> Sequence[ArrayLike]:
        shared = self.shared_transition, self.shared_noise, self.loadings
        return *shared, self.own_transition, self.own_noise, self.own_readout, self.period


def check_sensor_count(count: int) -> None:
    if count > MOST_SENSORS:
        raise InputError(
            f"{count:,} sensors, and a site takes at most {MOST_SENSORS:,}: "
            "split it among gateways, or choose some with --columns"
        )


def _transition(name: str, given: ArrayLike, most: int) -> Floats:
    """From a matrix, from its diagonal, or from one number."""
    matrix = checks.array(name, given)
    if matrix.ndim < 2 and matrix.size <= most:
        matrix = checks.array(name, np.diag(np.atleast_1d(matrix)))
    if len(matrix) > most:
        raise InputError(f"{name} is for {len(matrix)} states; expected at most {most}")
    checks.shaped(name, matrix, (len(matrix) or None,) * 2, "a square matrix, or its diagonal")
    checks.each(name, matrix.ravel(), matrix.size, "entry", *_GAINS)
    if (growth := np.abs(np.linalg.eigvals(matrix)).max()) > 1 + 1e-7:
        raise InputError(f"{name} grows by {growth:.6g} a slot; expected at most 1")
    return matrix


def _rows(
    name: str, given: ArrayLike, shape: tuple[int, int], least: float, most: float = np.inf
) -> Floats:
    """A row for each sensor: from those, from one row for all, or from one number."""
    values = checks.array(name, given)
    if values.shape == shape[:1] and shape[1] == 1:
        values = values[:, None]
    if values.shape in ((), shape[1:]):
        values = np.broadcast_to(values, shape)
    checks.shaped(name, values, shape, "a row per sensor, or one for all")
    return checks.each(name, values.ravel(), values.size, "entry", least, most).reshape(shape)
