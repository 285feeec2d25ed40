"""Holds a point's estimates in hindsight to what its readings allow.

Each of the two engines keeps to its own bounds, but their join need not, and the one that runs
backwards sees a counter fall. The rules are those of csrc/points/habits.cpp, for a whole column.
"""

import numpy as np
from numpy.typing import NDArray

from edgecore.common.checks import Floats

_MOST_CODES = 8
_COUNTER_RISES = 8  # to be told for a counter, and again for each reset
_LIMIT_ARRIVALS = 3  # on an extreme, which make it a floor or a ceiling
_REACH = 0.25  # beyond any other extreme, in widths of the range

Rows = NDArray[np.intp]


def bounded(column: Floats, estimates: Floats, nature: str | None) -> Floats:
    """`estimates` is (value, low, high) × slots. `column` has the readings, and NaN between."""
    rows = np.flatnonzero(np.isfinite(column))
    if not len(rows):
        return np.full(estimates.shape, np.nan)
    nature = nature or _told_nature(column[rows])
    if nature == "counter":
        rows = rows[~_dips(column[rows])]
        found = _counter(rows, column[rows], estimates)
    elif nature == "state":
        found = _state(rows, column[rows], estimates)
    else:
        found = estimates.clip(-_furthest(-column[rows]), _furthest(column[rows]))
        if column[rows].min() >= 0:
            found = found.clip(min=0)
        elif column[rows].max() < 0:
            found = found.clip(max=0)
    found[:, rows] = column[rows]
    return found


def _told_nature(readings: Floats) -> str:
    codes = np.unique(readings)
    if len(codes) <= _MOST_CODES:
        is_switch = np.isin(codes, (0, 1)).all()
        return "state" if is_switch or len(readings) >= 2 * len(codes) + 4 else "level"
    earlier, later = readings[:-1], readings[1:]
    falls, resets = later < earlier, (later >= 0) & (later < earlier / 2)
    rises_enough = np.sum(later > earlier) >= _COUNTER_RISES * (1 + resets.sum())
    return "counter" if rises_enough and not (falls & ~resets).any() else "level"


def _furthest(readings: Floats) -> float:
    """How high a level may go."""
    is_top = readings == readings.max()
    arrivals = is_top[0] + np.sum(is_top[1:] & ~is_top[:-1])
    return float(readings.max() + (arrivals < _LIMIT_ARRIVALS) * _REACH * np.ptp(readings))


def _dips(readings: Floats) -> NDArray[np.bool_]:
    """The falls of a counter that its next reading takes back."""
    dips = np.zeros(len(readings), dtype=bool)
    dips[1:-1] = (readings[1:-1] < readings[:-2]) & (readings[2:] >= readings[:-2])
    return dips


def _neighbours(rows: Rows, slots: int) -> tuple[Rows, Rows]:
    """For each slot, the reading before it and the one after. At an end, both are the nearest."""
    after = np.searchsorted(rows, np.arange(slots), side="right")
    return (after - 1).clip(min=0), after.clip(max=len(rows) - 1)


def _counter(rows: Rows, readings: Floats, estimates: Floats) -> Floats:
    """It rises evenly from one reading to the next, and may be anywhere between the two."""
    slots = np.arange(estimates.shape[1])
    before, after = _neighbours(rows, len(slots))
    value, low, high = np.interp(slots, rows, readings), readings[before], readings[after]
    # With no reading to end it, it may have risen as fast as it ever did.
    speed = np.max(np.diff(readings) / np.diff(rows), initial=0)
    rise = np.minimum(speed * np.abs(slots - rows[before]), _REACH * np.ptp(readings))
    is_reset = high < low
    is_open = is_reset | (slots > rows[-1])
    value, high = np.where(is_open, low, value), np.where(is_open, low + rise, high)
    low = np.where(is_reset, np.minimum(readings[after], 0), low)
    early = (low - rise).clip(min=0 if readings[0] >= 0 else -np.inf)
    return np.array([value, np.where(slots < rows[0], early, low), high])


def _state(rows: Rows, readings: Floats, estimates: Floats) -> Floats:
    """It shows the nearest reading. Its interval ends on codes, and holds both neighbours."""
    slots = np.arange(estimates.shape[1])
    before, after = _neighbours(rows, len(slots))
    value = readings[np.where(slots - rows[before] <= rows[after] - slots, before, after)]
    codes = np.unique(readings)
    ends = codes[np.searchsorted((codes[:-1] + codes[1:]) / 2, estimates[1:])]
    possible = np.vstack([ends, readings[before], readings[after]])
    return np.array([value, possible.min(axis=0), possible.max(axis=0)])
