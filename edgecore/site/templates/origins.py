"""Where an expanded device's keys were written, so that an error is told once, at that place."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from edgecore.common.tables import Place, Problem
from edgecore.errors import first_few
from edgecore.links.protocols import protocols
from edgecore.site.devices import DeviceSettings
from edgecore.site.templates.point_list import PointList
from edgecore.site.templates.repeats import PLACEHOLDER, Item

_NAMES_LISTED = 3


class Layer(NamedTuple):
    """One source of a device's keys: its own table, a template, or the point list of either."""

    place: Place  # empty for a shipped template, which the user cannot mend
    keys: Mapping[str, Any]
    points: PointList | None = None

    @property
    def source(self) -> Place:
        """The same for every use of one table or file."""
        return (self.points.name,) if self.points else self.place


class Origin(NamedTuple):
    layers: list[Layer]  # the device's own table first, and each overrides those after it
    item: Item | None  # of its `repeat`


class _Spot(NamedTuple):
    source: Place
    place: Place
    row: str = ""  # in a point list, which is then place enough


class ExpandedDevices(dict[str, DeviceSettings]):
    """A site's `[devices]` by their full names. The origins go with them through a reload."""

    def __init__(self, tables: Mapping[str, DeviceSettings], origins: Mapping[str, Origin]) -> None:
        super().__init__(tables)
        self._origins = origins

    def as_written(self, problems: Sequence[Problem]) -> list[Problem]:
        """`problems` at their places in the user's files, and once for all the devices there."""
        users: dict[Place, set[str]] = defaultdict(set)
        for name, origin in self._origins.items():
            for layer in origin.layers:
                users[layer.source].add(name)
        sufferers: dict[Problem, set[str]] = defaultdict(set)
        for place, message in problems:
            sufferers[Problem(place[2:], message)].add(_device_at(place))
        messages: dict[_Spot | Problem, dict[str, list[str]]] = {}
        for place, message in problems:
            if not (own := self._origins.get(name := _device_at(place))):
                messages[Problem(place, message)] = {}
                continue
            problem = Problem(place[2:], message)
            spot = _named_spot(own, problem) or _likeliest_spot(
                own, problem.place, users, sufferers[problem]
            )
            messages.setdefault(spot, {}).setdefault(name, []).append(message)
        return [
            each
            for spot, own in messages.items()
            for each in ([spot] if isinstance(spot, Problem) else _told(spot, own, users))
        ]


def _device_at(place: Place) -> str:
    return place[1] if place[:1] == ("devices",) and place[1:] else ""


def _told(
    spot: _Spot, messages: Mapping[str, list[str]], users: Mapping[Place, set[str]]
) -> Iterator[Problem]:
    """The first device's messages, and the devices' names unless all have the same."""
    first = next(iter(messages.values()))
    are_alike = all(each == first for each in messages.values())
    names = first_few((repr(name[:60]) for name in messages), _NAMES_LISTED)
    end = "" if are_alike and messages.keys() == users[spot.source] else f" (for {names})"
    for message in dict.fromkeys(first):
        yield Problem(spot.place, f"{spot.row}: " * bool(spot.row) + message + end)


def _lookup(layer: Layer, path: Place, item: Item | None) -> tuple[Place, Any] | None:
    """`path` as the layer spells it, and the value there."""
    value: Any = layer.keys
    spelt: list[str] = []
    for key in path:
        if not isinstance(value, Mapping):
            return None
        others = (each for each in value if each.replace(PLACEHOLDER, str(item)) == key)
        if (found := key if key in value else next(others, None)) is None:
            return None
        value = value[found]
        spelt.append(found)
    return tuple(spelt), value


def _spot(layer: Layer, path: Place) -> _Spot:
    if layer.points and path[1:]:
        return _Spot(layer.source, (), layer.points.place_of(*path[1:]))
    return _Spot(layer.source, (*layer.place, *path))


def _named_spot(origin: Origin, problem: Problem) -> _Spot | None:
    """Where a value was written that is itself the problem, or a key that its message names."""
    path, named = problem.place, re.findall(r"`(\w+)`", problem.message)
    layers = [layer for layer in origin.layers if layer.place]
    for layer in layers:
        if (found := _lookup(layer, path, origin.item)) and not isinstance(found[1], Mapping):
            return _spot(layer, found[0])
    # A quantity's `unit` is not the one that a message about its address means.
    clues = [(*path, key) for key in named if key != "unit" or path[:1] != ("quantities",)]
    clues += [(protocol, key) for protocol in protocols() for key in named]
    for layer in layers if not path else ():
        if isinstance(quantities := layer.keys.get("quantities"), Mapping):
            clues += [("quantities", name, key) for name in quantities for key in named]
    for clue in clues:
        for layer in layers:
            if found := _lookup(layer, clue, origin.item):
                return _spot(layer, found[0][:-1])
    return None


def _likeliest_spot(
    origin: Origin, path: Place, users: Mapping[Place, set[str]], sufferers: set[str]
) -> _Spot:
    """A shared layer all of whose devices have the problem, or else the first that has `path`."""
    own, *others = (layer for layer in origin.layers if layer.place)
    shared = [each for each in others if users[own.source] != users[each.source] <= sufferers]
    for layer in [*shared, own, *others]:
        if found := _lookup(layer, path, origin.item):
            return _spot(layer, found[0])
    return _spot(own, path)
