"""How long the default recording lasts for 500 real points at 50 readings a second.

python bench/recording_size.py LOG.csv...

The points are the columns of the given logs, dealt into devices of ten. A gateway's engine polls
five devices in each slot of a second, and a sensor moves on by one row of its log with each of its
readings, however long that row took in truth. Each form of number is measured in turn.
"""

import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from edgecore import Deployment, Engine
from edgecore.common.checks import Floats
from edgecore.gateway.storage.recorder import FILES, ReadingRecorder
from edgecore.model.membership import Member, cold_model
from edgecore.site.settings import RecordingSettings

POINTS, WIDTH, POLLS, SLOTS, FLUSH_SLOTS = 500, 10, 5, 3600, 300
START = 1_767_225_600.0
FORMS: dict[str, Callable[[Floats], Floats]] = {
    "as logged": lambda values: values,
    "rounded to 32 bits": lambda values: values.astype(np.float32).astype(float),
    "with noise in all of 32 bits": lambda values: (
        (values * np.random.default_rng(0).normal(1, 1e-3, values.shape))
        .astype(np.float32)
        .astype(float)
    ),
}


def columns_of(paths: list[Path]) -> dict[str, Floats]:
    tables = (pd.read_csv(path, index_col=0).ffill().bfill().dropna(axis=1) for path in paths)
    found = [(name, table[name].to_numpy(float)) for table in tables for name in table]
    if len(found) < POINTS:
        sys.exit(f"the logs have {len(found)} columns: give {POINTS} or more")
    return {f"device{n // WIDTH}.{name}": own for n, (name, own) in enumerate(found[:POINTS])}


def polled(columns: dict[str, Floats]) -> list[tuple[int, str, float]]:
    """The slot, the sensor and the value of each reading."""
    members = [Member(name, name.partition(".")[0]) for name in columns]
    model = cold_model(members, 1.0)
    engine = Engine(model, ["each every 1"], "auto", polls_per_slot=POLLS, deployment=Deployment())
    devices, readings = list(model.device_sensors.values()), []
    rows = [0] * len(devices)
    for slot in range(SLOTS):
        engine.advance()
        for device in engine.plan():
            names = [model.sensors[sensor] for sensor in devices[device]]
            values = [float(columns[name][rows[device] % len(columns[name])]) for name in names]
            rows[device] += 1
            engine.receive(device, values)
            readings += [(slot, *each) for each in zip(names, values, strict=True)]
    return readings


def recorded_bytes(readings: list[tuple[int, str, float]], values: Floats) -> int:
    with tempfile.TemporaryDirectory() as folder:
        recorder, flushed = ReadingRecorder(Path(folder), 10**9, 1.0), 0
        for (slot, name, _), value in zip(readings, values.tolist(), strict=True):
            if slot >= flushed + FLUSH_SLOTS:
                recorder.flush(START)
                flushed = slot
            recorder.add(slot, name, value)
        recorder.flush(START)
        return sum(path.stat().st_size for path in Path(folder).iterdir())


def main() -> None:
    readings = polled(columns_of([Path(each) for each in sys.argv[1:]]))
    print(f"{len(readings) / SLOTS:.1f} readings a second")
    for name, form in FORMS.items():
        size = recorded_bytes(readings, form(np.array([each[2] for each in readings])))
        days = RecordingSettings().megabytes * 1e6 * (1 - 1 / FILES) / size * SLOTS / 86400
        print(f"{name}: {size / len(readings):.2f} bytes a reading, {days:.1f} days")


if __name__ == "__main__":
    main()
