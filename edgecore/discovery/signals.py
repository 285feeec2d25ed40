"""The numbers that were found, before they have names."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from edgecore.links.numbers import read_number
from edgecore.links.payloads import Path

_DEEPEST = 6
_LONGEST_LIST = 32  # a longer one is a series or a table, not a device's probes


@dataclass(frozen=True)
class Source:
    """A device, with its address in the site file."""

    name: str
    protocol: str
    address: Mapping[str, Any]
    firmware: str = ""


@dataclass(frozen=True)
class Signal:
    """One number that a device gives."""

    source: Source
    keys: Mapping[str, Any]
    """Those of its quantity in the site file."""
    label: str
    """What the device calls it."""
    unit: str | None = None
    samples: Sequence[object] = field(default=(), repr=False)
    """As they were written, the oldest first."""
    flaw: str | None = None
    """Why it is no measurement, where the device itself says so."""


def leaves(document: object, above: Path = ()) -> Iterator[tuple[Path, object]]:
    """Each number in a message, with its path. Words such as ON are states, and are passed over."""
    if isinstance(document, list) and len(document) <= _LONGEST_LIST:
        document = {str(index): item for index, item in enumerate(document)}
    if isinstance(document, dict):
        for key, item in document.items() if len(above) < _DEEPEST else ():
            yield from leaves(item, (*above, key))
    elif is_number(document):
        yield above, document


def is_number(item: object) -> bool:
    has_digit = any(map(str.isdigit, item)) if isinstance(item, str) else not isinstance(item, bool)
    return has_digit and read_number(item) is not None


def samples_by_path(documents: Sequence[object]) -> dict[Path, list[object]]:
    found: dict[Path, list[object]] = {}
    for document in documents:
        for path, item in leaves(document):
            found.setdefault(path, []).append(item)
    return found


def label_of(path: Path) -> str:
    """The last key that is no index into a list."""
    return next((key for key in reversed(path) if not key.isdecimal()), "value")


def table_at(document: object, *keys: str) -> dict[str, Any]:
    """Empty if the message is laid out otherwise."""
    for key in keys:
        document = document.get(key) if isinstance(document, dict) else None
    return document if isinstance(document, dict) else {}
