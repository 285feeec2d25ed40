"""Made-up logs of what plants really hold: loads, switches, counters, codes, rain and sunshine."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from edgecore.common.checks import Floats
from edgecore.logs import Log
from edgecore.training.any_site.made_up_logs import log_uniform, made_up_log, smoothed, swings

_DAY = 86_400
_STEPS = (10.0, 60.0, 60.0, 300.0, 600.0, 900.0, 3600.0)  # seconds

Family = Callable[[Generator, int, int, float], Floats]


def _one(random: Generator, low: float, high: float) -> float:
    return float(log_uniform(random, low, high)[0])


def _spells(random: Generator, rows: int, on: float, off: float) -> Floats:
    """1 while something runs. Its spells are of any regularity."""
    shape, count = _one(random, 0.5, 30), int(4 * rows / (on + off)) + 8
    lengths = 1 + random.gamma(shape, np.tile([on, off], count) / shape)
    places = np.arange(rows) + random.uniform(0, on + off)
    return np.asarray(1.0 - np.searchsorted(np.cumsum(lengths), places) % 2)


def _routine(random: Generator, rows: int, columns: int, step: float) -> Floats:
    """From 0 to 1: a working day, with weekends off or not."""
    days = np.arange(rows)[:, np.newaxis] * step / _DAY + random.uniform(0, 7)
    angles = 2 * np.pi * (days + random.normal(0, _one(random, 0.003, 0.1), columns))
    wave = np.sin(angles) + random.uniform(0, 0.8) * np.sin(2 * angles + random.uniform(0, 6))
    busy = 1 / (1 + np.exp(-_one(random, 1.5, 20) * (wave - random.uniform(-0.3, 0.6))))
    return np.asarray(busy * np.where(days % 7 < 5, 1, random.choice([1, 0.5, 0.1])))


def switches(random: Generator, rows: int, columns: int, step: float) -> Floats:
    on, off = _one(random, 5, 600), _one(random, 5, 600)
    values = np.column_stack(
        [
            _spells(random, rows, on * _one(random, 0.4, 2.5), off * _one(random, 0.4, 2.5))
            for _ in range(columns)
        ]
    )
    if random.random() < 0.5:  # they follow one cause, each from its own threshold
        cause = swings(random, rows, 1, 10, 500) + _one(random, 0.05, 1) * swings(
            random, rows, columns, 3, 300
        )
        follows = cause > random.normal(random.uniform(-1.3, 1.3), _one(random, 0.05, 0.6), columns)
        outages = [_spells(random, rows, _one(random, 300, 9000), 20) for _ in range(columns)]
        values = np.where(follows, np.column_stack(outages), 0.0)
    elif random.random() < 0.3:
        values = values * (_routine(random, rows, columns, step) > 0.5)
    return np.asarray(values, float)


def loads(random: Generator, rows: int, columns: int, step: float) -> Floats:
    running = switches(random, rows, columns, step)
    if random.random() < 0.4:
        lag = log_uniform(random, 0.3, 30) * np.ones(columns)
        running = smoothed(running, lag) * (1 - np.exp(-1 / lag))
    sizes = log_uniform(random, 1, _one(random, 1.1, 30), columns)
    values = (
        running * sizes * np.exp(_one(random, 0.003, 0.4) * swings(random, rows, columns, 0.3, 100))
    )
    if random.random() < 0.4:
        values += _one(random, 0.02, 0.5) * np.exp(0.2 * swings(random, rows, columns, 0.3, 100))
    return np.asarray(values)


def households(random: Generator, rows: int, columns: int, step: float) -> Floats:
    """A base load, a routine, and short spikes that are likelier while it is busy."""
    busy = 0.1 + _routine(random, rows, columns, step)
    begins = random.random((rows, columns)) < busy * log_uniform(random, 0.01, 0.3, columns)
    heights = random.gamma(_one(random, 0.5, 5), 1, begins.shape)
    spikes = smoothed(begins * heights, log_uniform(random, 0.2, _one(random, 0.3, 10), columns))
    base = _one(random, 0.02, 1) * busy * np.exp(0.3 * swings(random, rows, columns, 0.3, 50))
    base *= random.random(columns) < random.choice([0, 0.7, 1, 1])
    weather = np.exp(0.2 * swings(random, rows, 1, 30, 1000))
    return np.asarray(
        (base + spikes) * weather * log_uniform(random, 1, _one(random, 1.5, 30), columns)
    )


def rain(random: Generator, rows: int, columns: int, step: float) -> Floats:
    front = swings(random, rows + 30, 1, 10, 200)[:, 0]
    lags = random.integers(0, 1 + int(_one(random, 1, 30)), columns)
    wet = front[np.arange(rows)[:, np.newaxis] + lags]
    wet = wet + _one(random, 0.1, 0.8) * swings(random, rows, columns, 1, 30)
    rate = _one(random, 0.3, 10) * np.maximum(wet - random.uniform(0.5, 2), 0) ** 1.5
    return np.asarray(random.poisson(rate) * 0.1 if random.random() < 0.7 else rate)


def sunshine(random: Generator, rows: int, columns: int, step: float) -> Floats:
    day = max(_DAY / step, 24)
    angles = 2 * np.pi * (np.arange(rows)[:, np.newaxis] / day + random.random())
    height = np.maximum(np.sin(angles) + random.uniform(-0.3, 0.3), 0)
    facing = 1 + np.cos(angles) * random.normal(0, _one(random, 0.01, 0.3), columns).clip(-0.9, 0.9)
    clouds = swings(random, rows, 1, 0.3, 10) + swings(random, rows, 1, day / 4, 3 * day)
    clouds = clouds + _one(random, 0.01, 0.4) * swings(random, rows, columns, 0.3, 10)
    clear = 0.15 + 0.85 / (1 + np.exp(-1 - _one(random, 0.5, 3) * clouds))
    return np.asarray(
        height * facing * clear * log_uniform(random, 1, _one(random, 1.02, 3), columns)
    )


def codes(random: Generator, rows: int, columns: int, step: float) -> Floats:
    values = np.empty((rows, columns))
    for column in values.T:
        count = int(random.integers(2, 7))
        choices = np.arange(count) if random.random() < 0.5 else 2 ** random.permutation(10)[:count]
        spell = np.cumsum(random.random(rows) < _one(random, 3e-4, 0.05))
        column[:] = random.choice(choices, spell[-1] + 1, p=random.dirichlet(np.ones(count)))[spell]
    return values


def levels(random: Generator, rows: int, columns: int, step: float) -> Floats:
    values = made_up_log(random, rows, columns, step).values
    if random.random() < 0.15:  # they are nearly copies of one
        values = values[:, :1] + _one(random, 0.02, 0.4) * values
    values = values * random.choice([1, 1, -1])
    if random.random() < 0.15:  # they rest on a limit, as valves do
        values = np.minimum(values, np.quantile(values, random.uniform(0.5, 0.95)))
    return np.asarray(values + random.choice([0, _one(random, 3, 100)]))


def gaussians(random: Generator, rows: int, columns: int, step: float) -> Floats:
    """Just as the filter takes them to be, with nothing, little or much in common."""

    def wander(width: int, low: float, high: float) -> Floats:
        memory = log_uniform(random, low, high)
        return smoothed(random.standard_normal((rows, width)), memory) / np.sqrt(1 + memory / 2)

    loadings = 1 + random.normal(0, _one(random, 0.005, 0.5), columns)
    loadings *= random.random() < 0.8
    own = _one(random, 0.03, 3) * wander(columns, 3, 3000)
    return np.asarray(20 + random.normal(0, 0.5, columns) + loadings * wander(1, 1, 200) + own)


def dips(random: Generator, rows: int, columns: int, step: float) -> Floats:
    """Steady just under a limit, but for spells in which many fall far: speeds, signals, rates."""
    weather = swings(random, rows, 1, 10, 300) + random.choice([0, 3]) * _routine(
        random, rows, columns, step
    )
    trouble = weather + _one(random, 0.3, 1.5) * swings(random, rows, columns, 3, 100)
    trouble = np.maximum(trouble - np.quantile(trouble, random.uniform(0.7, 0.98)), 0)
    depth = log_uniform(random, 0.1, 2, columns) * trouble
    jitter = (
        _one(random, 0.003, 0.06)
        * swings(random, rows, columns, 0.2, 10)
        * (1 + 3 * np.tanh(depth))
    )
    usual = 1 - _one(random, 0.02, 0.2) * random.exponential(1, columns)
    return np.asarray(np.minimum(usual * (1 - 0.9 * np.tanh(depth)) + jitter, 1))


def counters(random: Generator, rows: int, columns: int, step: float) -> Floats:
    family = (loads, households, households, sunshine, switches)[random.integers(5)]
    totals = np.cumsum(family(random, rows, columns, step), axis=0)
    if random.random() < 0.3:  # they start again each day
        day = int(max(_DAY / step, 100))
        return np.asarray(totals - totals[np.arange(rows) // day * day])
    return np.asarray(totals + totals[-1].mean() * log_uniform(random, 0.1, 30, columns))


_FAMILIES: dict[Family, float] = {
    levels: 0.24,
    gaussians: 0.14,
    dips: 0.05,
    households: 0.12,
    loads: 0.1,
    switches: 0.1,
    sunshine: 0.09,
    counters: 0.07,
    rain: 0.06,
    codes: 0.03,
}


def _like_points(random: Generator, rows: int, columns: int, step: float) -> Floats:
    family = list(_FAMILIES)[random.choice(len(_FAMILIES), p=list(_FAMILIES.values()))]
    values = family(random, rows, columns, step)
    if family not in (switches, codes, rain, levels, gaussians) and random.random() < 0.7:
        resolution = (np.abs(np.diff(values, axis=0)).mean() + 1e-9) * _one(random, 0.01, 3)
        values = resolution * np.round(values / resolution)
    return values


def _machine(random: Generator, rows: int, columns: int, step: float) -> Floats:
    """Unlike points that all follow one thing's starts and stops, each at its own pace."""
    running = _spells(random, rows, _one(random, 8, 300), _one(random, 8, 600))[:, np.newaxis]
    effort = running * np.exp(_one(random, 0.02, 0.6) * swings(random, rows, 1, 2, 100))
    lags = log_uniform(random, 0.1, 100, columns)
    values = smoothed(np.repeat(effort, columns, axis=1), lags) * (1 - np.exp(-1 / lags))
    noise = log_uniform(random, 0.003, 0.3, columns) * swings(random, rows, columns, 0.3, 500)
    values += noise * np.where(random.random(columns) < 0.4, running, 1)
    resolutions = log_uniform(random, 0.001, 0.1, columns)
    values = resolutions * np.round(values / resolutions) * random.choice([1, 1, -1], columns)
    return np.where(random.random(columns) < 0.15, running, values)


