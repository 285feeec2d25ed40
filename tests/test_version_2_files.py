"""The samples in fixtures/v2 were written by a released version. Never write them again.

The two sites ran for 3,000 slots on six made-up rooms that share a quick swing, and
next-readings.csv holds the rows that came after.
"""

import asyncio
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from edgecore import FactorModel, Model
from edgecore.gateway.storage import Storage
from edgecore.model.membership import knowing_nothing
from edgecore.scenarios import Scenario

from support.gateway import NEW_YEAR, Rig
from support.written_runs import MEASURES, run, written_scenarios

SAMPLES = Path(__file__).parent / "fixtures/v2"
ROOMS = tuple(f"room{index}" for index in range(6))
READINGS = np.loadtxt(SAMPLES / "next-readings.csv", delimiter=",", skiprows=1)
LAST_VALUES = {
    "fitted": [23.18, 23.3, 23.82, 24.37, 23.47, 24.21],
    "cold": [22.4, 23.4, 24.93, 22.61, 24.43, 23.58],
}
RUNS = json.loads((SAMPLES / "answers.json").read_text("utf-8"))
ROUNDING = 1e-4  # of a deviation; the SIMD sets differ by up to a tenth of it


def assert_holds(saved, stored, place):
    """A later version may add fields, but must lose none."""
    if isinstance(stored, dict):
        for key in stored.keys() - {"version"}:
            assert_holds(saved[key], stored[key], f"{place}.{key}")
    else:
        assert saved == stored, place


@pytest.mark.parametrize("name", ["fitted/model.json", "learned-model.json"])
def test_a_model_opens_with_all_its_numbers(tmp_path, name):
    stored = json.loads((SAMPLES / name).read_text("utf-8"))
    Model.load(SAMPLES / name).save(tmp_path / "again.json")
    assert stored["version"] == 2
    del stored["tuning"]  # what tunes the answers may change with them
    (stored.get("head_start") or {}).pop("tuning", None)
    assert_holds(json.loads((tmp_path / "again.json").read_text("utf-8")), stored, name)


def test_the_fitted_model_is_dense_with_a_learned_head_start():
    model = Model.load(SAMPLES / "fitted/model.json")
    assert not isinstance(model, FactorModel)
    assert (model.head_start.sensors, model.head_start.adapts) == (ROOMS, True)


def error_after_a_round(estimates):
    """By then even a cold start has read every sensor."""
    return np.mean((np.array(estimates) - READINGS)[len(ROOMS) :] ** 2)


@pytest.mark.parametrize("name", ["fitted/model.json", "learned-model.json"])
def test_a_model_beats_a_cold_start(name):
    def error(model):
        engine, estimates = Scenario(name, model, ["state every 1"]).engine(), []
        for slot, row in enumerate(READINGS):
            engine.open_slot(slot, NEW_YEAR + 600 * slot)
            engine.observe(slot % len(ROOMS), row[slot % len(ROOMS)])
            engine.close_slot()
            estimates.append(engine.estimate("state").value)
        return error_after_a_round(estimates)

    model = Model.load(SAMPLES / name)
    assert error(model) < 0.6 * error(knowing_nothing(model))


def restored(folder, name):
    shutil.copytree(SAMPLES / name, folder / name)
    shutil.copytree(SAMPLES / name, folder / name / "state")
    rig = Rig(folder / name / "site.toml", wall=NEW_YEAR)

    async def restore():
        async with Storage(rig.gateway):
            pass

    asyncio.run(restore())
    return rig


@pytest.mark.parametrize("name", LAST_VALUES)
def test_a_snapshot_keeps_what_was_learned(tmp_path, name):
    status = restored(tmp_path, name).gateway.status()
    assert (status.started_from, status.slot) == ("snapshot", 3000)
    assert (status.learning.readings, status.learning.known_sensors) == (3005, len(ROOMS))
    assert [sensor.last_value for sensor in status.sensors] == LAST_VALUES[name]


@pytest.mark.parametrize("name", LAST_VALUES)
def test_a_restored_site_beats_a_cold_start(tmp_path, name):
    def error(rig):
        estimates = []
        for row in READINGS.tolist():
            for room, value in zip(ROOMS, row, strict=True):
                rig[room].value = value
            rig.run()
            known = {each.name: each.estimate for each in rig.gateway.status().sensors}
            estimates.append(np.array([known[room] for room in ROOMS], float))
        return error_after_a_round(estimates)

    assert error(restored(tmp_path, name)) < 0.6 * error(Rig(SAMPLES / "cold/site.toml"))


def test_an_alert_that_was_on_is_on_again(tmp_path):
    assert restored(tmp_path, "fitted").gateway.answer("max").alert is True


@pytest.mark.parametrize("name", RUNS)
def test_a_model_written_by_hand_polls_and_answers_as_it_did(name):
    scenario, policy = name.split()
    now, then = run(written_scenarios()[scenario], policy), RUNS[name]
    assert now["polls"] == then["polls"]
    deviations = np.sqrt(then["mse"]) + 1e-4
    for measure in MEASURES:
        scale = deviations**2 if measure == "mse" else deviations
        assert np.abs(np.subtract(now[measure], then[measure]) / scale).max() < ROUNDING, measure
