"""What an engine knows, under names, so that an engine for a changed site can take it up.

A field's name says what it has numbers for: each sensor, each device, each kind, or the site.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from edgecore.common.checks import Floats
from edgecore.common.units import is_other_unit
from edgecore.engine.engine import Engine
from edgecore.engine.state import ClientHistory, state_from_fields, without_recent_past
from edgecore.errors import InputError
from edgecore.model.factors import FactorModel
from edgecore.model.membership import earlier_names, origin

EarlierNames = Mapping[str, Sequence[str]]
Fields = Mapping[str, Floats]
Places = Sequence[int | None]  # where each sensor, device or kind stood; None for a new one

_NEEDED = (
    *("belief.slot", "belief.time", "surprise", "lasting_surprise"),
    *("sensors.last_reading", "sensors.last_value", "sensors.readings"),
)
_LAST_SLOT = 2**53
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
        sizes = {"sensors": len(self.sensors), "devices": len(self.devices)}
        for name in {*_NEEDED, *self.fields}:
            values = self.fields.get(name, np.zeros(0))
            size = sizes.get(name.partition(".")[0], len(values))
            if (
                len(values) != size
                or (name in (*_NEEDED, "plan.cursor") and not size)
                or not np.isfinite(values).all()
                or (name in _SLOT_FIELDS and (np.abs(values) > _LAST_SLOT).any())
            ):
                raise InputError(f"{name} is missing or damaged")

    @property
    def slot(self) -> int:
        return int(self.fields["belief.slot"][0])

    @property
    def time(self) -> float:
        return float(self.fields["belief.time"][0])


def remember(engine: Engine, scalings: Scalings | None = None) -> Memory:
    engine.learn()  # what is still due was meant for these sensors
    state, model = engine.state(), engine.model
    return Memory(
        fields=state.details,
        clients=state.clients,
        sensors=model.sensors,
        devices=tuple(model.device_sensors),
        known_states=max(len(state.mean) - len(model.unknown), 0),
        origin=origin(model),
        step=model.step or 0.0,
        scalings=scalings or {},
    )


def recall(
    engine: Engine,
    memory: Memory,
    sensors_were: EarlierNames | None = None,
    devices_were: EarlierNames | None = None,
    scalings: Scalings | None = None,
) -> None:
    """Brings a new `engine` to the memory's slot.

    A belief means nothing under another model. That one starts from its prior, and is shown each
    sensor's last reading at its true age. What was learned stays, unless the new model is a fit.
    A sensor whose scaling has changed starts afresh, as its past is in other numbers.
    """
    model = engine.model
    if memory.step != (model.step or 0.0):
        memory = _renumbered(memory, model.step or 0.0)
    sensors = _places(model.sensors, memory.sensors, sensors_were or {})
    rescaled = _rescaled(model.sensors, sensors, memory, scalings or {})
    sensors = [None if n in rescaled else place for n, place in enumerate(sensors)]
    devices = _places(tuple(model.device_sensors), memory.devices, devices_were or {})
    stored, fields = memory.fields, dict(engine.state().details)
    same_model = memory.origin == origin(model) and _has_same_form(memory, fields, len(sensors))
    keeps_learning = same_model or not (engine.learning and engine.learning.known_sensors)
    has_gaps = "sensors.first_size" not in stored or (
        engine.learns and "learning.steps" not in stored
    )
    unknown = {n for n, *_ in model.unknown_places}
    # A dense belief has no part that is one known sensor's alone.
    keeps_belief = same_model and (isinstance(model, FactorModel) or rescaled <= unknown)
    if not keeps_belief or has_gaps:
        _show_last_readings(engine, memory, sensors)
        fields = dict(engine.state().details)
    fields = without_recent_past(fields)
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
    engine.restore(state_from_fields(fields, memory.clients))


def _has_same_form(memory: Memory, fresh: Fields, sensors: int) -> bool:
    """Whether both beliefs are dense, or both have as many states for each sensor."""
    name = "belief.sensors.own_means"
    if name not in fresh:
        return {"belief.mean", "belief.covariance"} <= memory.fields.keys()
    return len(memory.fields.get(name, ())) * sensors == len(fresh[name]) * len(memory.sensors)


def _has_same_members(memory: Memory, fresh: Fields, sensors: Places, devices: Places) -> bool:
    """Whether each sensor, device and kind is in its old place, and each field has its size."""
    stored, kinds = memory.fields, fresh["sensors.kind"]
    return (
        sensors == list(range(len(memory.sensors)))
        and devices == list(range(len(memory.devices)))
        and np.array_equal(stored.get("sensors.kind", kinds), kinds)
        and all(
            len(stored.get(name, values)) == len(values)
            for name, values in fresh.items()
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
) -> dict[str, Floats]:
    stored = memory.fields
    owners = {
        "sensors": (sensors, len(memory.sensors)),
        "devices": (devices, len(memory.devices)),
        "kinds": _kind_places(stored, fresh, sensors),
    }
    kept = {}
    for name in (name for name in fresh.keys() & stored.keys() if name.startswith(prefixes)):
        owner = next((owners[part] for part in name.split(".")[:-1] if part in owners), None)
        kept[name] = _moved(stored[name], fresh[name], *owner) if owner else stored[name]
    if (turn := int(stored.get("plan.cursor", [0])[0])) in devices:
        kept["plan.cursor"] = np.array([devices.index(turn)], dtype=float)
    return kept


def _moved(stored: Floats, fresh: Floats, places: Places, count: int) -> Floats:
    """A row for each place. Only the history's change their length, and its latest are last."""
    if not count or len(stored) % count or len(fresh) % len(places):
        return fresh
    before, after = stored.reshape(count, -1), fresh.reshape(len(places), -1).copy()
    new = [index for index, place in enumerate(places) if place is not None]
    if width := min(before.shape[1], after.shape[1]):
        after[new, -width:] = before[[place for place in places if place is not None], -width:]
    return after.ravel()


