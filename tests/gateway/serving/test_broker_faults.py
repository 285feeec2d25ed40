"""Serving through brokers with limits, access lists, old wills and other gateways."""

import json

import pytest

from edgecore.gateway.serving import ClientServing
from edgecore.links.mqtt.settings import MqttSettings

from support.broker import Broker, needs_mosquitto
from support.serving import ScriptedGateway, Served, eventually

OPEN = "allow_anonymous true"


def statuses(peer, count):
    return [peer.receive().payload.decode() for _ in range(count)]


def test_the_will_of_its_last_run_does_not_leave_it_offline(served, broker):
    peer = broker.peer("edgecore/status")
    site = served(broker=broker)
    assert statuses(peer, 1) == ["online"]
    peer.publish("edgecore/status", "offline", retain=True)
    assert statuses(peer, 2) == ["offline", "online"]
    assert statuses(broker.peer("edgecore/status"), 1) == ["online"]
    assert not any(site.gateway.warnings.values())


def test_two_gateways_under_one_prefix_are_both_warned_until_one_leaves(served, broker):
    first = served(broker=broker).gateway
    with Served(ScriptedGateway(), broker=broker) as second:
        for gateway in (first, second.gateway):
            assert "`prefix`" in eventually(lambda gateway=gateway: gateway.warnings.get("prefix"))
    eventually(lambda: not first.warnings["prefix"])
    eventually(lambda: statuses(broker.peer("edgecore/status"), 1) == ["online"])


@needs_mosquitto
@pytest.mark.parametrize("version", ["auto", "3.1.1"])
@pytest.mark.parametrize("limit", ["retain_available false", "max_qos 0"])
def test_it_follows_a_brokers_limits(tmp_path, monkeypatch, limit, version):
    monkeypatch.setattr("support.serving.MqttSettings", lambda url: MqttSettings(url, version))
    with Broker(tmp_path, [OPEN, limit]) as broker:
        peer = broker.peer("edgecore/entities/+")
        with Served(ScriptedGateway(), broker=broker, home_assistant=True) as site:
            site.finish_slot()
            assert json.loads(peer.receive().payload)["value"] == 20
            assert site.mqtt.version_5 == (version == "auto")


@needs_mosquitto
@pytest.mark.parametrize(
    ("version", "sign"), [("5", "denies publishing to"), ("3.1.1", "did not pass on")]
)
def test_an_acl_that_denies_discovery_gives_a_warning(tmp_path, monkeypatch, version, sign):
    monkeypatch.setattr("support.serving.MqttSettings", lambda url: MqttSettings(url, version))
    monkeypatch.setattr("edgecore.links.mqtt.connection.ECHO_SECONDS", 0.1)
    (tmp_path / "acl").write_text("topic readwrite edgecore/#\n")
    with Broker(tmp_path, [OPEN, f"acl_file {tmp_path}/acl"]) as broker:
        gateway = ScriptedGateway()
        with Served(gateway, broker=broker, home_assistant=True):
            eventually(
                lambda: (
                    sign in (warning := gateway.warnings.get("broker access") or "")
                    and "homeassistant/sensor/edgecore/hottest/config" in warning
                )
            )


def test_an_entity_has_a_device_class_and_is_announced_again_to_a_new_home_assistant(
    served, broker
):
    clients = {"a": ClientServing(unit="°C"), "b": ClientServing(unit="%", device_class="humidity")}
    peer = broker.peer("homeassistant/sensor/#")
    gateway = ScriptedGateway({"a": "max", "b": "max", "c": "max"})
    served(gateway, broker=broker, home_assistant=True, clients=clients)
    for _ in range(2):
        classes = {}
        while len(classes) < 3:  # connecting starts the announcements anew, so some may come twice
            message = peer.receive()
            classes[message.topic] = json.loads(message.payload).get("device_class")
        assert [classes[topic] for topic in sorted(classes)] == ["temperature", "humidity", None]
        peer.publish("homeassistant/status", "online")
