"""Sensors whose silence means something: states that are only pushed, and `when_silent`."""

import asyncio
import json
import math

import pytest

from edgecore import Engine
from edgecore.gateway.loop import Gateway
from edgecore.gateway.service import running
from edgecore.gateway.site_checks import load_runnable
from edgecore.links.events import LinkState, Reading
from edgecore.site import load_site

from support.gateway import Rig, write_site
from support.links import in_event_loop, until

GONE = "its will says that it is offline"


@pytest.fixture
def empty_replies(monkeypatch):
    """Each reply with a NaN that the engine gets: its device, and whether it was polled."""
    replies, receive = [], Engine.receive

    def spy(engine, device, values, slot=None, *, polled=True):
        if values and any(value is not None and math.isnan(value) for value in values):
            replies.append((device, polled))
        return receive(engine, device, values, slot, polled=polled)

    monkeypatch.setattr(Engine, "receive", spy)
    return replies


def rig_with(folder, keys, **options):
    rig = Rig(write_site(folder, tables={"sensors.a": keys}), **options)
    rig.run(10)
    return rig


@pytest.mark.parametrize(
    ("keys", "health"),
    [
        ({"nature": "state"}, "ok"),
        ({"nature": "state", "stale_after": "1min"}, "stale"),
        ({}, "stale"),
    ],
)
def test_a_pushed_state_stands_while_its_device_is_online(tmp_path, keys, health):
    rig = rig_with(tmp_path, keys, push_only="a")
    for value in (1.0, 0.0, 1.0):
        rig["a"].push(value)
        rig.run()
    rig.run(100)
    assert rig.sensor("a").health == health
    rig.gateway.receive(LinkState("a", False, GONE, offline=True))
    assert rig.sensor("a").health == "stale"


def test_a_change_of_state_that_waited_through_a_stall_still_counts(tmp_path):
    rig = rig_with(tmp_path, {"nature": "state"}, push_only="ab")
    rig.clock.now += 10
    rig["a"].push(1.0)
    rig["b"].push(1.0)
    assert (rig.sensor("a").last_value, rig.sensor("b").last_value) == (1, None)


def test_the_engine_is_told_once_of_a_device_that_goes_offline(tmp_path, empty_replies):
    rig = rig_with(tmp_path, {"when_silent": 0})
    for _ in range(2):
        rig.gateway.receive(LinkState("a", False, GONE, offline=True))
    rig.run(100)
    assert empty_replies == [(0, False)]
    assert (rig.gateway.answer("top").stale, rig.warnings) == (False, "")
    rig.gateway.receive(LinkState("b", False, GONE, offline=True))
    assert (rig.sensor("b").health, rig.warnings) == ("stale", GONE)


def test_a_broker_that_is_down_says_nothing_of_the_device(tmp_path, empty_replies):
    rig = rig_with(tmp_path, {"when_silent": 0})
    rig["a"].problem = "not connected"
    assert (rig.sensor("a").health, empty_replies) == ("stale", [])


def test_when_silent_can_be_added_while_the_device_is_offline(tmp_path, empty_replies):
    rig = rig_with(tmp_path, {})
    rig.gateway.receive(LinkState("a", False, GONE, offline=True))
    site = load_site(write_site(tmp_path, tables={"sensors.a": {"when_silent": 0}}))
    asyncio.run(rig.gateway.adopt(site, site.scenario()))
    assert (rig.sensor("a").health, rig.warnings, empty_replies) == ("ok", "", [(0, False)])


def test_only_the_quantities_with_when_silent_are_excused(tmp_path):
    tables = {"devices.roof": {"quantities": {"power": {"when_silent": 0}, "energy": {}}}}
    rig = Rig(write_site(tmp_path, names="", tables=tables))
    rig["roof"].value = {"roof.power": 500.0, "roof.energy": 7.0}
    rig.run(5)
    rig.gateway.receive(LinkState("roof", False, GONE, offline=True))
    rig.run()
    assert rig.gateway.answer("top").stale_sensors == ["roof.energy"]


@pytest.mark.parametrize("reply", [None, math.nan], ids=["no reply", "null"])
def test_a_sensor_that_may_be_silent_is_not_taken_for_dead(tmp_path, reply):
    rig = rig_with(tmp_path, {"when_silent": 0})
    rig["a"].value = reply
    rig.run(300)
    assert (rig.sensor("a").health, rig.gateway.answer("top").stale) == ("ok", False)
    assert "no readings" not in rig.warnings


