"""The step of a log's times, and the times that do not belong with the others."""

from collections.abc import Sequence

import numpy as np

from edgecore.logs.dates import DAY
from edgecore.logs.table import Floats

_ROUND_STEPS = np.array(
    [
        *(digit * 10.0**power for power in range(-6, 0) for digit in (1, 2, 5)),
        *(unit * count for unit in (1, 60) for count in (1, 2, 3, 5, 10, 15, 20, 30)),
        *(3600 * hours for hours in (1, 2, 3, 4, 6, 8, 12)),
        *(DAY * days for days in (1, 2, 7, 14)),
    ]
)
_MONTH = 365.25 * DAY / 12
_BURST = 2.0  # seconds within which a radio repeats a message
# A share of the times at either end is stray if this many spans of the rest lie between.
_STRAY_RULES = ((0.02, 1.0), (0.2, 50.0))
_SHORTEST_STRAY_GAP = 100  # steps


def _gaps(times: Floats) -> Floats:
    """The gaps between distinct sorted `times`, to the microsecond that a Unix time can hold."""
    gaps = np.round(np.diff(times), 6)
    return gaps[gaps > 0]


def _median(gaps: Floats) -> float:
    """The lower median, which is a gap that does occur."""
    return float(np.quantile(gaps, 0.5, method="lower"))


def find_step(sensors: Sequence[Floats], every: Floats) -> float | None:
    """The step of a log whose sensors have these sorted times, `every` being all of them."""
    between_rows = _gaps(every)
    if not len(between_rows):
        return None
    gaps = np.concatenate([_gaps(times) for times in sensors])
    if not len(gaps):
        return _rounded(between_rows)
    longer = gaps[gaps > _BURST]
    if len(longer) > len(gaps) / 8 and _median(longer) > 10 * _median(gaps):
        bursts = [times[np.diff(times, prepend=-np.inf) > _BURST] for times in sensors]
        gaps = np.concatenate([_gaps(times) for times in bursts])
    # Rows that keep a beat are the slots, even if each holds one reading.
    return _rounded(between_rows if _keeps_a_beat(between_rows, _median(gaps)) else gaps)


def _keeps_a_beat(gaps: Floats, sensor_gap: float) -> bool:
    beats = gaps[gaps <= 3 * sensor_gap] / _median(gaps)  # the longer ones are outages
    if not len(beats):
        return False
    on_beat = (np.abs(beats - np.rint(beats)) < 0.2) & (beats > 0.5)
    return bool(on_beat.mean() >= 0.9 and beats.mean() < 1.7)


def _rounded(gaps: Floats) -> float:
    middle = _median(gaps)
    if 28 * DAY <= middle <= 31 * DAY and np.ptp(gaps) >= DAY:
        return _MONTH
    nearest = float(_ROUND_STEPS[np.argmin(np.abs(np.log(_ROUND_STEPS / middle)))])
    if np.mean(np.abs(gaps / middle - 1) < 1e-4) >= 0.8:
        return float(round(middle) if abs(middle - round(middle)) < 1e-5 * middle else middle)
    usual = gaps[np.abs(gaps / middle - 1) < 0.4]
    mean = float(usual.mean())
    is_steady = np.mean(np.abs(gaps / middle - 1) < 0.1) >= 0.6
    if (is_steady and abs(mean / nearest - 1) > 0.02) or middle > 2 * _ROUND_STEPS[-1]:
        return float(round(mean) if mean >= 100 else f"{mean:.3g}")
    return nearest


def main_period(every: Floats) -> tuple[float, float]:
    """The first and last of the sorted distinct times, leaving out a few that lie far away."""
    for share, spans in _STRAY_RULES:
        if len(every) < 4:
            break
        spare = min(max(int(share * len(every)), 3), (len(every) - 2) // 2)
        gaps = np.diff(every)
        # The span leaves out the longest gaps, which may be those to the strays.
        inner = gaps[spare : len(gaps) - spare].sum() + 2 * spare * np.median(gaps)
        far = np.flatnonzero(gaps > max(spans * inner, _SHORTEST_STRAY_GAP * np.median(gaps)))
        first = max(far[far < spare] + 1, default=0)
        last = min(far[far >= len(gaps) - spare], default=len(gaps))
        every = every[first : last + 1]
    return float(every[0]), float(every[-1])


def grid_start(every: Floats, step: float) -> float:
    """The first row's time: the first reading's, moved onto the beat that the others keep."""
    turns = (every - every[0]) / step
    beat = np.mean(np.exp(2j * np.pi * (turns % 1)))
    if abs(beat) < 0.7 or step == _MONTH:
        return float(every[0])
    rough = np.angle(beat) / (2 * np.pi)
    shift = rough + np.median((turns - rough + 0.5) % 1 - 0.5)
    return float(every[0] + round((shift - np.rint(shift)) * step, 6))