def _unlike_points(random: Generator, rows: int, columns: int, step: float) -> Floats:
    parts: list[Floats] = []
    while (left := columns - sum(part.shape[1] for part in parts)) > 0:
        width = min(int(_one(random, 1, 10)), left)
        if random.random() < 0.1:
            parts.append(np.ones((rows, width)) * random.integers(0, 100, width))
            continue
        make = _machine if random.random() < 0.35 else _like_points
        parts.append(make(random, rows, width, step) * 10.0 ** random.integers(-1, 4, width))
    return np.hstack(parts)


def with_mishaps(random: Generator, values: Floats) -> Floats:
    """Now and then a log has an outage, a leap of scale, a still start or a frozen sensor."""
    values, (rows, columns) = values.copy(), values.shape
    row = int(random.uniform(0.1, 0.8) * rows)
    if random.random() < 0.06:
        values[row:] *= random.choice([1e-3, 0.1, 10, 1e3])
    if random.random() < 0.1:
        values[:row] = values[row]
    for column in np.flatnonzero(random.random(columns) < random.choice([0, 0, 0, 0.1])):
        first = int(random.integers(rows))
        frozen = random.choice([0, values[first, column]])
        values[first : first + int(_one(random, 5, rows)), column] = frozen
    if random.random() < 0.15:
        values[row : row + int(_one(random, 10, 400))] = np.nan
    return values


def made_up_plant(random: Generator, rows: int, columns: int) -> Log:
    step = float(random.choice(_STEPS))
    make = _unlike_points if random.random() < 0.25 else _like_points
    values = with_mishaps(random, make(random, rows, columns, step))
    return Log(tuple(f"s{n}" for n in range(columns)), values, step, 0.0)
