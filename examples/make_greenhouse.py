"""Writes greenhouse.csv: five synthetic weeks of eight thermometers, read every 30 minutes.

Each follows the sun and the weather in its own measure, shares draughts with its neighbours,
and drifts a little on its own. The seed is fixed, so the file comes out the same each time.
"""

import sys
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

START = datetime(2025, 4, 7)
STEP = timedelta(minutes=30)
ROWS_A_DAY = 48
ROWS = 35 * ROWS_A_DAY

# Level (°C), warming in full sun (°C), hour of that peak, share of the weather, place (m).
SENSORS = {
    "bench_east": (19.0, 7.0, 11.0, 0.7, 2),
    "bench_middle": (19.6, 6.5, 13.0, 0.6, 10),
    "bench_west": (19.0, 7.0, 15.5, 0.7, 18),
    "roof_east": (18.0, 9.0, 12.0, 1.0, 4),
    "roof_west": (18.0, 9.0, 14.5, 1.0, 16),
    "door": (17.2, 5.0, 13.0, 1.2, 0),
    "north_wall": (18.4, 3.5, 15.0, 0.8, 9),
    "seedlings": (21.5, 3.0, 14.0, 0.3, 13),
}


def wander(random: Generator, hours: float, size: float, columns: int = 1) -> NDArray[np.float64]:
    """Noise with the standard deviation `size`, which forgets its past in about `hours`."""
    keep = np.exp(-STEP / timedelta(hours=hours))
    path = random.normal(0, size, (ROWS, columns))
    for row in range(1, ROWS):
        path[row] = keep * path[row - 1] + np.sqrt(1 - keep**2) * path[row]
    return path


def temperatures(random: Generator) -> NDArray[np.float64]:
    level, warming, peak, exposure, place = np.array(list(SENSORS.values())).T
    hour = np.arange(ROWS)[:, None] * 24 / ROWS_A_DAY
    sun = ((1 + np.cos(2 * np.pi * (hour - peak) / 24)) / 2) ** 2
    clear_sky = np.clip(0.75 + wander(random, 10, 0.2), 0.2, 1.1)
    weather = wander(random, 48, 2.0)
    reach = np.exp(-np.abs(place - np.array([[0], [10], [20]])) / 6)
    draughts = wander(random, 4, 1.0, len(reach)) @ reach
    drift = wander(random, 24, 0.4, len(SENSORS))
    noise = random.normal(0, 0.08, drift.shape)
    return np.asarray(
        level + warming * sun * clear_sky + exposure * weather + draughts + drift + noise
    )


def with_gaps(random: Generator, values: NDArray[np.float64]) -> NDArray[np.float64]:
    """A few lost readings, one flat battery and one power cut."""
    values[random.random(values.shape) < 0.003] = np.nan
    values[400:430, list(SENSORS).index("door")] = np.nan
    values[1100:1106] = np.nan
    return values


def main(path: Path) -> None:
    random = np.random.default_rng(7)
    lines = [",".join(["time", *SENSORS])]
    for row, values in enumerate(with_gaps(random, temperatures(random))):
        cells = ["" if np.isnan(value) else f"{value:.2f}" for value in values]
        lines.append(",".join([f"{START + row * STEP:%Y-%m-%d %H:%M}", *cells]))
    path.write_text("\n".join(lines) + "\n", newline="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("greenhouse.csv"))
