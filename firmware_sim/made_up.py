"""Made-up readings, a row a second, for trying edgecore with no log and no hardware."""

import math

import numpy as np

from edgecore.common.checks import Floats

METERS = 40
METER_REGISTERS = {"voltage": 0, "power": 0x34, "energy": 0x156}  # input registers, float32
METER_NAMES = tuple(f"flat{n}.{each}" for n in range(1, METERS + 1) for each in METER_REGISTERS)
ROOM_NAMES = tuple(f"room{n}" for n in range(1, 9))


def made_up_powers(rows: int, seed: int) -> Floats:
    """Watts. Most flats are quiet, and a few have large loads that switch."""
    random = np.random.default_rng(seed)
    sizes = random.lognormal(math.log(250), 1.2, METERS)
    switches = random.random((rows, METERS)) < random.uniform(0.005, 0.1, METERS)
    return np.asarray(
        random.uniform(60, 200, METERS)
        + sizes * (np.cumsum(switches, axis=0) % 2) * random.normal(1, 0.02, (rows, METERS))
    )


def meter_readings(powers: Floats, step: float = 1.0) -> Floats:
    """A column for each of `METER_NAMES`, from the meters' powers in rows of `step` seconds."""
    # The voltages tell nothing of the powers, or they would be a short cut to the total.
    mains = 230 + 2 * np.sin(np.arange(len(powers))[:, None] * step / 90)
    voltages = (mains + np.random.default_rng(0).normal(0, 0.2, powers.shape)).round(1)
    energies = (1000 + np.cumsum(powers, axis=0) * step / 3.6e6).round(3)
    return np.stack([voltages, powers, energies], axis=2).reshape(len(powers), -1)


def room_temperatures(rows: int, seed: int) -> Floats:
    """°C. The rooms warm and cool together every ten minutes, some sooner and more than others."""
    random, count = np.random.default_rng(seed), len(ROOM_NAMES)
    angles = 2 * np.pi * np.arange(rows)[:, None] / 600 + random.uniform(0, 1, count)
    rooms = random.uniform(19, 22, count) + random.uniform(0.5, 3, count) * np.sin(angles)
    return np.asarray(rooms + random.normal(0, 0.05, rooms.shape)).round(1)
