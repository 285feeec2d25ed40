"""Lengths of time as people write them: 5ms, 30s, 10min, 1h, 1d."""

import math
import re
from functools import lru_cache

from edgecore.errors import InputError

_SECONDS_PER_UNIT = {"d": 86400.0, "h": 3600.0, "min": 60.0, "s": 1.0, "ms": 1e-3, "us": 1e-6}
_SPELLINGS = {
    **dict.fromkeys(("day", "days"), "d"),
    **dict.fromkeys(("hr", "hour", "hours"), "h"),
    **dict.fromkeys(("m", "mins", "minute", "minutes"), "min"),
    **dict.fromkeys(("sec", "secs", "second", "seconds"), "s"),
    **dict.fromkeys(("µs", "μs"), "us"),
}
_DURATION = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*([^\W\d]+)\s*", re.IGNORECASE)


@lru_cache(256)  # a site's many sensors share a few
def parse_duration(text: str) -> float:
    """The seconds in `text`. Zero is allowed; a missing unit is not."""
    if match := _DURATION.fullmatch(text):
        spelling = match[2].lower()
        seconds = float(match[1]) * _SECONDS_PER_UNIT.get(
            _SPELLINGS.get(spelling, spelling), math.nan
        )
        if math.isfinite(seconds):
            return seconds
    raise InputError(
        f"{text!r} is not a length of time: write a number and a unit "
        "(us, ms, s, min, h or d), such as 30s"
    )


def format_duration(seconds: float) -> str:
    """`seconds` in the largest unit that divides it, as `parse_duration` reads it."""
    for unit, length in _SECONDS_PER_UNIT.items():
        count = seconds / length
        if count >= 1 and math.isclose(count, round(count), rel_tol=1e-12):
            return f"{round(count)}{unit}"
    return f"{seconds:.12g}s"
