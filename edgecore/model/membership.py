"""A model for other sensors than it was made for: some renamed, some gone and some new."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from edgecore.common.checks import Floats
from edgecore.common.units import conversion
from edgecore.errors import InputError
from edgecore.model.dense import Model
from edgecore.model.factors import BY_SENSOR, FactorModel
from edgecore.model.kinds import Kind, Warp
from edgecore.model.model_file import MOST_ROWS
from edgecore.model.tuning import Tuning

_ORIGIN = "adapted_from"
_GONE = "sensors_gone"


class Member(NamedTuple):
    """One sensor of a site."""

    name: str
    device: str
    was: Sequence[str] = ()
    """The names that it may have had, likeliest first."""
    kind: str | None = None
    """What it measures, where its name says so."""
    unit: str | None = None


def origin(model: Model) -> str:
    """Equal for two models when their known states mean the same, whatever their sensors."""
    return str(model.notes.get(_ORIGIN, model.fingerprint))


def sensors_gone(model: Model) -> list[str]:
    """Those that `with_members` has taken from it."""
    return list(model.notes.get(_GONE, ()))


def cold_model(members: Sequence[Member], step: float) -> Model:
    """A model that knows only the sensors' names. It answers from their last values."""
    names, devices = [member.name for member in members], [member.device for member in members]
    return _cold(names, devices, _kinds(members, {}, None), step)


def knowing_nothing(model: Model) -> Model:
    """A cold model of the same sensors."""
    kinds = {name: Kind(kind.members, kind.unit) for name, kind in model.kinds.items()}
    return _cold(model.sensors, model.devices, kinds, model.step).replace(loss=model.loss)


def _cold(
    names: Sequence[str], devices: Sequence[str], kinds: dict[str, Kind], step: float | None
) -> Model:
    return FactorModel(
        shared_transition=0,
        shared_noise=0,
        loadings=np.zeros((len(names), 1)),
        own_transition=1,
        own_noise=0,
        sensors=names,
        devices=devices,
        kinds=kinds,
        unknown=names,
        step=step,
        tuning=Tuning(plug_in=1.0),
        notes={_ORIGIN: "cold"},
    )


def with_members(model: Model, members: Sequence[Member]) -> Model:
    """`model` with just these sensors. The new ones come last, and are unknown to it.

    In a dense model a sensor that has gone leaves its states behind, so a belief still fits.
    """
    was = {member.name: member.was for member in members}
    old_names = earlier_names(was, set(model.sensors), was)
    if not old_names:
        raise InputError(
            f"the model has none of the site's sensors, but others such as {model.sensors[0]!r}: "
            "give each its old name as `was`, or leave `model` out to start cold"
        )
    converted = {old_names.pop(m.name) for m in members if _has_new_unit(m, model, old_names)}
    if not old_names:
        return _cold(list(was), [m.device for m in members], _kinds(members, {}, None), model.step)
    by_old_name = {old_names[member.name]: member for member in members if member.name in old_names}
    rows = [row for row, name in enumerate(model.sensors) if name in by_old_name]
    new = [member for member in members if member.name not in old_names]
    listed = [*(by_old_name[model.sensors[row]] for row in rows), *new]
    renamed = {old: member.name for old, member in by_old_name.items()}
    gone = set(model.sensors) - renamed.keys()
    kept = [row for row, name in enumerate(model.quantities) if name not in gone]
    quantities = [renamed.get(model.quantities[row], model.quantities[row]) for row in kept]
    if clash := sorted({member.name for member in new}.intersection(quantities)):
        raise InputError(
            f"{clash[0]!r} is one of the model's quantities: give the sensor another name"
        )
    kinds = {
        name: Kind([renamed.get(m, m) for m in kind.members if m not in gone], kind.unit, kind.warp)
        for name, kind in model.kinds.items()
    }
    if isinstance(model, FactorModel):
        arrays = _factor_rows(model, rows, len(new))
    else:
        arrays = _dense_rows(model, rows, kept, len(new))
        arrays["quantities"] = [*quantities, *(member.name for member in new)]
        if model.head_start:
            renamed_start = model.head_start.sensors != model.sensors
            arrays["head_start"] = (
                None if renamed_start else with_members(model.head_start, members)
            )
    return model.replace(
        **arrays,
        sensors=[member.name for member in listed],
        devices=[member.device for member in listed],
        kinds=_kinds(listed, kinds, model),
        unknown=[*(renamed[n] for n in model.unknown if n in renamed), *(m.name for m in new)],
        notes={**model.notes, _ORIGIN: origin(model), _GONE: sorted(gone - converted)},
    )


