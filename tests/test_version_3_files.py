"""The samples in fixtures/v3 stand for files that users have. Never write them again.

The site ran for 1,500 slots on five made-up rooms that share a quick swing, a pump and a counter.
next-readings.csv holds the rows that came after.
"""

import asyncio
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from edgecore import Model
from edgecore.gateway.storage import Storage

from support.gateway import NEW_YEAR, Rig

SAMPLES = Path(__file__).parent / "fixtures/v3"
READINGS = np.genfromtxt(SAMPLES / "next-readings.csv", delimiter=",", names=True)
ROOMS = [name for name in READINGS.dtype.names if name.startswith("room")]
STOPPED_AT = NEW_YEAR + 1499 * 600


@pytest.fixture
def restored(tmp_path):
    shutil.copy(SAMPLES / "site.toml", tmp_path)
    shutil.copytree(SAMPLES, tmp_path / "state")
    rig = Rig(tmp_path / "site.toml", wall=STOPPED_AT)

    async def restore():
        async with Storage(rig.gateway):
            pass

    asyncio.run(restore())
    return rig


def test_a_model_opens_with_all_its_numbers(tmp_path):
    stored = json.loads((SAMPLES / "learned-model.json").read_text("utf-8"))
    Model.load(SAMPLES / "learned-model.json").save(tmp_path / "again.json")
    saved = json.loads((tmp_path / "again.json").read_text("utf-8"))
    assert stored.pop("version") == 3
    assert {key: saved[key] for key in stored} == stored


def test_a_snapshot_keeps_what_was_learned(restored):
    status = restored.gateway.status()
    assert (status.started_from, status.learning.readings) == ("snapshot", 1506)
    last_values = [sensor.last_value for sensor in status.sensors]
    assert last_values == [22.79, 23.34, 23.7, 24.86, 24.38, 1, 11580]


def test_a_counter_is_still_known_for_one(restored):
    restored["energy"].value = 11600
    restored.run()
    energy = restored.sensor("energy")
    assert energy.low == energy.estimate == energy.last_value


def test_a_restored_site_beats_a_cold_start(restored):
    def error(rig):
        errors = []
        for row in READINGS:
            for name in READINGS.dtype.names:
                rig[name].value = float(row[name])
            rig.run()
            errors.append([(rig.sensor(room).estimate or 0) - row[room] for room in ROOMS])
        return np.mean(np.square(errors[len(READINGS.dtype) :]))  # each has been read by then

    assert error(restored) < 0.6 * error(Rig(SAMPLES / "site.toml"))
