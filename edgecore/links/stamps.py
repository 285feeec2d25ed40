"""Dates a message by its stamp, where the device's clock can be believed."""

import re
from collections.abc import Iterator
from datetime import UTC, date, datetime
from typing import NamedTuple

from edgecore.links.numbers import as_number

AGREEMENT = 2.0  # seconds; stamps are often whole seconds, and messages take a moment
OLDEST = 30 * 86_400.0  # seconds; a stamp before that is from a clock that was never set
# For how long stamps must lag steadily before the clock, not the messages, is taken to be behind.
PROOF_SECONDS, FIRST_PROOF_SECONDS = 60.0, 2.0
_UNIX_TIMES = (1e9, 4e9)  # 2001 to 2096. Anything less is a counter or an uptime.
_LONGEST_TEXT = 100
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_ZONE_NAME = re.compile(r"(?<=\d) ?(\(.*\)|\[.*\])$")  # after the offset, in JavaScript and Java
_CLOCK = re.compile(
    r"(?<!\d)(?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:[.,]\d+)?)?)(?![:\d])\s?"
    r"(?:(?P<half>[AP])\.?M\b\.?\s?)?(?P<utc>UTC|GMT|Z\b)?"
    r"(?:\s?(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?(?!\d))?"
)
_SIX_NUMBERS = re.compile(r"(\d{4})\D(\d\d)\D(\d\d)\D(\d\d)\D(\d\d)\D(\d\d)(?!\d)")


class Stamp(NamedTuple):
    """A time that a device wrote."""

    seconds: float  # Unix time; by this machine's zone if it names none
    has_zone: bool


def read_stamp(item: object, now: float) -> Stamp | None:
    """None if `item` is no time. Of two ways to read a date, it takes the nearer to `now`."""
    if isinstance(item, dict | list) or len(text := str(item).strip().upper()) > _LONGEST_TEXT:
        return None
    if digits := re.fullmatch(r"(20\d{6})(\d{6})(\d{3})?", text):
        text = f"{digits[1]}T{digits[2]}.{digits[3] or 0}"
    elif (number := as_number(re.sub(r"^/DATE\((\d+).*", r"\1", text))) is not None:
        times = (number / 1000**power for power in range(4))  # seconds to nanoseconds
        return next((Stamp(t, True) for t in times if _UNIX_TIMES[0] < t < _UNIX_TIMES[1]), None)
    if stamp := _read_iso(text):
        return stamp
    stamps = filter(None, map(_read_iso, _iso_spellings(text, now)))
    return min(stamps, key=lambda stamp: abs(stamp.seconds - now), default=None)


def _read_iso(text: str) -> Stamp | None:
    try:
        moment = datetime.fromisoformat(text)
        return Stamp(moment.astimezone(UTC).timestamp(), moment.tzinfo is not None)
    except (ValueError, OverflowError, OSError):
        return None


def _iso_spellings(text: str, now: float) -> Iterator[str]:
    """What a time of day, and the date around it, may mean. Not all of them are dates."""
    text = _SIX_NUMBERS.sub(r"\1-\2-\3 \4:\5:\6", _ZONE_NAME.sub("", text), count=1)
    if not (clock := _CLOCK.search(text)):
        return
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "P")
    zone = "Z" if clock["utc"] else ""
    if clock["sign"]:
        zone = f"{clock['sign']}{clock['hours']:0>2}:{clock['minutes'] or '00'}"
    for year, month, day in _dates(f"{text[: clock.start()]} {text[clock.end() :]}", now):
        yield f"{year + 2000 * (year < 100)}-{month:02}-{day:02}T{hour:02}{clock['rest']}{zone}"


def _dates(text: str, now: float) -> list[tuple[int, int, int]]:
    """Each year, month and day that `text` may mean. What it leaves out is near `now`."""
    numbers = [int(digits) for digits in re.findall(r"\d+", text)]
    months = [n for n, name in enumerate(_MONTHS, 1) if re.search(rf"(?<![A-Z]){name}", text)]
    near = [date.fromtimestamp(now + days * 86_400) for days in (-1, 0, 1)]
    match months, numbers:
        case [], [first, second, third]:
            return [(first, second, third), (third, second, first), (third, first, second)]
        case [month], [first, second]:
            return [(second, month, first), (first, month, second)]
        case [month], [day]:
            return [(each.year, month, day) for each in near]
        case [], []:
            return [(each.year, each.month, each.day) for each in near]
    return []


class DeviceClock:
    """How far one device's clock is from ours, as its stamps show.

    Stamps that keep pace with our clock at a distance mean a wrong clock or zone. One that falls
    behind the others is an old measurement.
    """

    def __init__(self) -> None:
        self._offset: float | None = None  # the lag of a fresh message
        self._has_been_fresh = False
        self._run: tuple[float, float] | None = None  # the time and lag of the first of a run

    def age(self, stamp: Stamp, now: float) -> float:
        """Seconds since the measurement; 0 if it is fresh, or if the stamp cannot be believed."""
        lag = now - stamp.seconds
        if self._offset is None:
            self._offset = 0.0 if stamp.has_zone else lag
        if lag - self._offset > OLDEST and abs(lag) > OLDEST:
            return 0.0
        if abs(lag) <= AGREEMENT or lag < self._offset or self._keeps_pace(lag, now):
            self._offset = lag
        if lag - self._offset > AGREEMENT:
            return lag - self._offset
        self._has_been_fresh, self._run = True, None
        return 0.0

    def _keeps_pace(self, lag: float, now: float) -> bool:
        since, first_lag = self._run or (now, lag)
        if self._run is None or abs(lag - first_lag) > max(AGREEMENT, (now - since) / 2):
            self._run = (now, lag)
            return False
        return now - since >= (PROOF_SECONDS if self._has_been_fresh else FIRST_PROOF_SECONDS)
