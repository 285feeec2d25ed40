"""Rows in InfluxDB's line protocol, with times in milliseconds."""

import re
from collections.abc import Iterable
from functools import lru_cache
from urllib.parse import quote

from edgecore.outputs.writer import Row

MEASUREMENT = "edgecore"
# The protocol cannot escape a line break, and the versions disagree on a backslash that comes
# before a separator. Those get percent escapes, as does a % that would pass for one.
_UNSAYABLE = re.compile(r"[\x00-\x1f\x7f]|\\(?=[\\,= ]|\Z)|%(?=[0-9A-F]{2})")
_SEPARATOR = re.compile("[,= ]")


@lru_cache(maxsize=1 << 15)
def tag_value(name: str) -> str:
    """`name` as a tag's value. Different names never share one."""
    sayable = _UNSAYABLE.sub(lambda found: quote(found[0], safe=""), name)
    return _SEPARATOR.sub(r"\\\g<0>", sayable)


def lines(rows: Iterable[Row]) -> bytes:
    return "".join(
        f"{MEASUREMENT},point={tag_value(row.point)} value={row.value!r},low={row.low!r},"
        f"high={row.high!r},measured={'true' if row.measured else 'false'} {row.milliseconds}\n"
        for row in rows
    ).encode()
