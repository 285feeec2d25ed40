"""Made-up points that are not Gaussian. Each function gives rows × points."""

import numpy as np
from numpy.random import Generator

from edgecore.common.checks import Floats

from support.sites import wander

Shape = tuple[int, int]


def levels(random: Generator, shape: Shape) -> Floats:
    shared = 1.5 * wander(random, (shape[0], 1), 60)
    return (19 + random.uniform(-1, 1, shape[1]) + shared + 0.3 * wander(random, shape, 100)).round(
        2
    )


def switches(random: Generator, shape: Shape, stay: float = 60) -> Floats:
    """Each is on or off for `stay` rows on average."""
    flips = np.cumsum(random.random(shape) < 1 / stay, axis=0)
    return (flips + random.integers(2, size=shape[1])) % 2.0


def loads(random: Generator, shape: Shape) -> Floats:
    """Pumps in watts: 0, or near their rating."""
    running = random.uniform(800, 2200, shape[1]) * (1 + 0.015 * wander(random, shape, 3))
    return (switches(random, shape) * running).round()


def codes(random: Generator, shape: Shape) -> Floats:
    return 2 + 510 * switches(random, shape, 100)


def constants(random: Generator, shape: Shape) -> Floats:
    return np.ones(shape) * random.integers(-50, 50, shape[1])


def counters(random: Generator, shape: Shape) -> Floats:
    """Lifetime energies, which pause now and then."""
    rates = (0.02 + 0.015 * wander(random, shape, 40)).clip(0)
    return (5000.0 * np.arange(1, shape[1] + 1) + np.cumsum(rates, axis=0)).round(2)


def daily_counters(random: Generator, shape: Shape, day: int = 200) -> Floats:
    totals = counters(random, shape)
    return (totals - totals[np.arange(shape[0]) // day * day]).round(2)


def rain(random: Generator, shape: Shape) -> Floats:
    """Mostly dry, with showers that all the gauges share."""
    wetness = wander(random, (shape[0], 1), 25) + 0.3 * wander(random, shape, 5) - 1
    return (wetness.clip(0) ** 2 * random.gamma(4, 0.25, shape)).round(1)


def solar(random: Generator, shape: Shape, day: int = 96) -> Floats:
    sun = np.sin(2 * np.pi * np.arange(shape[0]) / day).clip(0)[:, None]
    clouds = 1 + 0.15 * wander(random, (shape[0], 1), 6) + 0.03 * wander(random, shape, 3)
    return (1000 * sun * clouds.clip(0.1)).round()


def machine(rows: int = 900, seed: int = 0) -> dict[str, Floats]:
    """One device's unlike points, by name: a few are quick, and most hardly move."""
    random = np.random.default_rng(seed)
    makers = {
        "power": lambda shape: (1500 + 400 * wander(random, shape, 30)).round(),
        "slow": lambda shape: (
            20 + np.linspace(0, 3, rows)[:, None] * random.uniform(1, 2, shape[1])
        ).round(1),
        "setting": lambda shape: (
            40.0 + 5 * (np.indices(shape)[0] > rows * random.uniform(0.3, 0.8, shape[1]))
        ),
        "constant": lambda shape: constants(random, shape),
    }
    return {
        f"{kind}{n}": column
        for kind, make in makers.items()
        for n, column in enumerate(make((rows, 3)).T)
    }
