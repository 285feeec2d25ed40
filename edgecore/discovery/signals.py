"""The numbers that were found, before they have names."""

import dataclasses
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from edgecore.common.natures import Nature
from edgecore.links.numbers import read_number
from edgecore.links.payloads import Path

# Reasons to leave a number out.
DIAGNOSTIC = "a diagnostic"
SETTING = "a setting"
AN_ANSWER = "an answer of a gateway"

_DEEPEST = 6
_LONGEST_LIST = 32  # a longer one is a series or a table, not a device's probes
_SAYS_NOTHING = ("value", "val", "state", "reading", "data")


@dataclass(frozen=True)
class Source:
    """A device, with its address in the site file."""

    name: str
    protocol: str
    address: Mapping[str, Any]
    firmware: str = ""


class Known(NamedTuple):
    """What a firmware is known to mean by one of its numbers."""

    label: str
    unit: str | None = None
    nature: Nature | None = None
    scale: float = 1.0
    flaw: str | None = None


OWN_TEMPERATURE = Known("temperature of the device", flaw=DIAGNOSTIC)


def look_up(patterns: Mapping[str, Known], name: str) -> Known | None:
    return next((known for text, known in patterns.items() if re.fullmatch(text, name)), None)


@dataclass(frozen=True)
class Signal:
    """One number that a device gives."""

    source: Source
    keys: Mapping[str, Any]
    """Those of its quantity in the site file."""
    label: str
    """What the device calls it."""
    unit: str | None = None
    """After `scale` and `offset`. Only one that was stated, or that the firmware always uses."""
    samples: Sequence[object] = field(default=(), repr=False)
    """As they were written, the oldest first."""
    flaw: str | None = None
    """Why it is left out, where more than its name shows that."""
    nature: Nature | None = None
    part_of: str = ""
    """The name above its own in a message or a topic, such as `cpu`."""
    scale: float = 1.0
    offset: float = 0.0

    def meaning(self, known: Known) -> "Signal":
        return dataclasses.replace(self, **known._asdict())

    def pushed_on(self, topic: str) -> "Signal":
        return dataclasses.replace(self, keys={"topic": topic, **self.keys})

    @property
    def readings(self) -> list[float]:
        numbers = map(read_number, self.samples)
        return [each * self.scale + self.offset for each in numbers if each is not None]


def preset_source(preset: str, device: str, firmware: str, **keys: Any) -> Source:
    return Source(device, "mqtt", {"preset": preset, "device": device, **keys}, firmware)


def signal_at(source: Source, path: Path, samples: Sequence[object]) -> Signal:
    """Named by the last key that means something."""
    names = [key for key in path if not key.isdecimal() and key.lower() not in _SAYS_NOTHING]
    fallback = next((key for key in reversed(path) if not key.isdecimal()), "value")
    *_, above, label = ["", *(names or [fallback])]
    keys = {"value": ".".join(path)} if path else {}
    return Signal(source, keys, label, samples=samples, part_of=above)


def leaves(document: object, above: Path = ()) -> Iterator[tuple[Path, object]]:
    """Each number in a message, with its path. A word such as ON is one too."""
    if isinstance(document, list) and len(document) <= _LONGEST_LIST:
        document = {str(index): item for index, item in enumerate(document)}
    if isinstance(document, dict):
        for key, item in document.items() if len(above) < _DEEPEST else ():
            yield from leaves(item, (*above, key))
    elif read_number(document) is not None:
        yield above, document


def is_on_or_off(item: object) -> bool:
    """For one of the `leaves`."""
    return isinstance(item, bool) or (isinstance(item, str) and not any(map(str.isdigit, item)))


def samples_by_path(documents: Sequence[object]) -> dict[Path, list[object]]:
    found: dict[Path, list[object]] = {}
    for document in documents:
        for path, item in leaves(document):
            found.setdefault(path, []).append(item)
    return found


def table_at(document: object, *keys: str) -> dict[str, Any]:
    """Empty if the message is laid out otherwise."""
    for key in keys:
        document = document.get(key) if isinstance(document, dict) else None
    return document if isinstance(document, dict) else {}


def text_at(document: object, key: str) -> str | None:
    return item if isinstance(item := table_at(document).get(key), str) and item else None
