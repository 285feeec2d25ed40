import json
import re

import pytest

from edgecore.gateway.serving import ClientServing

from support.gateway import Rig, write_site
from support.serving import AWKWARD_NAMES, ScriptedGateway, Served

ANNOUNCEMENTS = "homeassistant/#"


def collect(peer, count):
    """The latest JSON on each of the first `count` topics."""
    latest = {}
    while len(latest) < count:
        message = peer.receive()
        latest[message.topic] = json.loads(message.payload or "null")
    return latest


def test_home_assistant_finds_the_answer_whenever_it_starts(served, broker):
    early = broker.peer("edgecore/entities/#")
    served(broker=broker, home_assistant=True, clients={"hottest": ClientServing(unit="°C")})
    early.receive()

    ((topic, entity),) = collect(broker.peer(ANNOUNCEMENTS), 1).items()
    assert topic == "homeassistant/sensor/edgecore/hottest/config"
    assert (entity["name"], entity["unit_of_measurement"]) == ("hottest", "°C")
    assert entity["value_template"] == "{{ value_json.value }}"
    assert entity["device"]["identifiers"]
    assert broker.peer(entity["availability_topic"]).receive().payload == b"online"
    state = json.loads(broker.peer(entity["state_topic"]).receive().payload)
    assert state == {"value": 20, "low": 19, "high": 21, "stale": False, "likeliest": "north"}


def test_state_gives_an_entity_for_each_sensor_whatever_its_name(served, broker):
    gateway = ScriptedGateway({"all": "state"}, AWKWARD_NAMES)
    gateway.dead = AWKWARD_NAMES[:1]
    peer = broker.peer("ha/#", "farm/barn/entities/+")
    served(gateway, broker=broker, home_assistant=True, prefix="farm/barn", discovery_prefix="ha")
    messages = collect(peer, 2 * len(AWKWARD_NAMES))
    entities = {body["name"]: body for topic, body in messages.items() if topic.startswith("ha/")}
    for topic in messages:
        assert re.fullmatch(
            r"ha/sensor/[\w-]+/[\w-]+/config|farm/barn/entities/[\w-]+", topic, re.A
        )
    assert len({entity["unique_id"] for entity in entities.values()}) == len(AWKWARD_NAMES)
    for index, name in enumerate(AWKWARD_NAMES):
        state = messages[entities[f"all {name}"]["state_topic"]]
        assert (state["value"], state["stale"]) == ((20 + index, False) if index else (None, True))


@pytest.mark.parametrize(
    ("declared", "gap", "updated"),
    [((), 0, {"a", "b"}), (("a", "b"), 0, {"b"}), ((), 3600, set())],
    ids=["every slot", "only when due", "not too often"],
)
def test_updates_follow_the_clients_timing(served, broker, monkeypatch, declared, gap, updated):
    monkeypatch.setattr("edgecore.gateway.serving.home_assistant.UPDATE_SECONDS", gap)
    peer = broker.peer("edgecore/entities/+", "edgecore/replies")
    gateway = ScriptedGateway({"a": "max", "b": "max"}, declared=declared)
    site = served(gateway, broker=broker, home_assistant=True)
    collect(peer, 2)
    site.finish_slot(due=["b"])
    fresh = set()
    for number in range(5):  # one-offs wait their turn behind the updates
        peer.publish("edgecore/query", f"max of s{number}")
        while (message := peer.receive()).topic != "edgecore/replies":
            if json.loads(message.payload)["value"] == 21:
                fresh.add(message.topic.rpartition("/")[2])
    assert fresh == updated


def test_a_restarted_broker_is_told_everything_again(served, broker):
    peer = broker.peer(ANNOUNCEMENTS, "edgecore/entities/+")
    served(broker=broker, home_assistant=True)
    before = collect(peer, 2)
    broker.stop()
    broker.start()
    assert collect(broker.peer(ANNOUNCEMENTS, "edgecore/entities/+"), 2) == before


def test_a_removed_client_is_withdrawn_and_other_devices_are_left(served, broker):
    other = "homeassistant/sensor/other/gone/config"
    broker.peer().publish(other, '{"name": "other"}', retain=True)
    peer = broker.peer("homeassistant/sensor/edgecore/#")
    with Served(
        ScriptedGateway({"kept": "max", "gone": "max"}), broker=broker, home_assistant=True
    ):
        collect(peer, 2)
    served(ScriptedGateway({"kept": "max"}), broker=broker, home_assistant=True)
    latest = collect(peer, 2)
    assert latest["homeassistant/sensor/edgecore/gone/config"] is None
    assert latest["homeassistant/sensor/edgecore/kept/config"]["name"] == "kept"
    assert broker.peer(other).receive().payload == b'{"name": "other"}'


def test_each_entity_has_its_own_unit_and_a_counter_is_a_total(broker, tmp_path):
    sensors = {
        "room": {"unit": "°C"},
        "meter": {"unit": "kWh"},
        "water": {"unit": "L", "nature": "counter"},
        "stored": {"unit": "kWh", "nature": "level"},
        "door": {"nature": "state"},
    }
    tables = {f"sensors.{name}": keys for name, keys in sensors.items()} | {
        "clients.top": {"query": "sum of meter"},
        "clients.all": {"query": "state"},
        "clients.wet": {"query": "max of water"},
        "clients.full": {"query": "count 5.. of meter"},
    }
    peer = broker.peer(ANNOUNCEMENTS)
    gateway = Rig(write_site(tmp_path, names=sensors, tables=tables)).gateway
    with Served(gateway, broker=broker, home_assistant=True):
        announced = collect(peer, 8).values()
    keys = ("unit_of_measurement", "device_class", "state_class")
    assert {each["name"]: tuple(map(each.get, keys)) for each in announced} == {
        "top": ("kWh", "energy", "total_increasing"),
        "wet": ("L", "volume", "total_increasing"),
        "full": (None, None, "measurement"),
        "all room": ("°C", "temperature", "measurement"),
        "all meter": ("kWh", "energy", "total_increasing"),
        "all water": ("L", "volume", "total_increasing"),
        "all stored": ("kWh", None, "measurement"),
        "all door": (None, None, None),
    }
