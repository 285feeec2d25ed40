"""The settings that a logger writes above its table, among which its channels may be named."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from edgecore.logs.stamps import looks_like_time
from edgecore.logs.vocabulary import as_unit, names_time, squeezed

CHANNEL = re.compile(r"\b(?:channel|chan|ch|kanal|canal|port|input)[ _#.]*(\d{1,4})\b", re.I)
_SECTION = re.compile(r"\[[^\[\]]+\]")
_SETTING = re.compile(r"([^:=]+)[:=](.*)")
_NAME_KEYS = {"", "identification", "name", "label", "parameter", "quantity"}
_UNIT_KEYS = {"unit", "units"}


@dataclass
class Channel:
    row: int  # where it is first mentioned
    name: str = ""
    unit: str = ""


def _text(cells: Sequence[str]) -> str:
    return " ".join(filter(None, map(str.strip, cells)))


def is_section(cells: Sequence[str]) -> bool:
    """Whether the row is a heading such as `[Data]`."""
    text = _text(cells)
    return bool(_SECTION.fullmatch(text) and cells[0].strip()) and not as_unit(text)


def is_setting(cells: Sequence[str], *, spaced: bool) -> bool:
    """Whether the row is like `Serial number : 41`. If `spaced`, each of its words is a cell."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    marked = [cell.endswith((":", "=")) for cell in filled]
    if all(marked):
        return False  # `Time:, Temp:`
    if not spaced:
        return marked[0] and not (names_time(filled[0]) and len(filled) > 2)
    could_be_names = any(map(names_time, filled)) and not any(map(looks_like_time, filled))
    return any(marked) or (any("=" in cell for cell in filled) and not could_be_names)


def channels_in(rows: Sequence[Sequence[str]]) -> list[Channel]:
    """The channels by number, from `Channel 1: Level`, or from `Name = Level` under a heading."""
    channels: dict[int, Channel] = {}
    current: Channel | None = None
    for row, cells in enumerate(rows):
        text = _text(cells).lstrip("#; ")
        setting = _SETTING.fullmatch(text)
        key, value = (setting[1], setting[2].strip()) if setting else (text, "")
        if numbered := CHANNEL.search(key):
            current = channels.setdefault(int(numbered[1]), Channel(row))
        elif is_section(cells):
            current = None
        if current and value:
            meaning = squeezed(CHANNEL.sub("", key))
            if meaning in _NAME_KEYS:
                current.name = current.name or value
            elif meaning in _UNIT_KEYS:
                current.unit = current.unit or value
    return [channels[number] for number in sorted(channels)]