def _known_belief(memory: Memory, states: int, unknown: int) -> dict[str, Floats]:
    """The belief over the known states, which come first. The engine fills in the others."""
    stored, known = memory.fields, memory.known_states
    size = len(stored["belief.mean"])
    if known != states - unknown or len(stored["belief.covariance"]) != size * (size + 1) // 2:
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


def _show_last_readings(engine: Engine, memory: Memory, sensors: Sequence[int | None]) -> None:
    slots, values, counts = (
        memory.fields[f"sensors.{name}"] for name in ("last_reading", "last_value", "readings")
    )
    readings = sorted(
        (int(np.clip(slots[place], 0, memory.slot)), sensor, float(values[place]))
        for sensor, place in enumerate(sensors)
        if place is not None and counts[place] > 0
    )
    first = readings[0][0] if readings else memory.slot
    engine.restore(dataclasses.replace(engine.state(), slot=first))
    for slot, sensor, value in readings:
        engine.skip(slot - engine.slot)
        engine.set_time(memory.time - (memory.slot - slot) * memory.step)
        # The gate takes a repeat for a step, and lets the estimate jump to it.
        if not engine.observe(sensor, value):
            engine.observe(sensor, value)
    engine.skip(memory.slot - engine.slot)
    engine.restore(dataclasses.replace(engine.state(), surprise=(1.0, 1.0)))


def _renumbered(memory: Memory, step: float) -> Memory:
    """For slots of another length. Learning, rests, plans and timings start afresh."""
    fields = without_recent_past(memory.fields)
    fields = {name: v for name, v in fields.items() if not name.startswith(_OF_ONE_SLOT_LENGTH)}
    for name in fields.keys() & _SLOT_FIELDS:
        slots = fields[name]
        fields[name] = np.where(slots >= 0, np.round(slots * memory.step / step), slots)
    return dataclasses.replace(memory, fields=fields, step=step, clients={})
