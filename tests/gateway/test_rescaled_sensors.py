"""A sensor whose unit, scale or offset changes, on SIGHUP and on a restart."""

import dataclasses

import numpy as np
import pytest

from edgecore import Engine, Kind

from support.gateway import NAMES, Rig, on_a_restart, on_sighup, walk, write_site

BEFORE = {"a": 1.5, "b": 60.0, "c": 40.0}
KILOWATTS = {"unit": "kW"}


def driver(**keys):
    return {"python": {"driver": "driver.py:read", **keys}}


def site_of(folder, model, a):
    tables = {"sensors.a": a, "sensors.b": {"unit": "W"}, "sensors.c": {"unit": "W"}}
    tables["clients.top"] = {"query": "sum every 1", "unit": "W"}
    return write_site(folder, model, tables=tables)


def learned():
    engine, noise = Engine.cold(NAMES, ["sum every 1"], step=1.0), np.random.default_rng(0)
    for _ in range(300):
        engine.advance()
        for sensor in engine.plan():
            engine.observe(sensor, BEFORE[NAMES[sensor]] * (1 + 0.01 * noise.normal()))
    return engine.learned_model()


@pytest.fixture(params=[on_sighup, on_a_restart])
def take_up(request):
    return request.param


@pytest.fixture(params=["cold", "by hand", "learned"])
def model(request):
    makers = {"by hand": lambda: walk(mean=list(BEFORE.values())), "learned": learned}
    return makers[request.param]() if request.param in makers else None


def running(path):
    rig = Rig(path)
    for name, value in BEFORE.items():
        rig[name].value = value
    rig.run(150)
    return rig


def last_readings(rig, names):
    return [(rig.sensor(name).last_value, rig.sensor(name).age) for name in names]


@pytest.mark.parametrize(
    ("keys", "reading", "total"),
    [
        ({"unit": "W"}, 1500.0, 1600),
        (KILOWATTS | driver(scale=0.001), 0.0015, 101.5),
        (KILOWATTS | driver(offset=-20), -18.5, -18400),
    ],
    ids=["unit", "scale", "offset"],
)
def test_it_starts_afresh_and_the_others_carry_on(tmp_path, model, take_up, keys, reading, total):
    rig = running(site_of(tmp_path, model, KILOWATTS))
    others = last_readings(rig, "bc")
    estimates = [rig.sensor(name).estimate for name in "bc"]
    rig = take_up(rig, site_of(tmp_path, model, keys))
    assert rig.sensor("a").last_value is None
    assert last_readings(rig, "bc") == others
    assert [rig.sensor(name).estimate for name in "bc"] == pytest.approx(estimates, abs=0.01)
    rig["a"].value = reading
    assert rig.run() == ["a"]
    for _ in range(5):
        rig.run(4)
        assert rig.gateway.answer("top").value == pytest.approx(total, rel=0.02)
    assert not rig.gateway.status().suspects


def test_no_answer_mixes_the_old_reading_with_the_new_unit(tmp_path, take_up):
    rig = running(site_of(tmp_path, None, KILOWATTS))
    assert rig.gateway.answer("top").value == pytest.approx(1600)
    rig = take_up(rig, site_of(tmp_path, None, {"unit": "W"}))
    assert rig.gateway.answer("top").value is None


def test_the_others_keep_their_whole_past(tmp_path, take_up):
    rig = running(site_of(tmp_path, None, KILOWATTS))
    before = rig.gateway.snapshot().fields
    after = take_up(rig, site_of(tmp_path, None, {"unit": "W"})).gateway.snapshot().fields
    for name in ("points.sensors.habits", "learning.sensors.history_values"):
        old, new = (each[name].reshape(3, -1) for each in (before, after))
        assert np.array_equal(old[1:], new[1:])
        assert (1.5 in old[0], 1.5 in new[0]) == (True, False)


@pytest.mark.parametrize(("old", "new"), [("kW", "kilowatts"), ("", "kW"), ("kW", "")])
def test_a_unit_that_is_only_respelled_or_added_loses_nothing(tmp_path, take_up, old, new):
    rig = running(site_of(tmp_path, None, {"unit": old}))
    before = last_readings(rig, NAMES)
    assert last_readings(take_up(rig, site_of(tmp_path, None, {"unit": new})), NAMES) == before


def test_a_sensor_that_is_renamed_too_starts_afresh(tmp_path):
    rig = running(site_of(tmp_path, None, KILOWATTS))
    path = write_site(tmp_path, names="bcd", tables={"sensors.d": {"was": "a", "unit": "W"}})
    restarted = Rig(path, wall=rig.clock.wall())
    restarted.gateway.restore(rig.gateway.snapshot())
    assert [restarted.sensor(name).last_value for name in "bcd"] == [60, 40, None]


def test_a_snapshot_that_names_no_units_is_taken_whole(tmp_path):
    rig = running(path := site_of(tmp_path, None, KILOWATTS))
    restarted = Rig(path, wall=rig.clock.wall())
    restarted.gateway.restore(dataclasses.replace(rig.gateway.snapshot(), scalings={}))
    assert last_readings(restarted, NAMES) == last_readings(rig, NAMES)


@pytest.mark.parametrize("changed", ["a", "abc"])
def test_a_model_in_the_old_unit_is_not_asked_about_it(tmp_path, take_up, changed):
    together = 0.01 * (0.1 * np.eye(3) + 0.9)
    model = walk(mean=list(BEFORE.values()), kinds={"power": Kind(NAMES, "kW")})
    model = model.replace(process_noise=together)
    rig = running(write_site(tmp_path, model, tables={f"sensors.{n}": KILOWATTS for n in NAMES}))
    units = {f"sensors.{name}": {"unit": "W" if name in changed else "kW"} for name in NAMES}
    rig = take_up(rig, write_site(tmp_path, model, tables=units))
    assert rig.sensor("a").estimate is None
    for name in changed:
        rig[name].value *= 1000
    rig.run(len(changed))
    for name in NAMES:
        assert rig.sensor(name).estimate == pytest.approx(rig[name].value, rel=0.01)
    assert "renamed" not in rig.warnings
