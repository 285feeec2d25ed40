"""Finding the number in a device's message."""

import json
import math
import re
from functools import lru_cache

from edgecore.links.devices import Measurement
from edgecore.links.numbers import is_ambiguous

MAX_PAYLOAD_BYTES = 65_536
EXCERPT_BYTES = 200
MAX_STEPS_IN_A_KEY = 64
MISSING = object()
IS_NULL = ", so it has no value now"  # ends the hint for a null, where `check` looks for it

Path = tuple[str, ...]


def split_path(text: str | None) -> Path:
    """The steps of `a.b.0`, which may also be written `$.a.b[0]`."""
    dotted = re.sub(r"\[(\d+)\]", r".\1", text or "").removeprefix("$.").removeprefix(".")
    return tuple(dotted.split(".")) if dotted else ()


@lru_cache(maxsize=1)  # the sensors of one device all look at the same message in turn
def _parse(payload: bytes) -> object:
    text = payload.decode("utf-8-sig", errors="replace").strip(" \t\r\n\0")
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text


def parse(payload: bytes) -> object:
    """The payload as JSON, or else as text. None if it is too long."""
    return _parse(payload) if len(payload) <= MAX_PAYLOAD_BYTES else None


def find(document: object, path: Path) -> object:
    """The part of `document` at `path`, or MISSING. A key may hold dots, as `PM2.5` does."""
    if not path:
        return document
    if (
        isinstance(document, list)
        and path[0].isdecimal()
        and len(path[0]) < 9
        and int(path[0]) < len(document)
    ):
        return find(document[int(path[0])], path[1:])
    if isinstance(document, dict):
        for length in range(1, min(len(path), MAX_STEPS_IN_A_KEY) + 1):
            key = ".".join(path[:length])
            if key in document and (found := find(document[key], path[length:])) is not MISSING:
                return found
    return MISSING


def find_value(document: object, path: Path, alone: bool = True) -> object:
    """Like `find`, but a bare value stands for itself, if one sensor `alone` looks for it."""
    return document if alone and not isinstance(document, dict | list) else find(document, path)


def excerpt(received: bytes) -> str:
    return repr(received[:EXCERPT_BYTES].decode(errors="replace"))


def no_number(path: Path, item: object, received: bytes) -> Measurement:
    """The measurement of a sensor that found `item`, which is no number, in a message."""
    place = f" at {'.'.join(path)}" if path else ""
    hint = f"no number{place} in {excerpt(received)}"
    if len(received) > MAX_PAYLOAD_BYTES:
        hint = f"the message is over {MAX_PAYLOAD_BYTES // 1024} KiB"
    elif isinstance(item, dict | list):
        hint += ": set `value` to the number's path"
    elif item is None:
        hint += IS_NULL
    elif is_ambiguous(item):
        hint += ': set decimal = "," or "." to say what the comma is'
    return Measurement(math.nan, hint)
