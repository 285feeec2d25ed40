"""Writes `template`, `points` and `repeat` out into plain `[devices]` tables."""

import os
from collections.abc import Iterator, Mapping
from functools import reduce
from pathlib import Path
from typing import Any

from edgecore.common.tables import MAX_FILE_BYTES, Place, Problem, convert
from edgecore.errors import InputError, unknown_name
from edgecore.model.factors import MOST_SENSORS
from edgecore.site.devices import TemplateSettings, any_quantity_table, quantity_table
from edgecore.site.templates.key_types import device_type, protocol_in
from edgecore.site.templates.origins import Layer, Origin
from edgecore.site.templates.point_list import PointList, read_point_list
from edgecore.site.templates.repeats import PLACEHOLDER, Item, filled, placeholders, repeat_items
from edgecore.site.templates.shipped import shipped_templates

_SHORT_FORMS = ("template", "points", "repeat")
_LONGEST_CHAIN = 8  # of templates that start from each other
_MOST_BYTES = 4 * MAX_FILE_BYTES  # of the tables once they are written out

Table = dict[str, Any]


class _BadTableError(Exception):
    """Carries the `Problem`s that keep a table from being expanded."""


class _TooLargeError(Exception):
    pass


def _refusal(place: Place, *messages: object) -> _BadTableError:
    return _BadTableError(*(Problem(place, str(each)) for each in messages))


def expand_devices(
    content: Table, folder: Path, problems: list[Problem]
) -> tuple[Table, dict[str, Origin]]:
    """A site file's `content` with no short form, and the origin of each device that had one."""
    written, templates = content.get("devices", {}), content.get("templates", {})
    if not (isinstance(written, dict) and isinstance(templates, dict)):
        rest = {key: value for key, value in content.items() if key != "devices"}
        return (rest if isinstance(written, dict) else content), {}  # the next step refuses it
    expander = _Expander(templates, folder)
    devices: Table = {}
    origins: dict[str, Origin] = {}
    found: list[Problem] = []
    for name, table in written.items():
        place = ("devices", name)
        is_short = isinstance(table, dict) and any(key in table for key in _SHORT_FORMS)
        try:
            made = list(expander.devices(name, table)) if is_short else [(name, table, None)]
            if twin := next((each for each, *_ in made if each in devices), None):
                raise _refusal(place, f"another device is named {twin[:200]!r} too: rename one")
            devices |= {each: keys for each, keys, _ in made}
            origins |= {each: origin for each, _, origin in made if origin}
        except _BadTableError as error:
            found += error.args
        except RecursionError:
            found.append(Problem(place, "its tables are nested too deeply"))
        except _TooLargeError:
            limits = f"{MOST_SENSORS:,} sensors, in {_MOST_BYTES >> 20} MB once it is written out"
            cure = "shorten `repeat`, or list fewer quantities"
            found.append(Problem(place, f"a site takes at most {limits}: {cure}"))
            break
    problems += dict.fromkeys([*found, *expander.unused_problems()])
    return content | {"devices": devices, "templates": {}}, origins


def _merged(under: Any, over: Any) -> Any:
    """Table by table. Any other value, a list too, replaces the one under it."""
    if not (isinstance(under, Mapping) and isinstance(over, Mapping)):
        return over
    return {**under, **{key: _merged(under.get(key), value) for key, value in over.items()}}


