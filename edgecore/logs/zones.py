"""Local clocks to UTC, through daylight saving."""

import re
from datetime import timedelta, tzinfo

import numpy as np
import pandas as pd

from edgecore.common.zones import OFFSET, fixed_zone
from edgecore.logs.table import Floats, Ints

_IN_HEADER = re.compile(rf"(?<![a-z])(?:utc|gmt)(?: ?{OFFSET})?(?![a-z])", re.IGNORECASE)
_HOUR = 3600.0
_CLOCK_CHANGE_MONTHS = (3, 4, 9, 10, 11)


def zone_in_header(name: str) -> tzinfo | None:
    """The zone in a name such as `Date Time, GMT-04:00`."""
    match = _IN_HEADER.search(name)
    return fixed_zone(match) if match else None


def to_utc(local: Floats, zone: tzinfo, sensor_of_row: Ints) -> Floats:
    """Unix times from `local` ones in file order. The order tells a repeated hour's two passes."""
    if (fixed := zone.utcoffset(None)) is not None:
        return local - fixed.total_seconds()
    whole = np.clip(np.floor(local), -(2**32), 2**33)  # the years that pandas can place
    clock = pd.DatetimeIndex(whole.astype("datetime64[s]"))
    passes = [
        clock.tz_localize(
            zone, ambiguous=np.full(len(clock), summer), nonexistent=timedelta(hours=1)
        )
        .as_unit("s")
        .asi8
        for summer in (True, False)
    ]
    early, late = np.minimum(*passes), np.maximum(*passes)
    twice = np.flatnonzero(early != late)
    if np.sum(np.sign(np.diff(local))) < 0:
        twice = twice[::-1]
    for _, rows in pd.Series(twice).groupby([sensor_of_row[twice], local[twice] // (48 * _HOUR)]):
        second = rows.to_numpy()[_second_pass(local[rows.to_numpy()])]
        early[second] = late[second]
    return np.asarray(early + (local - whole), np.float64)


def _second_pass(times: Floats) -> Ints:
    steps = np.diff(times)
    if np.sum(steps < 0) == 1:
        return np.arange(np.argmin(steps) + 1, len(times))
    return np.flatnonzero(pd.Series(times).duplicated())


def clock_change(local: Floats) -> float | None:
    """A time at which one sensor's `local` times skip or repeat an hour of a Sunday night."""
    gaps = np.diff(local)
    if len(gaps) < 3 or not 0 < (step := np.median(gaps)) <= _HOUR:
        return None
    for time in local[:-1][np.abs(np.abs(gaps - step) - _HOUR) < step / 4]:
        moment = np.datetime64(int(time + step), "s").item()
        if moment.weekday() == 6 and moment.hour <= 4 and moment.month in _CLOCK_CHANGE_MONTHS:
            return float(time)
    return None
