"""The part of the readings that repeats every day."""

import numpy as np

from edgecore.common.checks import Floats

DAY = 86400.0
_MOST_HARMONICS = 8
_FEWEST_DAYS = 1.5


def harmonics(rows: int, step: float) -> int:
    """How many harmonics of the day a log can show."""
    return min(_MOST_HARMONICS, int(DAY / step / 3)) if rows * step >= _FEWEST_DAYS * DAY else 0


def daily_waves(times: Floats, count: int) -> Floats:
    """Columns cos 1, sin 1, cos 2, sin 2… of the time of day."""
    angles = np.outer(2 * np.pi * (times % DAY) / DAY, np.arange(1, count + 1))
    return np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(len(times), 2 * count)


def fit_cycle(values: Floats, waves: Floats, step: float) -> Floats:
    """Each wave's size at each sensor, shrunk by how much it differs from day to day.

    It is fitted to changes over an hour or so, which a drifting level hardly touches.
    """
    lag = max(1, round(3600 / step))
    changes, design = values[lag:] - values[:-lag], waves[lag:] - waves[:-lag]
    known = np.flatnonzero(np.isfinite(changes).all(axis=1))
    changes, design = changes[known], design[known]
    inverse = np.linalg.pinv(design.T @ design, rcond=1e-6)
    sizes = inverse @ design.T @ changes
    days = np.array_split(np.arange(len(known)), max(2, round(len(known) * step / DAY)))
    errors = changes - design @ sizes
    doubt = np.sum([(inverse @ design[day].T @ errors[day]) ** 2 for day in days], axis=0)
    doubt *= len(days) / (len(days) - 1)

    def by_harmonic(squares: Floats) -> Floats:
        return np.repeat(squares[::2] + squares[1::2], 2, axis=0)

    trust = 1 - by_harmonic(doubt) / (by_harmonic(sizes**2) + 1e-300)
    return np.asarray(sizes * trust.clip(0))