class _Expander:
    def __init__(self, templates: Table, folder: Path) -> None:
        self._templates = templates
        self._folder = folder
        self._used: set[str] = set()
        self._point_lists: dict[tuple[str, str | None], PointList] = {}
        self._sensors = self._bytes = 0

    def devices(self, name: str, table: Table) -> Iterator[tuple[str, Table, Origin | None]]:
        place = ("devices", name)
        tables = self._chain(Layer(place, table))
        for item in self._items(name, table):
            layers = list(self._with_point_lists(tables, item))
            keys = reduce(_merged, (layer.keys for layer in reversed(layers)))
            keys = {key: value for key, value in keys.items() if key not in _SHORT_FORMS}
            self._count(keys, item)
            if item is not None:
                keys = filled(keys, item, device_type(protocol_in(keys)))
            elif unfilled := next(placeholders(keys), None):
                cure = (
                    f'add `repeat`, as in repeat = "1-40", or set {".".join(unfilled)[:200]} here'
                )
                raise _refusal(place, f"nothing takes the place of {PLACEHOLDER}: {cure}")
            yield name.replace(PLACEHOLDER, str(item)), keys, Origin(layers, item)

    def unused_problems(self) -> Iterator[Problem]:
        """No device shows the errors of a template that none uses."""
        for name in [each for each in self._templates if each not in self._used]:
            place, table, found = ("templates", name), self._templates[name], list[Problem]()
            template = convert(table, TemplateSettings, place, found)
            protocol = protocol_in(table) if template else None
            kind = quantity_table(protocol) if protocol else any_quantity_table()
            for quantity, keys in template.quantities.items() if template else ():
                convert(keys, kind, (*place, "quantities", quantity), found)
            yield from (each for each in found if PLACEHOLDER not in each.message)

    def _items(self, name: str, table: Table) -> list[Item] | list[None]:
        place = ("devices", name)
        if "repeat" not in table:
            if PLACEHOLDER in name:
                raise _refusal(place, 'add `repeat`, as in repeat = "1-40"')
            return [None]
        if PLACEHOLDER not in name:
            raise _refusal(place, 'each needs a name of its own: write it like [devices."flat{n}"]')
        try:
            return repeat_items(table["repeat"])
        except InputError as error:
            raise _refusal((*place, "repeat"), error) from None

    def _chain(self, device: Layer) -> list[Layer]:
        """The device's table, its template, that one's template, and so on."""
        chain, shipped = [device], shipped_templates()
        while (name := _text_at(chain[-1], "template")) is not None:
            above, place = (*chain[-1].place, "template"), ("templates", name)
            # A template may start from the shipped one whose name it has taken.
            if name in self._templates and not (name in shipped and chain[-1].place == place):
                self._used.add(name)
                chain.append(self._template(place, above, chain))
            elif name in shipped:
                chain.append(Layer((), shipped[name]))
            elif name.lower() == "sunspec":
                raise _refusal(above, "`edgecore init --modbus URL` writes a SunSpec device's own")
            else:
                known = dict.fromkeys([*self._templates, *shipped])
                raise _refusal(above, unknown_name("template", name[:200], known))
        return chain

    def _template(self, place: Place, named_at: Place, chain: list[Layer]) -> Layer:
        table = self._templates[place[1]]
        if any(layer.place == place for layer in chain):
            raise _refusal(named_at, f"{place[1][:200]!r} would start from itself: remove this key")
        if len(chain) > _LONGEST_CHAIN:
            raise _refusal(named_at, f"at most {_LONGEST_CHAIN} templates start from each other")
        if not isinstance(table, dict):
            raise _refusal(place, "expected a table, such as [templates.meter]")
        if "repeat" in table:
            raise _refusal((*place, "repeat"), "move it to the device that names this template")
        return Layer(place, table)

    def _with_point_lists(self, tables: list[Layer], item: Item | None) -> Iterator[Layer]:
        protocol = next(filter(None, (protocol_in(layer.keys) for layer in tables)), None)
        for layer in tables:
            yield layer
            if (name := _text_at(layer, "points")) is None:
                continue
            name = name if item is None else name.replace(PLACEHOLDER, str(item))
            place = (*layer.place, "points")
            path = self._folder / os.path.expanduser(name)
            if (known := (os.path.realpath(path), protocol)) not in self._point_lists:
                self._point_lists[known] = read_point_list(name, path, protocol)
            elif self._point_lists[known].errors:
                raise _BadTableError  # they have been told
            if (points := self._point_lists[known]).errors:
                raise _refusal(place, *points.errors)
            yield Layer(place, {"quantities": points.quantities}, points)

    def _count(self, keys: Table, item: Item | None) -> None:
        quantities, text = keys.get("quantities"), repr(keys)
        self._sensors += max(len(quantities), 1) if isinstance(quantities, dict) else 1
        self._bytes += len(text) + text.count(PLACEHOLDER) * len(str(item))
        if self._sensors > MOST_SENSORS or self._bytes > _MOST_BYTES:
            raise _TooLargeError


def _text_at(layer: Layer, key: str) -> str | None:
    text = layer.keys.get(key)
    if text is None or (isinstance(text, str) and text.isprintable() and text):
        return text
    raise _refusal((*layer.place, key), "expected a name in quotes")
