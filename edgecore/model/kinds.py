"""Kinds of quantity: the sensors that share a unit and a warp."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from edgecore.common import checks
from edgecore.common.checks import Floats
from edgecore.errors import InputError, unknown_name


@dataclass(frozen=True)
class Warp:
    """For skewed data: the model is Gaussian in w = scale · asinh((y − origin) / scale).

    That is linear within `scale` of `origin`, a logarithm far from it, and defined for any reading.
    """

    origin: float
    scale: float

    def __post_init__(self) -> None:
        checks.number("warp.origin", self.origin, -1e30, 1e30)  # as for any reading
        checks.number("warp.scale", self.scale, strict=True)

    def forward(self, readings: ArrayLike) -> Floats:
        return np.asarray(self.scale * np.arcsinh(np.subtract(readings, self.origin) / self.scale))

    def inverse(self, warped: ArrayLike) -> Floats:
        return np.asarray(self.origin + self.scale * np.sinh(np.divide(warped, self.scale)))


@dataclass(frozen=True)
class Kind:
    """One kind of quantity on a site that has several, such as its temperatures."""

    members: Sequence[str]
    """The names of its sensors and quantities."""
    unit: str | None = None
    warp: Warp | None = None

    def __post_init__(self) -> None:
        members = checks.listed("a kind's members", self.members)
        object.__setattr__(self, "members", checks.names("a kind's members", members, len(members)))
        if self.unit is not None:
            checks.text("a kind's unit", self.unit)
        checks.instance("a kind's warp", self.warp, Warp)


def checked_kinds(given: Mapping[str, Kind] | None, names: Sequence[str]) -> dict[str, Kind]:
    """`given`, if each member is among `names` and in one kind alone."""
    if not isinstance(given, Mapping | None):
        raise InputError(f"kinds is {given!r}; expected a table of names and edgecore.Kind")
    kinds = dict(given or {})
    for name, kind in kinds.items():
        if not isinstance(kind, Kind):
            raise InputError(f"kinds[{name!r}] is {kind!r}; expected an edgecore.Kind")
        checks.text("a kind's name", name)
    members, known = [name for kind in kinds.values() for name in kind.members], set(names)
    for member in checks.names("the kinds' members", members, len(members)):
        if member not in known:
            raise unknown_name("member of a kind:", member, names)
    return kinds
