"""Time zones: their names, and when their clocks change."""

import re
import time
from bisect import bisect_left
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo

from edgecore.errors import InputError

OFFSET = r"([+-])([01]?\d)(?::?([0-5]\d))?"
_GIVEN = re.compile(rf"(?:utc|gmt|z)?(?:{OFFSET})?", re.IGNORECASE)
_WEEK = 7 * 86_400  # no zone changes its clock and changes it back within one
_WEEKS = range(0, 2**32, _WEEK)  # to the year 2106


def fixed_zone(match: re.Match[str]) -> tzinfo:
    """That of a match of `OFFSET`."""
    if not match[1]:
        return UTC
    offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
    return timezone(-offset if match[1] == "-" else offset)


def parse_zone(text: str, what: str = "--timezone") -> tzinfo:
    if match := _GIVEN.fullmatch(text):
        return fixed_zone(match)
    try:
        return ZoneInfo(text)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"{what} {text} is unknown: give a name such as Europe/Berlin, or UTC+01:00"
        ) from None


def clock_offsets(zone: tzinfo | None) -> list[tuple[float, float]]:
    """Each Unix time from which the clock is another number of seconds ahead of UTC, with that
    number. None is this machine's zone."""
    return _offsets(zone, time.tzname)


@cache
def _offsets(zone: tzinfo | None, _own_zone: tuple[str, str]) -> list[tuple[float, float]]:
    def ahead(moment: int) -> float:
        offset = datetime.fromtimestamp(moment, UTC).astimezone(zone).utcoffset()
        return offset.total_seconds() if offset else 0.0

    offsets = [(0.0, ahead(0))]
    for end in _WEEKS[1:]:
        if (later := ahead(end)) != offsets[-1][1]:
            week = range(end - _WEEK, end + 1)
            offsets.append((week[bisect_left(week, True, key=lambda t: ahead(t) == later)], later))
    return offsets
