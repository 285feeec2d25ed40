"""Made-up logs that break the engine's model in the ways that real ones do."""

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from edgecore.common.checks import Floats
from edgecore.logs import Log

_STEPS = (60.0, 600.0, 900.0, 3600.0)  # seconds
_DAY = 86_400


def log_uniform(random: Generator, low: float, high: float, size: int = 1) -> Floats:
    return np.exp(random.uniform(np.log(low), np.log(high), size))


def smoothed(pulses: Floats, memory: Floats) -> Floats:
    """Each column as it fades over its own number of rows."""
    kept = np.broadcast_to(np.exp(-1 / memory), pulses.shape[1])
    columns = zip(kept, pulses.T.astype(float), strict=True)
    return np.column_stack([lfilter([1], [1, -share], column) for share, column in columns])


def swings(random: Generator, rows: int, columns: int, low: float, high: float) -> Floats:
    """Of variance 1. They may be smooth, and their steps may have heavy tails."""
    memory = log_uniform(random, low, high) * log_uniform(random, 0.5, 2, columns)
    moves = smoothed(random.standard_t(random.choice([3, 5, 50]), (rows, columns)), memory)
    if random.random() < 0.5:
        moves = smoothed(moves, np.minimum(memory, log_uniform(random, 1, 20)))
    return np.asarray((moves - moves.mean(axis=0)) / moves.std(axis=0))


def _daily(random: Generator, rows: int, sensors: int, step: float) -> Floats:
    """A cycle of any sharpness, whose height changes from day to day."""
    days = np.arange(rows)[:, np.newaxis] * step / _DAY
    phases = random.random() + random.normal(0, log_uniform(random, 0.005, 0.2), sensors)
    wave = np.maximum(np.sin(2 * np.pi * (days + phases)), random.uniform(-1.5, 0.5))
    weather = np.exp(0.4 * swings(random, rows, 1, _DAY / step / 2, 4 * _DAY / step))
    return np.asarray(wave * weather * log_uniform(random, 0.5, 2, sensors))


def _bursts(random: Generator, rows: int, sensors: int) -> Floats:
    """Some sensors have far more than others, and some bursts reach many sensors."""
    chances = log_uniform(random, 3e-4, 0.02) * log_uniform(random, 0.1, 3, sensors)
    begins = random.random((rows, sensors)) < chances
    shared = random.random((rows, 1)) < log_uniform(random, 1e-4, 0.01)
    begins |= shared & (random.random((rows, sensors)) < 0.6)
    memory = log_uniform(random, 1.5, 150) * log_uniform(random, 0.5, 2, sensors)
    bursts = smoothed(begins * random.exponential(1, (rows, sensors)), memory)
    rise = log_uniform(random, 0.1, 5)
    return np.asarray(smoothed(bursts, rise) * (1 - np.exp(-1 / rise)))


def _shared(random: Generator, rows: int, sensors: int) -> Floats:
    """What the sensors have in common, which may change for good at some row."""
    factors = int(random.integers(1, 5))
    sources = np.hstack([swings(random, rows, 1, 3, 500) for _ in range(factors)])
    spread = log_uniform(random, 0.05, 0.8)
    before, after = random.normal(0, spread, (2, factors, sensors))
    before[0] += 1
    after[0] += 1
    has_changed = np.arange(rows)[:, np.newaxis] > random.uniform(0.3, 2) * rows
    return np.asarray(np.where(has_changed, sources @ after, sources @ before))


def made_up_log(random: Generator, rows: int, sensors: int, step: float | None = None) -> Log:
    step = step or float(random.choice(_STEPS))
    sizes = log_uniform(random, 1 / (spread := log_uniform(random, 1.1, 4)[0]), spread, sensors)
    moves = log_uniform(random, 0.1, 2) * _shared(random, rows, sensors)
    moves += log_uniform(random, 0.1, 1) * sizes * swings(random, rows, sensors, 30, 1000)
    moves += log_uniform(random, 0.01, 0.5) * sizes * swings(random, rows, sensors, 0.3, 15)
    if random.random() < 0.5:  # calm and busy spells
        busy = np.exp(0.7 * swings(random, rows, random.choice([1, sensors]), 20, 300))
        moves += log_uniform(random, 0.02, 0.3) * busy * swings(random, rows, sensors, 1, 30)
    if random.random() < 0.6:
        moves += log_uniform(random, 0.2, 3) * _daily(random, rows, sensors, step)
    if random.random() < 0.6:
        moves += log_uniform(random, 0.5, 4) * _bursts(random, rows, sensors)
    if random.random() < 0.3:  # drift
        moves += np.linspace(0, 1, rows)[:, np.newaxis] * random.standard_t(3, sensors)
    values = moves + random.normal(0, log_uniform(random, 0.1, 2), sensors)
    values = (values - values.mean()) / values.std()
    if random.random() < 0.35:
        values = np.exp(np.minimum(random.uniform(0.3, 1) * values, 5))
    if random.random() < 0.25:
        ends = np.quantile(values, [random.uniform(0, 0.3), 1 - 0.1 * random.integers(2)])
        values = np.clip(values, *ends)
    if random.random() < 0.5:
        resolution = values.std() * log_uniform(random, 0.003, 0.1)
        values = resolution * np.round(values / resolution)
    return Log(tuple(f"s{n}" for n in range(sensors)), values, step, 0.0)
