"""The unit that a query works in, and each quantity's way into it."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from edgecore.common.checks import Floats
from edgecore.common.units import conversion
from edgecore.errors import first_few
from edgecore.model import Model

if TYPE_CHECKING:
    from edgecore.queries.query import Query

UNCHANGED = (1.0, 0.0)
_NOT_IN_MEMBERS_UNIT = ("count", "chance", "variance", "custom")  # their answers


def _member_units(query: "Query", model: Model) -> list[str | None]:
    """Each once, in the order that the query names its members."""
    members = query.named_members(model.quantities)
    return list(dict.fromkeys(model.unit_of(model.quantities[member]) for member in members))


def _converts(units: list[str | None], target: str) -> bool:
    return any(unit and conversion(unit, target) for unit in units)


def _working_unit(query: "Query", units: list[str | None]) -> str | None:
    """None if nothing is converted. A custom function may well expect volts beside amperes."""
    if query.is_of_every_point:
        return None
    if query.in_unit and _converts(units, query.in_unit):
        return query.in_unit
    return None if query.function else next(filter(None, units), None)


def over_some(query: "Query", model: Model, names: tuple[str, ...]) -> "Query":
    """`query` of only these members, in the same unit whichever comes first."""
    unit = _working_unit(query, _member_units(query, model))
    return dataclasses.replace(query, over=names, in_unit=unit or "")


def conversions(query: "Query", model: Model) -> Floats:
    """A factor and an offset for each of the model's quantities, or no rows if no member changes.

    A member stays as it is if it has no unit, or one that cannot be converted.
    """
    units = _member_units(query, model)
    target = _working_unit(query, units)
    ways = {unit: (unit and target and conversion(unit, target)) or UNCHANGED for unit in units}
    if set(ways.values()) == {UNCHANGED}:
        return np.zeros((0, 2))
    return np.array([ways.get(model.unit_of(name), UNCHANGED) for name in model.quantities])


def answer_unit(query: "Query", model: Model) -> str | None:
    """A client's unit that no member converts to is a label, such as `rooms` for a count."""
    units = _member_units(query, model)
    if query.in_unit and not _converts(units, query.in_unit):
        return query.in_unit
    if query.kind in _NOT_IN_MEMBERS_UNIT or not (unit := query.in_unit or units[0]):
        return None
    ways = {each and conversion(each, unit) for each in units}
    is_common = ways == {UNCHANGED} if query.is_of_every_point else None not in ways
    return unit if is_common else None


def unit_problem(query: "Query", model: Model) -> str | None:
    """Why the declared units cannot be brought into one, with the cure."""
    units = list(filter(None, _member_units(query, model)))
    wanted, listed = query.in_unit, first_few(units, 5)
    if query.is_of_every_point:
        if wanted and any(conversion(unit, wanted) != UNCHANGED for unit in units):
            return f"`{query.kind}` keeps each sensor's own unit ({listed}): remove `unit`"
    elif query.function or not units:
        return None
    elif odd := [unit for unit in units if not conversion(unit, units[0])]:
        return (
            f"its query mixes {units[0]} and {odd[0]}, which cannot be converted: name one kind "
            "of sensor with `of`, or correct a sensor's `unit`"
        )
    elif wanted and query.kind not in _NOT_IN_MEMBERS_UNIT and not conversion(units[0], wanted):
        return f"its sensors' {listed} cannot be converted to {wanted}: correct `unit` or remove it"
    return None
