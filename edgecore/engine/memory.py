"""What an engine knows, under names, so that an engine for a changed site can take it up.

A field's name says what it has numbers for: each sensor, each device, each kind, or the site.
"""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgecore.common.checks import Floats
from edgecore.common.units import is_other_unit
from edgecore.engine.engine import Engine
from edgecore.engine.fields import PIECE, Field, Fields, Piece
from edgecore.engine.spool import Spool
from edgecore.engine.state import ClientHistory, is_lasting, state_from_fields
from edgecore.errors import InputError
from edgecore.model.factors import FactorModel
from edgecore.model.membership import earlier_names, origin
from edgecore.policies import Policy

EarlierNames = Mapping[str, Sequence[str]]
Places = Sequence[int | None]  # where each sensor, device or kind stood; None for a new one

_NEEDED = (
    *("belief.slot", "belief.time", "surprise", "lasting_surprise"),
    *("sensors.last_reading", "sensors.last_value", "sensors.readings"),
)
_LAST_SLOT = 2**53
_NEARBY = 8 * PIECE  # numbers
_SLOT_FIELDS = (
    "belief.slot",
    "sensors.last_reading",
    "sensors.flagged",
    "devices.last_poll",
    "devices.next_poll",
    "devices.refreshed",
    "running_since",
)
_OF_ANY_MODEL = (
    *("belief.slot", "belief.time", "credit", "tolerances.", "running_since"),
    *("sensors.", "devices.", "kinds.", "points.", "links.", "quotas.", "tallies."),
)
_OF_ONE_SLOT_LENGTH = (
    *("devices.rests_until", "learning.", "sensors.offset.", "sensors.run_"),
    *("sensors.longest_run", "kinds.longest_run", "points.sensors.recent", "points.kinds."),
)


class Scaling(NamedTuple):
    """What a sensor's readings mean: its device's number × `scale` + `offset`, in `unit`."""

    unit: str
    scale: float
    offset: float

    def differs_from(self, other: "Scaling") -> bool:
        has_other_numbers = (self.scale, self.offset) != (other.scale, other.offset)
        return has_other_numbers or is_other_unit(self.unit, other.unit)


Scalings = Mapping[str, Scaling]