def _has_new_unit(member: Member, model: Model, old_names: Mapping[str, str]) -> bool:
    """A model that knows a sensor in kW knows nothing of its readings in W."""
    unit = member.name in old_names and model.unit_of(old_names[member.name])
    return bool(unit and member.unit and conversion(unit, member.unit) not in (None, (1.0, 0.0)))


def earlier_names(
    names: Iterable[str], known: Collection[str], was: Mapping[str, Sequence[str]]
) -> dict[str, str]:
    """What each of `names` is called among `known`, if it is there. Its own name comes first."""
    found = {name: [old for old in (name, *was.get(name, ())) if old in known] for name in names}
    return {name: olds[0] for name, olds in found.items() if olds}


def _kinds(
    members: Sequence[Member], given: dict[str, Kind], model: Model | None
) -> dict[str, Kind]:
    """Puts each sensor in the kind of its name and unit. It keeps the warp that it had."""
    old = {member: name for name, kind in given.items() for member in kind.members}
    names = {member.name for member in members}
    groups = {
        (name, kind.unit, kind.warp): [m for m in kind.members if m not in names]
        for name, kind in given.items()
    }
    warp = model.warp if model else None
    for member in members:
        name = old.get(member.name, member.kind or "")
        kind = given.get(name, Kind((), None, warp))
        groups.setdefault((name, member.unit or kind.unit, kind.warp), []).append(member.name)
    # A unit that only some of a kind's sensors state holds for them all.
    units: dict[tuple[str, Warp | None], list[str | None]] = {}
    for name, unit, kind_warp in groups:
        units.setdefault((name, kind_warp), []).append(unit)
    for (name, kind_warp), own in units.items():
        if None in own and len(stated := [unit for unit in own if unit]) == 1:
            groups[name, stated[0], kind_warp] += groups.pop((name, None, kind_warp))
    kinds: dict[str, Kind] = {}
    for (name, unit, kind_warp), listed in groups.items():
        if listed and (name or unit):
            label = name if name and name not in kinds else f"{name or 'readings'} ({unit})"
            kinds[label] = Kind(listed, unit, kind_warp)
    return kinds


def _factor_rows(model: FactorModel, rows: list[int], count: int) -> dict[str, Any]:
    """The arguments for the sensors in `rows`, and `count` new ones."""
    arrays = {"cycle": None if model.cycle is None else _with_zeros(model.cycle[:, rows], count)}
    if model.habits is not None:
        arrays["habits"] = np.pad(model.habits[rows], [(0, count), (0, 0)])
    for name, blank in BY_SENSOR.items():
        kept = getattr(model, name)[rows]
        arrays[name] = np.concatenate([kept, np.broadcast_to(blank, (count, *kept.shape[1:]))])
    return arrays


def _dense_rows(model: Model, rows: list[int], quantities: list[int], count: int) -> dict[str, Any]:
    if model.states + count > MOST_ROWS:
        raise InputError(
            f"the model would have {model.states + count:,} states with the {count:,} sensors "
            "that it does not know: fit again, or leave `model` out to start cold"
        )
    return {
        "observation": _with_diagonal(model.observation[..., rows, :], count, 1),
        "readout": _with_diagonal(model.readout[quantities], count, 1),
        "sensor_noise": _with_zeros(model.sensor_noise[..., rows], count),
        "loss": _with_zeros(model.loss[..., rows], count),
        "transition": _with_diagonal(model.transition, count, 1),
        "process_noise": _with_diagonal(model.process_noise, count, 0),
        "covariance": _with_diagonal(model.covariance, count, 0),
        "mean": _with_zeros(model.mean, count),
        "level": _with_zeros(model.level, count),
        "cycle": None if model.cycle is None else _with_zeros(model.cycle, count),
    }


def _with_zeros(values: Floats, count: int) -> Floats:
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, count)])


def _with_diagonal(matrices: Floats, count: int, entry: float) -> Floats:
    rows, columns = matrices.shape[-2:]
    grown = np.pad(matrices, [(0, 0)] * (matrices.ndim - 2) + [(0, count)] * 2)
    grown[..., rows:, columns:] = entry * np.eye(count)
    return grown
