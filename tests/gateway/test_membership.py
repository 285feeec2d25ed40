"""Sensors that are added, removed, disabled or renamed, on SIGHUP and on a restart."""

import signal

import pytest

from support.gateway import GatewayProcess, Rig, on_a_restart, on_sighup, toml, walk, write_site

DRIVER = {"python": {"driver": "driver.py:read"}}
VALUES = {"a": 10.5, "b": 11.0, "c": 9.0}


def site_of(folder, model, tables, query="max every 3"):
    path = write_site(folder, model)
    gateway = {"http": "off"} | ({"model": "model.json"} if model else {})
    tables = {name: DRIVER | keys for name, keys in tables.items()}
    path.write_text(toml({"gateway": gateway, "clients.top": {"query": query}, **tables}))
    return path


def sensors(*names, **keys):
    return {f"sensors.{name}": keys.get(name, {}) for name in (*names, *keys)}


def known_of(rig, name):
    sensor = rig.sensor(name)
    return sensor.estimate, sensor.low, sensor.high, sensor.last_value, sensor.age, sensor.loss


@pytest.fixture(params=[on_sighup, on_a_restart])
def take_up(request):
    return request.param


@pytest.fixture(params=[walk(), None], ids=["fitted", "cold"])
def model(request):
    return request.param


@pytest.fixture
def rig(tmp_path, model):
    rig = Rig(site_of(tmp_path, model, sensors(*VALUES)))
    for name, value in VALUES.items():
        rig[name].value = value
    rig["a"].script = [10.4, None, 10.6]
    rig.run(30)
    return rig


def test_a_new_sensor_starts_unknown_and_is_polled_next(tmp_path, rig, model, take_up):
    before = [known_of(rig, name) for name in VALUES]
    rig = take_up(rig, site_of(tmp_path, model, sensors("shed", *VALUES)))
    assert [known_of(rig, name) for name in VALUES] == list(map(pytest.approx, before))
    shed = rig.sensor("shed")
    assert (shed.health, shed.last_value) == ("waiting", None)
    assert (shed.estimate, shed.low, shed.high) == (None, None, None)
    rig["shed"].value = 30.0
    assert rig.run() == ["shed"]
    assert rig.reports[-1].polls[0].reason == "first reading"
    assert "shed" in rig.run(20)
    top = rig.gateway.answer("top")
    assert (top.value, top.likeliest, rig.warnings) == (pytest.approx(30, abs=0.01), "shed", "")


def test_a_removed_sensor_leaves_the_answers(tmp_path, rig, model, take_up):
    before = [known_of(rig, name) for name in "ac"]
    rig = take_up(rig, site_of(tmp_path, model, sensors("a", "c")))
    assert [known_of(rig, name) for name in "ac"] == list(map(pytest.approx, before))
    assert rig.gateway.estimate("state").quantities == ["a", "c"]
    assert "b" not in rig.run(20)
    assert rig.gateway.answer("top").value == pytest.approx(10.5, abs=0.05)


def test_a_disabled_sensor_keeps_what_is_known_for_its_return(tmp_path, rig, model, take_up):
    rig = take_up(rig, site_of(tmp_path, model, sensors("a", "c", b={"enabled": False})))
    assert "b" not in rig.run(20)
    assert rig.gateway.answer("top").left_out == ([] if model else ["b"])
    rig = take_up(rig, site_of(tmp_path, model, sensors(*VALUES)))
    assert rig.sensor("b").estimate == pytest.approx(11, abs=0.01)
    assert "b" in rig.run(20)


def test_a_renamed_sensor_keeps_all_that_is_known(tmp_path, rig, model, take_up):
    before = known_of(rig, "a")
    path = site_of(tmp_path, model, sensors("b", "c", hall={"was": "a"}), "max of hall every 3")
    for _ in range(2):  # the key may stay in the file
        rig = take_up(rig, path)
        assert known_of(rig, "hall") == pytest.approx(before)
    assert (rig.gateway.answer("top").likeliest, rig.warnings) == ("hall", "")


def test_sensors_become_a_device_that_is_then_renamed(tmp_path, rig, model, take_up):
    before = [known_of(rig, name) for name in "ab"]
    hall = {"quantities": {"t": {"was": "a"}, "u": {"was": "b"}}}
    rig = take_up(rig, site_of(tmp_path, model, {"devices.hall": hall, **sensors("c")}))
    assert [known_of(rig, name) for name in ("hall.t", "hall.u")] == list(
        map(pytest.approx, before)
    )
    lobby = hall | {"was": "hall"}
    rig = take_up(rig, site_of(tmp_path, model, {"devices.lobby": lobby, **sensors("c")}))
    assert [known_of(rig, name) for name in ("lobby.t", "lobby.u")] == list(
        map(pytest.approx, before)
    )


def test_a_renaming_with_no_was_gets_a_hint(tmp_path):
    rig = Rig(site_of(tmp_path, walk(), sensors("hall", "b", "c")))
    assert "does not know 'hall', and the site lacks the model's 'a'" in rig.warnings


def test_a_query_that_mixes_units_gets_a_warning_and_a_site_that_does_gets_none(tmp_path, model):
    tables = sensors(a={"unit": "°C"}, b={"unit": "°C"}, c={"unit": "%"})
    assert Rig(site_of(tmp_path, model, tables, "max of a, b")).warnings == ""
    assert "client 'top': its query mixes" in Rig(site_of(tmp_path, model, tables)).warnings


def test_a_real_gateway_takes_a_new_device_on_sighup(tmp_path):
    settings = {"http": "127.0.0.1:0", "slot": "20ms"}
    path = write_site(tmp_path, walk(step=0.02), **settings)
    with GatewayProcess(path) as gateway:
        (tmp_path / "shed.py").write_text("def read():\n    return {'t': 30.0, 'u': 5.0}\n")
        shed = {"python": {"driver": "shed.py:read"}, "quantities": {"t": {}, "u": {}}}
        write_site(tmp_path, walk(step=0.02), tables={"devices.shed": shed}, **settings)
        gateway.process.send_signal(signal.SIGHUP)
        health = gateway.health_when(lambda now: now["sensors"][-1]["last_value"] == 5)
        assert [each["name"] for each in health["sensors"]] == [*VALUES, "shed.t", "shed.u"]
        assert gateway.get("/answers/top")["likeliest"] == "shed.t"