@dataclass(frozen=True, kw_only=True)
class Memory:
    """An engine's state, with the names that its sensors and devices had."""

    fields: Fields
    """As `EngineState.details`. Those that are missing start afresh."""
    clients: Mapping[str, ClientHistory]
    sensors: Sequence[str]
    devices: Sequence[str]
    known_states: int
    """The states of the dense model that its belief is for, less those of unknown sensors."""
    origin: str
    step: float
    scalings: Scalings = field(default_factory=dict)
    """By sensor. One that is not named is taken to read as it did."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "fields", fields := Fields(self.fields))
        sizes = {"sensors": len(self.sensors), "devices": len(self.devices)}
        for name in {*_NEEDED, *fields}:
            found = fields.entries.get(name)
            if (
                found is None
                or found.size != sizes.get(name.partition(".")[0], found.size)
                or (name in (*_NEEDED, "plan.cursor") and not found.size)
                or not found.is_finite
                or (name in _SLOT_FIELDS and max(map(abs, found.extremes())) > _LAST_SLOT)
            ):
                raise InputError(f"{name} is missing or damaged")

    @property
    def slot(self) -> int:
        return int(self.fields["belief.slot"][0])

    @property
    def time(self) -> float:
        return float(self.fields["belief.time"][0])


def remember(
    engine: Engine, scalings: Scalings | None = None, *, folder: Path | None = None
) -> Memory:
    """The fields of a large site are kept in `folder`, for as long as the result lasts."""
    engine.learn()  # what is still due was meant for these sensors
    model = engine.model
    state = engine._spooled_state(Spool(folder, len(model.sensors)), lambda _: True)
    return Memory(
        fields=Fields(state.details),
        clients=state.clients,
        sensors=model.sensors,
        devices=tuple(model.device_sensors),
        known_states=max(len(state.mean) - len(model.unknown), 0),
        origin=origin(model),
        step=model.step or 0.0,
        scalings=scalings or {},
    )


def release(engine: Engine) -> Policy:
    """Frees an engine that is done with, so that the next one need not fit beside it.

    Returns its policy, whose file may have changed since it was read.
    """
    return engine._release()


def recall(
    engine: Engine,
    memory: Memory,
    sensors_were: EarlierNames | None = None,
    devices_were: EarlierNames | None = None,
    scalings: Scalings | None = None,
    *,
    folder: Path | None = None,
) -> None:
    """Brings a new `engine` to the memory's slot.

    A belief means nothing under another model. That one starts from its prior, and is shown each
    sensor's last reading at its true age. What was learned stays, unless the new model is a fit.
    A sensor whose scaling has changed starts afresh, as its past is in other numbers.
    `folder` is as for `remember`. A memory that is refused leaves the engine as if it were new.
    """
    model = engine.model
    if memory.step != (model.step or 0.0):
        memory = _renumbered(memory, model.step or 0.0)
    sensors = _places(model.sensors, memory.sensors, sensors_were or {})
    rescaled = _rescaled(model.sensors, sensors, memory, scalings or {})
    sensors = [None if n in rescaled else place for n, place in enumerate(sensors)]
    devices = _places(tuple(model.device_sensors), memory.devices, devices_were or {})
    stored, fields = memory.fields, _lasting_fields(engine, folder)
    same_model = memory.origin == origin(model) and _has_same_form(memory, fields, len(sensors))
    keeps_learning = same_model or not (engine.learning and engine.learning.known_sensors)
    has_gaps = "sensors.first_size" not in stored or (
        engine.learns and "learning.steps" not in stored
    )
    unknown = {n for n, *_ in model.unknown_places}
    # A dense belief has no part that is one known sensor's alone.
    keeps_belief = same_model and (isinstance(model, FactorModel) or rescaled <= unknown)
    if not keeps_belief or has_gaps:
        fields = _after_last_readings(engine, fields, memory, sensors, folder)
    if same_model and _has_same_members(memory, fields, sensors, devices):
        fields |= stored
    else:
        # What a poll is usually worth to a client is in its sensors' units.
        kept = _OF_ANY_MODEL + ("learning.",) * keeps_learning + ("clients.",) * (not rescaled)
        if keeps_belief and isinstance(model, FactorModel):
            kept += ("belief.", "surprise", "lasting_surprise")
        fields |= _carried_over(memory, fields, kept, sensors, devices)
        if keeps_belief and not isinstance(model, FactorModel):
            fields |= _known_belief(memory, model.states, len(model.unknown))
        new_devices = {model.devices[n] for n in unknown | rescaled if sensors[n] is None}
        is_new = [device in new_devices for device in model.device_sensors]
        fields["devices.untried"] = np.maximum(fields["devices.untried"], is_new)
    fields.pop("devices.is_out", None)  # no reply to the other engine's requests may come
    _load(engine, fields, memory.clients)


def _lasting_fields(engine: Engine, folder: Path | None) -> Fields:
    spool = Spool(folder, len(engine.model.sensors))
    return Fields(engine._spooled_state(spool, is_lasting).details)


def _load(
    engine: Engine, fields: Fields, clients: Mapping[str, ClientHistory], **changes: Any
) -> None:
    state = dataclasses.replace(state_from_fields(fields, clients), **changes)
    engine._load(state, keeps_state=False)


def _has_same_form(memory: Memory, fresh: Fields, sensors: int) -> bool:
    """Whether both beliefs are dense, or both have as many states for each sensor."""
    name = "belief.sensors.own_means"
    if name not in fresh:
        return "belief.mean" in memory.fields and "belief.covariance" in memory.fields
    return memory.fields.size(name) * sensors == fresh.size(name) * len(memory.sensors)


def _has_same_members(memory: Memory, fresh: Fields, sensors: Places, devices: Places) -> bool:
    """Whether each sensor, device and kind is in its old place, and each field has its size."""
    stored, kinds = memory.fields, fresh["sensors.kind"]
    return (
        sensors == list(range(len(memory.sensors)))
        and devices == list(range(len(memory.devices)))
        and np.array_equal(stored.get("sensors.kind", kinds), kinds)
        and all(
            stored.size(name, each.size) == each.size
            for name, each in fresh.entries.items()
            if not name.startswith("plan.")
        )
    )


def _places(names: Sequence[str], stored: Sequence[str], was: EarlierNames) -> list[int | None]:
    places = {name: place for place, name in enumerate(stored)}
    found = earlier_names(names, places, was)
    return [places[found[name]] if name in found else None for name in names]


def _rescaled(names: Sequence[str], places: Places, memory: Memory, now: Scalings) -> set[int]:
    before = [None if at is None else memory.scalings.get(memory.sensors[at]) for at in places]
    return {
        sensor
        for sensor, (name, old) in enumerate(zip(names, before, strict=True))
        if old and old.differs_from(now.get(name, old))
    }


def _kind_places(stored: Fields, fresh: Fields, sensors: Places) -> tuple[Places, int]:
    """A kind goes on from that of its first sensor that stays. Also the kinds that there were."""
    before, after = stored.get("sensors.kind", np.zeros(0)), fresh["sensors.kind"].astype(int)
    count = len(np.unique(before))
    places: list[int | None] = [None] * (after.max() + 1)
    for kind, place in reversed(list(zip(after, sensors, strict=True))):
        if place is not None and count and 0 <= before[place] < count:
            places[kind] = int(before[place])
    return places, count


def _carried_over(
    memory: Memory, fresh: Fields, prefixes: tuple[str, ...], sensors: Places, devices: Places
) -> Fields:
    stored = memory.fields
    owners = {
        "sensors": _Rows.of(sensors, len(memory.sensors)),
        "devices": _Rows.of(devices, len(memory.devices)),
        "kinds": _Rows.of(*_kind_places(stored, fresh, sensors)),
    }
    kept = stored.only(lambda name: name in fresh and name.startswith(prefixes))
    for name, old in kept.entries.items():
        if rows := next((owners[part] for part in name.split(".")[:-1] if part in owners), None):
            new = fresh.entries[name]
            kept.entries[name] = _Moved(old, new, rows) if rows.fit(old, new) else new
    if (turn := int(stored.get("plan.cursor", [0])[0])) in devices:
        kept["plan.cursor"] = devices.index(turn)
    return kept


class _Rows(NamedTuple):
    """Where each row of a field stood, with -1 for a new one, and how many there were."""

    places: NDArray[np.intp]
    before: int

    @classmethod
    def of(cls, places: Places, before: int) -> "_Rows":
        return cls(np.array([-1 if each is None else each for each in places], np.intp), before)

    def fit(self, stored: Field, fresh: Field) -> bool:
        has_numbers = self.before and stored.size and fresh.size
        return bool(
            has_numbers and not (stored.size % self.before or fresh.size % len(self.places))
        )


class _Moved(Field):
    """A row for each place. Only the history's change their length, and its latest are last."""

    def __init__(self, stored: Field, fresh: Field, rows: _Rows) -> None:
        self.size = fresh.size
        self._stored, self._fresh, self._rows = stored, fresh, rows

    def pieces(self) -> Iterator[Piece]:
        places, length = self._rows.places, self.size // len(self._rows.places)
        stored_length = self._stored.size // self._rows.before
        width, rest = min(stored_length, length), np.zeros(0)
        held: Piece = np.zeros((0, stored_length))  # some of the stored rows
        first_held = 0
        for piece in self._fresh.pieces():
            numbers = np.concatenate([rest, piece])
            rows, rest = np.split(numbers, [len(numbers) // length * length])
            own, places = np.split(places, [len(rows) // length])
            if len(old := own[own >= 0]):
                first, end = int(old.min()), int(old.max()) + 1
                if first < first_held or end > first_held + len(held):
                    if (end - first) * stored_length > _NEARBY:  # in another order, so read once
                        first, end = 0, self._rows.before
                    part = self._stored.part(first * stored_length, end * stored_length)
                    held, first_held = part.reshape(end - first, -1), first
                rows.reshape(-1, length)[own >= 0, -width:] = held[old - first_held, -width:]
            if len(rows):
                yield rows


def _known_belief(memory: Memory, states: int, unknown: int) -> dict[str, Floats]:
    """The belief over the known states, which come first. The engine fills in the others."""
    stored, known = memory.fields, memory.known_states
    size = len(stored["belief.mean"])
    if known != states - unknown or stored.size("belief.covariance") != size * (size + 1) // 2:
        raise InputError(f"its estimate does not have the model's {states - unknown} states")
    before, after = np.zeros((size, size)), np.zeros((states, states))
    before[np.triu_indices(size)] = stored["belief.covariance"]
    after[:known, :known] = before[:known, :known]
    return {
        "belief.mean": np.pad(stored["belief.mean"][:known], (0, unknown)),
        "belief.covariance": after[np.triu_indices(states)],
        "surprise": stored["surprise"],
        "lasting_surprise": stored["lasting_surprise"],
    }


def _after_last_readings(
    engine: Engine, fresh: Fields, memory: Memory, sensors: Places, folder: Path | None
) -> Fields:
    """The fields of the new `engine`, once it has been shown each sensor's last reading."""
    slots, values, counts = (
        memory.fields[f"sensors.{name}"] for name in ("last_reading", "last_value", "readings")
    )
    readings = sorted(
        (int(np.clip(slots[place], 0, memory.slot)), sensor, float(values[place]))
        for sensor, place in enumerate(sensors)
        if place is not None and counts[place] > 0
    )
    first = readings[0][0] if readings else memory.slot
    _load(engine, fresh, {}, slot=first)
    for slot, sensor, value in readings:
        engine.skip(slot - engine.slot)
        engine.set_time(memory.time - (memory.slot - slot) * memory.step)
        # The gate takes a repeat for a step, and lets the estimate jump to it.
        if not engine.observe(sensor, value):
            engine.observe(sensor, value)
    engine.skip(memory.slot - engine.slot)
    return _lasting_fields(engine, folder) | {"surprise": 1.0, "lasting_surprise": 1.0}


def _renumbered(memory: Memory, step: float) -> Memory:
    """For slots of another length. Learning, rests, plans and timings start afresh."""
    fields = memory.fields.only(lambda n: is_lasting(n) and not n.startswith(_OF_ONE_SLOT_LENGTH))
    for name in fields.keys() & _SLOT_FIELDS:
        slots = fields[name]
        fields[name] = np.where(slots >= 0, np.round(slots * memory.step / step), slots)
    return dataclasses.replace(memory, fields=fields, step=step, clients={})
