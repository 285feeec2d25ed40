"""What each key of a device takes, as the settings classes declare it.

A cell of a point list is text, and so is `"{n}"`. The key's type says what that text must become.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from msgspec import inspect

from edgecore.links.protocols import protocols
from edgecore.site.devices import DeviceSettings, any_quantity_table, quantity_table

_PLAIN = {
    inspect.IntType: int,
    inspect.FloatType: float,
    inspect.BoolType: bool,
    inspect.StrType: str,
}


@dataclass(frozen=True)
class KeyType:
    """With no fields set, that of a key which takes anything or is unknown."""

    kinds: frozenset[type] = frozenset()  # of int, float, bool, str and list
    choices: tuple[Any, ...] = ()
    keys: Mapping[str, "KeyType"] = field(default_factory=dict)  # of a table
    item: "KeyType | None" = None  # of a list, or of a table with keys of the user's choice
    length: int | None = None  # of a list, if it is fixed

    @property
    def takes_numbers(self) -> bool:
        return int in self.kinds or float in self.kinds

    def inside(self, key: str | None = None) -> "KeyType":
        return self.keys.get(key or "") or self.item or KeyType()


def _forms(hint: inspect.Type) -> Iterator[inspect.Type]:
    if isinstance(hint, inspect.Metadata):
        yield from _forms(hint.type)
    elif isinstance(hint, inspect.UnionType):
        yield from (form for each in hint.types for form in _forms(each))
    else:
        yield hint


def _key_type(hint: inspect.Type) -> KeyType:
    kinds: set[type] = set()
    parts: dict[str, Any] = {}
    for form in _forms(hint):
        match form:
            case inspect.LiteralType(values=values):
                kinds.update(map(type, values))
                parts["choices"] = values
            case inspect.StructType(fields=fields):
                parts["keys"] = {each.encode_name: _key_type(each.type) for each in fields}
            case inspect.DictType(value_type=item):
                parts["item"] = _key_type(item)
            case inspect.TupleType(item_types=items):
                kinds.add(list)
                parts.update(item=_key_type(items[0]), length=len(items))
            case inspect.CollectionType(item_type=item):
                kinds.add(list)
                parts["item"] = _key_type(item)
            case _ if type(form) in _PLAIN:
                kinds.add(_PLAIN[type(form)])
    return KeyType(frozenset(kinds), **parts)


def protocol_in(table: Mapping[str, Any]) -> str | None:
    """That of a table as it was written."""
    return next((name for name in protocols() if name in table), None)


@cache
def quantity_type(protocol: str | None) -> KeyType:
    table = quantity_table(protocol) if protocol else any_quantity_table()
    return _key_type(inspect.type_info(table))


@cache
def device_type(protocol: str | None) -> KeyType:
    keys = _key_type(inspect.type_info(DeviceSettings)).keys
    return KeyType(keys={**keys, "quantities": KeyType(item=quantity_type(protocol))})
