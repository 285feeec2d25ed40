"""Every point, over HTTP and MQTT, and in Home Assistant."""

import json

import pytest

from support.gateway import NEW_YEAR, Rig, on_a_restart, on_sighup, walk, write_site
from support.serving import AWKWARD_NAMES, ScriptedGateway, Served
from support.unknown import run_served

FIELDS = "name value low high reading read_at age measured unit nature stale"


def point(rig, name):
    return next(each for each in rig.gateway.points().points() if each.name == name)


def latest_when(peer, condition):
    latest = {}
    while not condition(latest):
        message = peer.receive()
        latest[message.topic] = json.loads(message.payload or "null")
    return latest


def test_each_point_has_its_estimate_and_its_last_reading(tmp_path):
    tables = {"sensors.a": {"unit": "kWh", "nature": "counter"}}
    rig = Rig(write_site(tmp_path, tables=tables, slot="2s"), push_only="ac")
    rig.run(2)
    rig["a"].push(7.5)
    rig.run(3)
    rig.clock.now += 0.5
    with Served(rig.gateway) as site:
        a, b, c = site.get("/points").json()
        each = site.get("/query?q=each").json()
    assert list(a) == FIELDS.split()
    for key in ("value", "low", "high"):
        assert [a[key], b[key], c[key]] == each[key]
    assert list(a.values())[4:] == [7.5, NEW_YEAR + 2, 6.5, False, "kWh", "counter", False]
    assert list(b.values())[1:] == [10, 10, 10, 10, NEW_YEAR + 8, 0.5, True, None, "level", False]
    assert list(c.values()) == ["c", *[None] * 6, False, None, None, True]


def test_an_open_slot_shows_each_reading_as_it_arrives(tmp_path):
    rig = Rig(write_site(tmp_path, names="ab", polls_per_slot=2))
    rig.run(2)
    rig["a"].value = 10.5
    assert sorted(rig.open_slot()) == ["a", "b"]
    assert (point(rig, "a").value, point(rig, "a").reading) == (10, 10)
    rig["a"].deliver()
    assert (point(rig, "a").value, point(rig, "a").reading) == (10.5, 10.5)
    assert (point(rig, "a").measured, point(rig, "b").measured) == (True, False)
    rig["b"].deliver()
    assert point(rig, "b").measured


def test_a_value_that_is_held_or_stands_for_silence_is_no_reading(tmp_path):
    path = write_site(tmp_path, walk(["a"]), tables={"sensors.a": {"when_silent": 0}})
    rig = Rig(path)
    rig.run(5)
    rig["a"].script, rig["a"].value = [900.0], None
    rig.run()
    assert (point(rig, "a").reading, point(rig, "a").measured) == (10, False)
    rig.run(20)
    assert rig.sensor("a").last_value == 0
    for again in (rig, on_sighup(rig, path)):
        assert (point(again, "a").reading, point(again, "a").read_at) == (10, NEW_YEAR + 4)


def test_the_last_reading_survives_a_restart_and_a_renaming(tmp_path):
    rig = Rig(write_site(tmp_path))
    rig.run(7)
    before = point(rig, "b")
    path = write_site(tmp_path, names=["new", "a"], tables={"sensors.new": {"was": "b"}})
    for change in (on_a_restart, on_sighup):
        after = point(change(rig, path), "new")
        assert (after.reading, after.read_at) == (10, before.read_at)


def test_a_large_site_is_listed_whole(served):
    names = [f"s{number}" for number in range(1201)]
    points = served(ScriptedGateway(sensors=names)).get("/points").json()
    assert [(each["name"], each["value"] - 20) for each in points] == [
        (name, number) for number, name in enumerate(names)
    ]


def test_mqtt_gives_the_same_on_request_and_on_a_period(served, broker):
    replies, published = broker.peer("edgecore/replies/#"), broker.peer("edgecore/points")
    site = served(ScriptedGateway(sensors=AWKWARD_NAMES), broker=broker, publish_points="50ms")
    points = site.get("/points").json()
    replies.publish("edgecore/points/ask", "")
    replies.publish("edgecore/points/ask", '{"id": 7, "reply_to": "edgecore/replies/me"}')
    assert latest_when(replies, lambda found: len(found) == 2) == {
        "edgecore/replies": points,
        "edgecore/replies/me": {"id": 7, "points": points},
    }
    latest_when(published, lambda found: found.get("edgecore/points") == points)


@pytest.mark.parametrize("key", [{"publish_points": "1s"}, {"home_assistant_points": True}])
def test_they_need_a_broker(cli, tmp_path, key):
    done = cli("check", write_site(tmp_path, tables={"serving": key}))
    assert f"serving.{next(iter(key))}: this needs a broker" in done.err


@pytest.mark.parametrize(
    ("key", "prefix"), [("home_assistant_points", ""), ("home_assistant", "top ")]
)
def test_home_assistant_gets_a_counter_s_reading_where_the_model_has_an_estimate(
    broker, tmp_path, monkeypatch, key, prefix
):
    monkeypatch.setattr("edgecore.gateway.serving.home_assistant.UPDATE_SECONDS", 0)
    tables = {"sensors.a": {"unit": "kWh"}, "sensors.b": {"unit": "degC"}}
    tables["clients.top"] = {"query": "each every 1"}
    rig = Rig(write_site(tmp_path, walk(), tables=tables), push_only="abc")
    peer = broker.peer("homeassistant/#", "edgecore/entities/+")
    with Served(rig.gateway, broker=broker, **{key: True}) as site:
        rig["a"].push(11.0)
        rig["b"].push(11.0)
        run_served(site, rig)
        found = latest_when(peer, lambda found: len(found) == 6)
    entities = {
        each["name"].removeprefix(prefix): each for each in found.values() if "name" in each
    }
    values = {name: found[each["state_topic"]]["value"] for name, each in entities.items()}
    assert (values["a"], values["b"]) == (11, rig.sensor("b").estimate)
    assert values["b"] < 11
    if not prefix:
        keys = ("unit_of_measurement", "device_class", "state_class")
        assert [tuple(map(entities[name].get, keys)) for name in "ab"] == [
            ("kWh", "energy", "total_increasing"),
            ("°C", "temperature", "measurement"),
        ]
        assert (values["c"], rig.sensor("c").estimate) == (None, 10)


def test_a_point_that_has_gone_is_withdrawn_and_the_others_stay(broker):
    def announced(names, condition):
        peer = broker.peer("homeassistant/#")
        with Served(ScriptedGateway(sensors=names), broker=broker, home_assistant_points=True):
            return latest_when(peer, condition)

    announced(AWKWARD_NAMES, lambda found: len(found) == len(AWKWARD_NAMES))
    after = announced(AWKWARD_NAMES[1:], lambda found: None in found.values())
    assert {each["name"] for each in after.values() if each} == set(AWKWARD_NAMES[1:])
