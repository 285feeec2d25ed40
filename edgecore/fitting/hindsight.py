"""Every sensor's estimate in every slot, from the readings before it and those after it.

A model is learned from each stretch of slots. One engine filters the stretch forwards and another
backwards, and their estimates are joined by their precisions. Straight lines between a sensor's
readings are mixed in as far as they would have foretold those readings better. Last, each
sensor's estimates are held to what its readings allow.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from edgecore import Engine, Model, Scenario
from edgecore.common.checks import Floats
from edgecore.fitting.hindsight_bounds import bounded
from edgecore.fitting.learned import learn_model
from edgecore.logs import Log
from edgecore.model.membership import knowing_nothing

_CELLS = 400_000  # of a stretch, which bounds the memory
_FEWEST_ROUNDS = 12  # in a stretch, or there would be little to learn from
_FEWEST_JUDGED = 50  # readings
_MOST_CELLS = 4_000_000
_LONGEST_PAUSE = 1000  # slots, and at least a stretch's margins

Reading = tuple[float, int, float]  # the time, the sensor's index and the value


class Estimates(NamedTuple):
    """Slots × sensors, from the slot at `start` on. NaN for a sensor that no reading is near."""

    start: float
    value: Floats
    low: Floats
    high: Floats


def _filtered(site: Scenario, model: Model, log: Log, *, backwards: bool) -> Floats:
    """Slots × (value, low, high) × sensors. A sensor's estimate is made before its own reading,
    and only the forward pass sees the others of its slot."""
    engine = Engine(model, confidence=site.confidence, samples=128, learn=False)
    out, times = np.empty((len(log.values), 3, len(log.names))), log.times()
    for row in range(len(times))[:: -1 if backwards else 1]:
        engine.advance()
        engine.set_time(times[row])
        state = engine.estimate("state")
        out[row] = state.value, state.low, state.high
        is_read = np.isfinite(log.values[row])
        for sensor in np.flatnonzero(is_read).tolist():
            engine.observe(sensor, float(log.values[row, sensor]), gate=False)
        if is_read.any() and not backwards:
            state = engine.estimate("state")
            out[row] = np.where(is_read, out[row], (state.value, state.low, state.high))
    return out


def _lines(readings: Floats) -> Floats:
    """Between each sensor's readings. At a reading, between the one before and the one after."""
    lines = np.full(readings.shape, np.nan)
    for line, column in zip(lines.T, readings.T, strict=True):
        rows = np.flatnonzero(np.isfinite(column))
        if len(rows) > 1:
            line[:] = np.interp(np.arange(len(line)), rows, column[rows])
            for own, others in ((rows[::2], rows[1::2]), (rows[1::2], rows[::2])):
                line[own] = np.interp(own, others, column[others])
    return lines


def _towards_lines(readings: Floats, value: Floats, widths: Floats) -> Floats:
    """The move of each estimate, by least squares in each sensor's usual width."""
    moves, scales = np.nan_to_num(_lines(readings) - value), np.median(widths, axis=0)
    # An estimate that is mostly certain, as a state's is, has no width to measure its misses in.
    is_read = np.isfinite(readings + value) & (scales > 1e-100)
    scales = np.where(scales > 1e-100, scales, 1)
    missed, offered = ((each / scales)[is_read] for each in (readings - value, moves))
    return np.asarray(moves * np.clip(missed @ offered / (offered @ offered + 1e-300), 0, 1))


def _stretch(misses: Floats, below: Floats, above: Floats, confidence: float) -> float:
    """The factor on the intervals at which they would have held the readings often enough.

    The two passes' errors are joined as if they were independent, which no live stage has checked.
    """
    rooms = np.abs(np.where(misses > 0, above, below))
    is_judged = np.isfinite(misses) & (rooms > 0)
    if is_judged.sum() < _FEWEST_JUDGED:
        return 1.0
    return float(np.quantile(np.abs(misses[is_judged]) / rooms[is_judged], confidence))


def smooth(site: Scenario, log: Log) -> Estimates:
    """For a log of the site's sensors that fits in memory."""
    model = learn_model(site.replace(model=knowing_nothing(site.model)), log)
    first, second = (_filtered(site, model, log, backwards=flag) for flag in (False, True))
    # A sensor that the model does not know has no estimate until a pass has read it.
    first, second = (
        np.where(np.isnan(first), second, first),
        np.where(np.isnan(second), first, second),
    )
    before, after = ((each[:, 2] - each[:, 1]) ** 2 + 1e-300 for each in (first, second))
    share = (before / (before + after))[:, np.newaxis]
    value, low, high = np.moveaxis(first + share * (second - first), 1, 0)
    narrowing = 1 / (np.sqrt(share[:, 0]) + np.sqrt(1 - share[:, 0]))
    below, above = (narrowing * (end - value) for end in (low, high))
    value = value + _towards_lines(log.values, value, above - below)
    stretch = _stretch(log.values - value, below, above, site.confidence)
    below, above = stretch * below, stretch * above
    numbers = np.array([value, value + np.minimum(below, 0), value + np.maximum(above, 0)])
    natures = site.deployment.natures if site.deployment else {}
    for sensor, name in enumerate(log.names):
        numbers[..., sensor] = bounded(
            log.values[:, sensor], numbers[..., sensor], natures.get(name)
        )
    return Estimates(log.start or 0.0, *numbers)


def smooth_stream(site: Scenario, readings: Iterable[Reading]) -> Iterator[Estimates]:
    """For readings in the order of their times. A long pause in them is passed over."""
    names, step = site.model.sensors, site.model.step or 1.0
    rows = max(_CELLS // len(names), int(_FEWEST_ROUNDS * site.round_slots))
    rows = min(rows, _MOST_CELLS // len(names))
    margin = min(int(3 * site.round_slots) + 20, rows // 4)
    grid = np.full((rows, len(names)), np.nan)
    start, done, used = 0.0, 0, 0  # the first `done` rows have been given out, and `used` read

    def estimates(stop: int, known: int) -> Estimates:
        whole = smooth(site, Log(names, grid[:known], step, start))
        return Estimates(start + done * step, *(each[done:stop] for each in whole[1:]))

    for time, sensor, value in readings:
        row = round((time - start) / step)
        if used and not done <= row < used + max(_LONGEST_PAUSE, 2 * margin):
            yield estimates(used, used)
            grid[:], done, used = np.nan, 0, 0
        if not used:
            start, row = time, 0
        while row >= rows:
            yield estimates(rows - margin, rows)
            shift = rows - 2 * margin
            grid[:-shift], grid[-shift:] = grid[shift:].copy(), np.nan
            start, row, done, used = start + shift * step, row - shift, margin, 2 * margin
        grid[row, sensor], used = value, max(used, row + 1)
    if used:
        yield estimates(used, used)
