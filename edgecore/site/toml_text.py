"""Users' names and values as TOML, in which they stay text whatever they hold."""

import re
from collections.abc import Mapping

_LONGEST_COMMENT = 200


def _escaped(char: str) -> str:
    if char in '"\\':
        return "\\" + char
    return char if char.isprintable() else f"\\U{ord(char):08X}"


def value(item: object) -> str:
    """A text, a number, a flag, or a list or table of those."""
    if isinstance(item, Mapping):
        pairs = ", ".join(f"{key(name)} = {value(each)}" for name, each in item.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(item, list):
        return f"[{', '.join(map(value, item))}]"
    if isinstance(item, str):
        return '"' + "".join(map(_escaped, item)) + '"'
    return repr(item).lower()


def key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else value(name)


def comment(text: str) -> str:
    return "# " + "".join(char if char.isprintable() else " " for char in text[:_LONGEST_COMMENT])
