"""The linear Gaussian model of a site."""

import hashlib
import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from edgecore import checks, model_file
from edgecore.checks import Floats
from edgecore.errors import InputError, ModelWarning
from edgecore.stability import describe_unobserved_growth
from edgecore.tuning import Tuning


@dataclass(frozen=True)
class Warp:
    """For skewed data: the model is Gaussian in w = scale · asinh((y − origin) / scale).

    That is linear within `scale` of `origin`, a logarithm far from it, and defined for any reading.
    """

    origin: float
    scale: float

    def __post_init__(self) -> None:
        checks.number("warp.origin", self.origin, -math.inf)
        checks.number("warp.scale", self.scale, strict=True)

    def forward(self, readings: ArrayLike) -> Floats:
        return np.asarray(self.scale * np.arcsinh(np.subtract(readings, self.origin) / self.scale))

    def inverse(self, warped: ArrayLike) -> Floats:
        return np.asarray(self.origin + self.scale * np.sinh(np.divide(warped, self.scale)))


class Model:
    """M states, N sensors and K quantities. It cannot be changed; `replace` makes a copy.

        x(t) = transition · x(t − 1) + v,         v ~ N(0, process_noise)
        s(t) = x(t) + level + cycle(t)
        reading n = observation[n] · s(t) + w,    w ~ N(0, sensor_noise[n])
        quantities = readout · s(t)

    A stack of T transitions or noises repeats: the step into slot t uses entry t mod T.
    docs/library.md describes each argument.
    """

    def __init__(
        self,
        transition: ArrayLike,
        process_noise: ArrayLike,
        observation: ArrayLike | None = None,
        sensor_noise: ArrayLike = 0.0,
        loss: ArrayLike = 0.0,
        mean: ArrayLike | None = None,
        covariance: ArrayLike | None = None,
        *,
        readout: ArrayLike | None = None,
        level: ArrayLike | None = None,
        cycle: ArrayLike | None = None,
        warp: Warp | None = None,
        sensors: Iterable[str] | None = None,
        quantities: Iterable[str] | None = None,
        step: float | None = None,
        tuning: Tuning | None = None,
        notes: Mapping[str, Any] | None = None,
    ) -> None:
        self.transition = _transition(transition)
        states = self.transition.shape[-1]
        self.process_noise = _process_noise(process_noise, self.transition)
        self.observation = _linear_map("observation", observation, states, "sensor")
        self.readout = _linear_map("readout", readout, states, "quantity")
        count = len(self.observation)
        self.sensor_noise = checks.each("sensor_noise", sensor_noise, count, "sensor", 0)
        self.loss = checks.each("loss", loss, count, "sensor", 0, 1)
        self.mean = checks.each("mean", 0 if mean is None else mean, states, "state")
        self.covariance = checks.covariance(
            "covariance", 0 if covariance is None else covariance, states
        )
        self.level = checks.each("level", 0 if level is None else level, states, "state")
        self.step = None if step is None else checks.number("step", step, strict=True)
        self.cycle = _cycle(cycle, states, self.step)
        self.warp = checks.instance("warp", warp, Warp)
        self.sensors = _names("sensors", sensors, count, "s")
        if quantities is None and np.array_equal(self.readout, self.observation):
            quantities = self.sensors
        self.quantities = _names("quantities", quantities, len(self.readout), "x")
        self.tuning = checks.instance("tuning", tuning, Tuning) or Tuning()
        if not isinstance(notes, Mapping | None):
            raise InputError(f"notes is {notes!r}; expected a table of names and values")
        self.notes = dict(notes or {})
        if flaw := describe_unobserved_growth(self.transition, self.observation):
            warnings.warn(flaw, ModelWarning, stacklevel=2)

    def __setattr__(self, name: str, value: object) -> None:
        if name in vars(self):
            raise AttributeError(f"a Model cannot be changed: use replace({name}=...)")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        return f"<Model of {len(self.mean)} states and {len(self.sensors)} sensors>"

    def _arguments(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "fingerprint"}

    def replace(self, **changes: Any) -> "Model":
        """A copy with other values for some of the constructor's arguments."""
        arguments = self._arguments()
        if self.quantities == self.sensors and "sensors" in changes:
            renamed = changes["sensors"]
            renamed = renamed if renamed is None else checks.listed("sensors", renamed)
            arguments["quantities"] = changes["sensors"] = renamed
        return Model(**arguments | changes)

    @cached_property
    def fingerprint(self) -> str:
        """Equal for two models when a belief under one means the same under the other."""
        digest = hashlib.sha256(repr((self.sensors, self.quantities)).encode())
        warp = [self.warp.origin, self.warp.scale] if self.warp else []
        for part in (
            *(self.transition, self.process_noise, self.observation, self.readout),
            *(self.level, self.cycle if self.cycle is not None else [], warp, self.step or 0),
        ):
            digest.update((np.asarray(part, float) + 0.0).astype("<f8").tobytes())
        return digest.hexdigest()[:16]

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model as versioned JSON."""
        model_file.write(Path(path), self._arguments())

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Model":
        """Read what `save` wrote."""
        try:
            return model_from_plain(model_file.read(Path(path)))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None


def model_from_plain(stored: Mapping[str, Any]) -> Model:
    """A model from its arguments as a file holds them."""
    arguments = model_file.decode_arrays(stored)
    for name, kind in (("warp", Warp), ("tuning", Tuning)):
        if arguments.get(name) is not None:
            arguments[name] = model_file.build(name, kind, arguments[name])
    return model_file.build("the model", Model, arguments)


def _transition(given: ArrayLike) -> Floats:
    matrix = checks.array("transition", given)
    size = matrix.shape[-1] if matrix.ndim and matrix.size else None
    shape = (None, size, size) if matrix.ndim == 3 else (size, size)
    return checks.shaped("transition", matrix, shape, "a square matrix, or a stack of them")


def _process_noise(given: ArrayLike, transition: Floats) -> Floats:
    noise = checks.array("process_noise", given)
    states = transition.shape[-1]
    if noise.ndim != 3:
        return checks.covariance("process_noise", noise, states)
    count = len(transition) if transition.ndim == 3 else None
    checks.shaped("process_noise", noise, (count, states, states), "one matrix per transition")
    stack = [checks.covariance(f"process_noise[{i}]", each, states) for i, each in enumerate(noise)]
    return checks.array("process_noise", stack)


def _linear_map(name: str, given: ArrayLike | None, states: int, row: str) -> Floats:
    matrix = checks.array(name, np.eye(states) if given is None else given)
    return checks.shaped(name, matrix, (None, states), f"a row per {row}, a column per state")


def _cycle(given: ArrayLike | None, states: int, step: float | None) -> Floats | None:
    if given is None or (cycle := checks.array("cycle", given)).size == 0:
        return None
    rows = 2 * math.ceil(len(np.atleast_1d(cycle)) / 2)
    checks.shaped("cycle", cycle, (rows, states), "a cosine and a sine row per harmonic")
    if step is None:
        raise InputError("cycle needs step, the seconds in a slot")
    return cycle


def _names(field: str, given: Iterable[str] | None, count: int, prefix: str) -> tuple[str, ...]:
    numbered = (f"{prefix}{index}" for index in range(count))
    return checks.names(field, numbered if given is None else given, count)
