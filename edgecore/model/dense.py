"""The linear Gaussian model of a site."""

import hashlib
import inspect
import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgecore.common import checks
from edgecore.common.checks import Floats
from edgecore.errors import InputError, ModelWarning
from edgecore.model import model_file
from edgecore.model.kinds import Kind, Warp, checked_kinds
from edgecore.model.stability import describe_unobserved_growth
from edgecore.model.tuning import Tuning

_MOST_DENSE_ROWS = 5000  # sensors or quantities; an engine keeps several tables of their square


class Model:
    """M states, N sensors and K quantities. It cannot be changed; `replace` makes a copy.

        x(t) = transition · x(t − 1) + v,         v ~ N(0, process_noise)
        s(t) = x(t) + level + cycle(t)
        reading n = observation[n] · s(t) + w,    w ~ N(0, sensor_noise[n])
        quantities = readout · s(t)

    `transition`, `process_noise`, `observation`, `sensor_noise` and `loss` may each be a stack of
    T, which repeats: slot t, and the step into it, use entry t mod T.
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
        devices: Iterable[str] | None = None,
        kinds: Mapping[str, Kind] | None = None,
        unknown: Iterable[str] = (),
        step: float | None = None,
        tuning: Tuning | None = None,
        notes: Mapping[str, Any] | None = None,
        head_start: "Model | None" = None,
    ) -> None:
        self.transition = _transition(transition)
        states = self.transition.shape[-1]
        self.process_noise = _process_noise(process_noise, self.transition)
        self.observation = _observation(observation, states)
        self.readout = _linear_map("readout", readout, states, "quantity")
        self.mean = checks.each("mean", 0 if mean is None else mean, states, "state")
        self.covariance = checks.covariance(
            "covariance", 0 if covariance is None else covariance, states
        )
        self._set_baseline(level, cycle, step, states, "state")
        count = self.observation.shape[-2]
        self.sensor_noise = _sensor_noise(sensor_noise, count)
        self.loss = _by_slot_and_sensor("loss", loss, count, 1)
        self._set_sensors(sensors, count, devices)
        if quantities is None and self.reads_quantities:
            quantities = self.sensors
        self.quantities = _names("quantities", quantities, len(self.readout), "x")
        self._set_rest(warp, kinds, unknown, tuning, notes)
        self.head_start: Model | None = checks.instance("head_start", head_start, Model)
        if head_start and len(head_start.sensors) != len(self.sensors):
            raise InputError("head_start is a model of other sensors: leave it out, or fit again")
        if flaw := describe_unobserved_growth(
            self.transition, self.observation.reshape(-1, states)
        ):
            warnings.warn(flaw, ModelWarning, stacklevel=2)

    def _set_baseline(
        self,
        level: ArrayLike | None,
        cycle: ArrayLike | None,
        step: float | None,
        count: int,
        what: str,
    ) -> None:
        self.level = checks.each("level", 0 if level is None else level, count, what)
        self.step = None if step is None else checks.number("step", step, strict=True)
        self.cycle = _cycle(cycle, count, self.step)

    def _set_sensors(
        self, sensors: Iterable[str] | None, count: int, devices: Iterable[str] | None
    ) -> None:
        self.sensors = _names("sensors", sensors, count, "s")
        self.devices = self.sensors if devices is None else _devices(devices, count)

    def _set_rest(
        self,
        warp: Warp | None,
        kinds: Mapping[str, Kind] | None,
        unknown: Iterable[str],
        tuning: Tuning | None,
        notes: Mapping[str, Any] | None,
    ) -> None:
        self.warp = checks.instance("warp", warp, Warp)
        self.kinds = checked_kinds(kinds, self.sensors + self.quantities)
        self.unknown = checks.listed("unknown", unknown)
        self.unknown_places  # noqa: B018 (it checks them)
        self.tuning = checks.instance("tuning", tuning, Tuning) or Tuning()
        if not isinstance(notes, Mapping | None):
            raise InputError(f"notes is {notes!r}; expected a table of names and values")
        self.notes = dict(notes or {})

    def __setattr__(self, name: str, value: object) -> None:
        if name in vars(self):
            raise AttributeError(f"a Model cannot be changed: use replace({name}=...)")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.states} states and {len(self.sensors)} sensors>"

    def _arguments(self) -> dict[str, Any]:
        names = inspect.signature(type(self)).parameters
        return {name: vars(self)[name] for name in names}

    def replace(self, **changes: Any) -> Self:
        """A copy with other values for some of the constructor's arguments."""
        arguments = self._arguments()
        if "sensors" in changes and arguments.get("quantities") == self.sensors:
            renamed = changes["sensors"]
            renamed = renamed if renamed is None else checks.listed("sensors", renamed)
            arguments["quantities"] = changes["sensors"] = renamed
        if self.devices == self.sensors:
            arguments["devices"] = None
        if self.head_start and changes.keys() & {"observation", "step"}:
            arguments["head_start"] = None  # it is for these sensors, and for this slot
        return type(self)(**arguments | changes)

    @property
    def states(self) -> int:
        return len(self.mean)

    @cached_property
    def reads_quantities(self) -> bool:
        """Whether each quantity is just what the sensor in its place measures."""
        observation = self.observation
        return (
            observation.shape[-2:] == self.readout.shape and not (observation != self.readout).any()
        )

    @cached_property
    def stacked(self) -> tuple[str, ...]:
        """The arguments that change by slot."""
        axes = {"transition": 2, "process_noise": 2, "observation": 2, "sensor_noise": 1, "loss": 1}
        given = self._arguments()
        return tuple(name for name in axes if name in given and given[name].ndim > axes[name])

    def sensors_behind(self, quantities: ArrayLike) -> NDArray[np.bool_]:
        """Whether each sensor, in any slot, reads a state that these quantities depend on."""
        states = self.readout[np.asarray(quantities, np.intp)].any(axis=0)
        reads = self.observation[..., states].any(axis=-1)
        return np.asarray(np.atleast_2d(reads).any(axis=0))

    @cached_property
    def device_sensors(self) -> dict[str, tuple[int, ...]]:
        """Each device's sensors. The engine numbers the devices in this order."""
        found: dict[str, list[int]] = {}
        for sensor, device in enumerate(self.devices):
            found.setdefault(device, []).append(sensor)
        return {device: tuple(sensors) for device, sensors in found.items()}

    @cached_property
    def kind_names(self) -> dict[str, str]:
        """The kind of each sensor or quantity that has one."""
        return {member: name for name, kind in self.kinds.items() for member in kind.members}

    def unit_of(self, name: str) -> str | None:
        """A sensor's or a quantity's, if its kind has one."""
        return self.kinds[self.kind_names[name]].unit if name in self.kind_names else None

    @cached_property
    def unknown_places(self) -> list[tuple[int, int, int]]:
        """The sensor, the state and the quantity of each name in `unknown`."""
        places = []
        for name in checks.names("unknown", self.unknown, len(self.unknown)):
            if name not in self.sensors or name not in self.quantities:
                raise InputError(f"unknown holds {name!r}, which must be a sensor and a quantity")
            sensor, quantity = self.sensors.index(name), self.quantities.index(name)
            row = self.readout[quantity]
            if row[row != 0].tolist() != [1] or (self.observation[..., sensor, :] != row).any():
                raise InputError(f"unknown holds {name!r}, which must read one state as it is")
            places.append((sensor, int(row.argmax()), quantity))
        return places

    @property
    def is_cold(self) -> bool:
        """Whether it knows nothing of any of its sensors."""
        return len(self.unknown) == len(self.sensors)

    @property
    def learns_by_default(self) -> bool:
        """A cold model does, and so does one from `edgecore fit`. One written by hand does not."""
        return (self.is_cold or "family" in self.notes) and self.reads_quantities

    def _dynamics(self) -> Sequence[ArrayLike]:
        return self.transition, self.process_noise, self.observation, self.readout

    @cached_property
    def fingerprint(self) -> str:
        """Equal for two models when a belief under one means the same under the other."""
        digest = hashlib.sha256(repr((self.sensors, self.quantities)).encode())
        warp = [self.warp.origin, self.warp.scale] if self.warp else []
        if warped := {name: kind for name, kind in self.kinds.items() if kind.warp != self.warp}:
            digest.update(repr([(kind.members, kind.warp) for kind in warped.values()]).encode())
        for part in (
            *self._dynamics(),
            *(self.level, self.cycle if self.cycle is not None else [], warp, self.step or 0),
        ):
            digest.update((np.asarray(part, float) + 0.0).astype("<f8").tobytes())
        return digest.hexdigest()[:16]

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model as versioned JSON."""
        model_file.write(Path(path), self._stored())

    def _stored(self) -> dict[str, Any]:
        head_start = {"head_start": self.head_start._stored()} if self.head_start else {}
        return self._arguments() | head_start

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
    if isinstance(kinds := arguments.get("kinds"), Mapping):
        arguments["kinds"] = {name: _kind_from_plain(name, kind) for name, kind in kinds.items()}
    if isinstance(fitted := arguments.get("head_start"), Mapping) and "head_start" not in fitted:
        arguments["head_start"] = model_from_plain(fitted)
    if "loadings" not in arguments:
        return model_file.build("the model", Model, arguments)
    from edgecore.model.factors import FactorModel

    return model_file.build("the model", FactorModel, arguments)


def _kind_from_plain(name: str, table: object) -> Kind:
    if isinstance(table, Mapping) and table.get("warp") is not None:
        table = {**table, "warp": model_file.build(f"the warp of {name!r}", Warp, table["warp"])}
    return model_file.build(f"the kind {name!r}", Kind, table)


def _devices(given: Iterable[str], sensors: int) -> tuple[str, ...]:
    devices = tuple(checks.text("a name in devices", d) for d in checks.listed("devices", given))
    if len(devices) != sensors:
        raise InputError(f"devices has {len(devices)} names; expected {sensors}, one per sensor")
    return devices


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


def _observation(given: ArrayLike | None, states: int) -> Floats:
    if given is None or (stack := checks.array("observation", given)).ndim != 3:
        return _linear_map("observation", given, states, "sensor")
    checks.shaped("observation", stack, (None, None, states), "slots × sensors × states")
    _linear_map("observation", stack[0], states, "sensor")
    return stack


def _by_slot_and_sensor(name: str, given: ArrayLike, count: int, high: float) -> Floats:
    if (values := checks.array(name, given)).ndim < 2:
        return checks.each(name, values, count, "sensor", 0, high)
    checks.shaped(name, values, (None, count), "a stack has a row per slot, a column per sensor")
    for slot in np.flatnonzero(((values < 0) | (values > high)).any(axis=1))[:1]:
        checks.each(f"{name}[{slot}]", values[slot], count, "sensor", 0, high)
    return values


def _sensor_noise(given: ArrayLike, count: int) -> Floats:
    noise = _by_slot_and_sensor("sensor_noise", given, count, math.inf)
    # Other filters take a covariance matrix here, which would pass for a stack of exact sensors.
    is_square = count > 1 and noise.shape == (count, count)
    if is_square and noise.any() and np.array_equal(noise, np.diag(noise.diagonal())):
        raise InputError(
            f"sensor_noise has shape {noise.shape} and looks like a covariance matrix; expected "
            "its diagonal, one number per sensor. If it is a stack by slot, give it twice over"
        )
    return noise


def _linear_map(name: str, given: ArrayLike | None, states: int, row: str) -> Floats:
    matrix = checks.array(name, np.eye(states) if given is None else given)
    checks.shaped(name, matrix, (None, states), f"a row per {row}, a column per state")
    if len(matrix) > _MOST_DENSE_ROWS:
        raise InputError(
            f"{name} has {len(matrix):,} rows, and a dense model takes {_MOST_DENSE_ROWS:,}: "
            "use a FactorModel, as `edgecore fit` does"
        )
    return matrix


def _cycle(given: ArrayLike | None, columns: int, step: float | None) -> Floats | None:
    if given is None or (cycle := checks.array("cycle", given)).size == 0:
        return None
    rows = 2 * math.ceil(len(np.atleast_1d(cycle)) / 2)
    checks.shaped("cycle", cycle, (rows, columns), "a cosine and a sine row per harmonic")
    if step is None:
        raise InputError("cycle needs step, the seconds in a slot")
    return cycle


def _names(field: str, given: Iterable[str] | None, count: int, prefix: str) -> tuple[str, ...]:
    numbered = (f"{prefix}{index}" for index in range(count))
    return checks.names(field, numbered if given is None else given, count)
