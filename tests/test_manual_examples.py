"""The manual's worked examples, and those of its rules that have no test elsewhere."""

import os
import subprocess
import sys
from datetime import datetime, timedelta

import numpy as np
import pytest

from edgecore import Engine, InputError, Model
from edgecore.fitting import fit_site
from edgecore.gateway.storage import Storage
from edgecore.logs import limits, read_log

from support import plants
from support.gateway import Rig, on_sighup, walk, write_site
from support.links import in_event_loop, until
from support.sites import as_log, replay_cold, rooms


def test_the_attic_is_polled_and_not_the_less_certain_cellar():
    model = Model(np.eye(2), 0, mean=[25, 12], covariance=np.diag([4, 9]), sensor_noise=0.01)
    engine = Engine(model, ["max every 2 from 1"])
    engine.advance()
    attic, cellar = engine.voi("max")
    assert cellar < 0.01 * attic
    assert engine.plan() == [0]


def test_half_a_poll_a_slot_goes_to_the_three_slots_up_to_a_query():
    engine = Engine(walk(list("abcdef")), ["max every 6"], polls_per_slot=0.5)
    polled = set()
    for slot in range(120):
        engine.advance()
        for sensor in engine.plan():
            engine.observe(sensor, 10.0)
            polled |= {slot % 6} if slot > 12 else set()
    assert polled == {4, 5, 0}


def test_a_level_that_has_read_from_10_to_30_stays_under_about_35():
    engine = Engine.cold(["level"], confidence=0.99)
    for reading in [*np.random.default_rng(0).uniform(10, 30, 300), 10, 30]:
        engine.advance()
        engine.observe(0, reading)
    engine.skip(100_000)
    assert 0 <= engine.estimate("max").low <= engine.estimate("max").high < 35.2


def test_pumps_that_go_on_and_off_never_have_a_negative_power():
    """Their other bounds are known misses, whose mark would hide a failure of this one."""
    loads = plants.loads(np.random.default_rng(0), (600, 12))
    for answers in replay_cold(loads, ["sum every 3", "min every 3 from 1"], 60).clients.values():
        assert np.nanmin([answers.value, answers.low]) >= 0


def test_an_engine_reports_each_points_nature_and_what_it_leaves_out():
    engine = Engine.cold(["room", "kwh", "pump", "unread"])
    random = np.random.default_rng(0)
    for slot in range(40):
        engine.advance()
        for sensor, value in enumerate([random.normal(20), 100 + slot, slot // 7 % 2]):
            engine.observe(sensor, value)
    assert engine.natures() == ["level", "counter", "state", None]
    assert engine.left_out() == [3]


@pytest.mark.usefixtures("short_trials")
def test_24_rows_are_enough_and_the_same_log_gives_the_same_model(tmp_path):
    values, files = rooms(rows=24, sensors=3), [tmp_path / "first", tmp_path / "second"]
    for file in files:
        fit_site(as_log(values), ["max every 2"]).scenario.model.save(file)
    assert files[0].read_bytes() == files[1].read_bytes()
    with pytest.raises(InputError, match="23 rows"):
        fit_site(as_log(values[:23]), ["max every 2"])


def test_a_sensor_that_pushes_has_an_hour_until_its_third_push(tmp_path):
    rig = Rig(write_site(tmp_path, walk(step=3.0), slot="3s"), push_only=["c"])
    for _ in range(2):
        rig.run()
        rig["c"].push(10.0)
    rig.run(3600 // 3)
    assert rig.sensor("c").health == "ok"
    rig.run()
    assert rig.sensor("c").health == "stale"


def test_a_new_client_needs_a_restart_and_a_warning_says_so(tmp_path):
    rig = Rig(write_site(tmp_path))
    on_sighup(rig, write_site(tmp_path, tables={"clients.low": {"query": "min"}}))
    assert rig.warnings == "other changes in [clients] need a restart"
    assert rig.gateway.client_names == ["top"]


@in_event_loop
async def test_the_first_snapshot_is_saved_a_minute_after_the_start(tmp_path):
    rig, snapshot = Rig(write_site(tmp_path, walk())), tmp_path / "state/snapshot"
    async with Storage(rig.gateway):
        rig.run(61)
        await until(snapshot.exists)


def test_a_set_of_kernels_can_be_named():
    command = [sys.executable, "-c", "from edgecore import _core; print(_core.simd())"]
    printed = subprocess.check_output(command, env=os.environ | {"EDGECORE_SIMD": "reference"})
    assert printed.split() == [b"reference"]


def read_text(folder, text):
    (folder / "log.csv").write_text(text)
    return read_log(folder / "log.csv")


@pytest.mark.parametrize("year", [1951, 2050])
def test_two_digit_years_run_from_1951_to_2050(tmp_path, year):
    times = (datetime(year, 3, 20) + timedelta(hours=n) for n in range(60))
    rows = "".join(f"{time:%d.%m.%y %H:%M},{n % 7}.5\n" for n, time in enumerate(times))
    assert read_text(tmp_path, f"time,a\n{rows}").iso(0) == f"{year}-03-20T00:00:00"


def test_a_zones_abbreviation_in_a_header_is_not_applied(tmp_path):
    rows = "".join(f"2024-07-01 {hour:02}:00,{hour % 7}.5\n" for hour in range(24))
    assert read_text(tmp_path, f"Date Time (PDT),a\n{rows}").iso(0) == "2024-07-01T00:00:00"


def test_a_line_over_the_limit_is_refused(tmp_path):
    rows = "".join(f"2024-07-01 {hour:02}:00,{hour % 7}.5\n" for hour in range(24))
    with pytest.raises(InputError, match="1,048,576"):
        read_text(tmp_path, f"time,a\n{rows}{'1' * (limits.MAX_LINE + 1)}\n")