def test_readings_outside_valid_are_no_silence(tmp_path):
    rig = rig_with(tmp_path, {"when_silent": 0, "valid": [0, 20]})
    rig["a"].value = 99.0
    rig.run(300)
    assert rig.sensor("a").health == "dead"


def test_a_pushed_null_is_silence_and_is_not_recorded(tmp_path, empty_replies):
    rig, recorded = rig_with(tmp_path, {"when_silent": 0}, push_only="a"), []
    rig.gateway.record = lambda _, name, value: recorded.append(name)
    rig.gateway.receive(Reading("a", {"a": math.nan}, rig.clock.now, polled=False))
    rig.run(100)
    assert (rig.sensor("a").health, empty_replies) == ("ok", [(0, False)])
    assert "a" not in recorded


def pushing_rig(folder):
    rig = rig_with(folder, {"when_silent": 0}, push_only="a")
    for turn in range(5):
        rig["a"].push(500.0 + turn)
        rig.run(10)
    return rig


def test_pushes_that_stop_are_silence_from_when_they_would_be_stale(tmp_path):
    rig, seen = pushing_rig(tmp_path), []
    for _ in range(40):
        rig.run()
        seen.append((rig.sensor("a").health, rig.sensor("a").last_value))
    assert seen == [("ok", 504)] * 20 + [("ok", 0)] * 20


@pytest.mark.parametrize("cause", ["broker", "stall"])
def test_pushes_that_could_not_have_come_are_no_silence(tmp_path, cause):
    rig = pushing_rig(tmp_path)
    if cause == "broker":
        rig["a"].problem = "not connected"
        rig.run(100)
        rig["a"].problem = None
    else:
        rig.clock.now += 100
    rig.run(20)
    assert (rig.sensor("a").health, rig.sensor("a").last_value) == ("stale", 504)
    rig.run(20)
    assert (rig.sensor("a").health, rig.sensor("a").last_value) == ("ok", 0)


def mqtt_site(folder, broker, **sensors):
    tables = {"mqtt": {"url": broker.url}}
    for name, keys in sensors.items():
        address = {"topic": name, "availability": f"{name}/online"}
        tables[f"sensors.{name}"] = {"mqtt": address, **keys}
    return write_site(folder, names="", tables=tables, slot="20ms")


@in_event_loop
async def test_retained_states_and_wills_come_through_a_broker(tmp_path, broker, empty_replies):
    device = broker.peer()
    for topic in ("level", "door"):
        device.publish(topic, "ON", retain=True)
    path = mqtt_site(tmp_path, broker, level={}, door={"nature": "state"}, roof={"when_silent": 0})
    gateway = Gateway(*load_runnable(path))

    def healths():
        return [sensor.health for sensor in gateway.status().sensors]

    async with running(gateway, persist=False):
        slots = asyncio.create_task(gateway.run())
        await until(lambda: healths() == ["waiting", "ok", "waiting"])
        assert gateway.status().sensors[1].last_value == 1
        for name in ("door", "roof"):
            device.publish(f"{name}/online", "offline")
        await until(lambda: healths() == ["waiting", "stale", "ok"])
        assert empty_replies == [(2, False)]
        gateway.stop()
        await slots


def test_check_suggests_when_silent_for_a_device_that_is_offline(tmp_path, broker, cli):
    for name in ("east", "west"):
        broker.peer().publish(f"{name}/online", "offline", retain=True)
    path = mqtt_site(tmp_path, broker, east={}, west={"when_silent": 0})
    east, west = json.loads(cli("check", path, "--json", "--wait", "1s").out)["sensors"]
    assert (east["ok"], "`when_silent = 0`" in east["note"]) == (False, True)
    assert (west["ok"], west["value"]) == (True, 0)


def test_check_suggests_when_silent_for_null_but_not_for_other_faults(tmp_path, cli):
    tables = {
        "sensors.a": {"python": {"driver": "night.py:read"}},
        "sensors.b": {"python": {"driver": "night.py:read"}, "when_silent": 0},
        "sensors.c": {"invalid": [10]},
    }
    path = write_site(tmp_path, tables=tables)
    (tmp_path / "night.py").write_text("def read():\n    return None\n")
    found = json.loads(cli("check", path, "--json").out)["sensors"]
    assert [each["ok"] for each in found] == [False, True, False]
    assert ["`when_silent = 0`" in each["note"] for each in found] == [True, False, False]
