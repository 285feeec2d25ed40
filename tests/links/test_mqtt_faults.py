"""Faults of real MQTT devices, and what `edgecore check` says of them."""

import asyncio
import json
import time

import pytest

from edgecore.firmware_sim import Behaviour, Fleet
from edgecore.links.events import LinkState, Loss, Reading
from edgecore.links.link_set import link_problems
from edgecore.links.mqtt.settings import MqttAddress

from support.broker import Broker, needs_mosquitto
from support.links import (
    checked,
    devices_at,
    gist,
    in_event_loop,
    open_links,
    until,
    value_of,
)

HOUR = 3600


def tables_of(fleet, **changes):
    return {
        name: table | {"mqtt": table["mqtt"] | changes} for name, table in fleet.addresses.items()
    }


async def check_while_publishing(addresses, broker, messages, **options):
    check, device = asyncio.create_task(checked(addresses, broker, **options)), broker.peer()
    while not check.done():
        for topic, payload in messages.items():
            device.publish(topic, payload)
        await asyncio.sleep(0.02)
    return check.result()


@in_event_loop
async def test_a_reading_is_dated_by_its_stamp_and_counts_once(broker):
    device, address = broker.peer(), MqttAddress(topic="s", value="t", stamp="at")
    async with open_links({"s": address}, broker, clock=lambda: 0.0) as (_, events):
        now = time.time() + 60  # ahead, so that a slow test makes no message old
        for value, at in ((25.3, now), (8.2, now - 6 * HOUR), (25.3, now)):
            device.publish("s", json.dumps({"t": value, "at": at}))
        fresh, old, again = [await events.next() for _ in range(3)]
    assert (fresh.measured_at, old.measured_at) == (0, pytest.approx(-6 * HOUR, abs=60))
    assert gist(again) == ("s", "duplicate")


@in_event_loop
async def test_devices_on_one_topic_are_told_apart_and_an_old_reply_is_dated(broker):
    behaviour = {"b": Behaviour(stamp_lag=HOUR)}
    with Fleet([[1, 2]], "ab", protocol="bridged", broker=broker.url, behaviour=behaviour) as fleet:
        async with open_links(tables_of(fleet, timeout="60s"), broker) as (links, events):
            for name in "ba":
                links[name].poll()
            old, fresh = await events.next(), await events.next()
    assert (gist(old), gist(fresh)) == (("b", 2, "polled"), ("a", 1, "polled"))
    assert fresh.measured_at - old.measured_at == pytest.approx(HOUR, abs=60)


@in_event_loop
async def test_match_takes_paths_and_a_number_in_quotes(broker):
    device = broker.peer()
    address = MqttAddress(topic="rtl", value="t", match={"id": 7, "radio": {"band": "A"}})
    async with open_links({"s": address}, broker) as (_, events):
        for value, (number, band) in enumerate([(8, "A"), (7, "B"), ("7", "A")]):
            device.publish("rtl", json.dumps({"id": number, "radio": {"band": band}, "t": value}))
        assert gist(await events.next()) == ("s", 2, "unasked")


@pytest.mark.parametrize("is_polled", [False, True])
def test_two_identical_addresses_are_an_error(tmp_path, is_polled):
    def address(name, number):
        polls = {"request": f"{name}/get", "reply": f"{name}/reply"} if is_polled else {}
        return MqttAddress(topic="rtl", value="t", match={"id": number}, **polls)

    addresses = {name: address(name, n) for name, n in zip("abc", (7, 8, 7), strict=True)}
    (problem,) = link_problems(devices_at(addresses), tmp_path, has_broker=True)
    assert str(problem).startswith("sensors.c.mqtt: 'c' has the same address as 'a'")
    assert "`match`" in problem.message


@in_event_loop
async def test_check_fails_replies_that_look_alike_and_shows_an_old_stamp(broker):
    behaviour = {"c": Behaviour(stamp_lag=HOUR)}
    with Fleet(
        [[1, 2, 3]], "abc", protocol="bridged", broker=broker.url, behaviour=behaviour
    ) as fleet:
        tables = tables_of(fleet, timeout="60s", topic=None)
        for name in "ab":
            del tables[name]["mqtt"]["match"]
        found = await checked(tables, broker)
    assert [each.ok for each in found.values()] == [False, False, True]
    assert "those of 'b': tell them apart by `match`" in found["a"].note
    assert found["c"].note == "by its stamp it is 1h old"


@in_event_loop
async def test_check_passes_a_stamp_that_only_the_pushes_have(broker):
    with Fleet([[1]], "a", protocol="shelly", broker=broker.url) as fleet:
        assert (await checked(tables_of(fleet, timeout="60s", stamp="params.ts"), broker))["a"].ok


@in_event_loop
async def test_other_notations_are_read(broker):
    faults = {each: Behaviour(notation=each) for each in ("unit", "comma", "switch", "boolean")}
    with Fleet(
        [[21.5] * 4], [*faults], protocol="esphome", broker=broker.url, behaviour=faults
    ) as fleet:
        found = await checked(tables_of(fleet, timeout="60s"), broker)
    assert [(each.ok, each.value) for each in found.values()] == [(True, 21.5)] * 2 + [
        (True, 1)
    ] * 2


@in_event_loop
async def test_what_cannot_be_read_fails_check_which_shows_it(broker):
    messages = {"word": "warm", "comma": "1,234", "json": '{"t": 1}', "other": '{"temp": 1}'}
    addresses = {topic: MqttAddress(topic=topic) for topic in messages}
    addresses["other"] = MqttAddress(topic="other", value="t")
    messages["undated"] = '{"t": 1, "time": 2}'
    addresses["undated"] = MqttAddress(topic="undated", value="t", stamp="Time")
    addresses["quiet"] = MqttAddress(topic="quiet")
    found = await check_while_publishing(addresses, broker, messages, patience=1.5)
    cures = ["no number", "decimal", "`value`", "`value`", "`stamp`"]
    for topic, cure in zip(messages, cures, strict=True):
        assert not found[topic].ok
        assert messages[topic] in found[topic].note
        assert cure in found[topic].note
    assert found["quiet"].ok
    assert "ACL" in found["quiet"].note


@needs_mosquitto
@in_event_loop
async def test_check_tells_a_denied_request_from_a_silent_topic(tmp_path):
    (tmp_path / "acl").write_text("topic readwrite open/#\n")
    with Broker(tmp_path, ["allow_anonymous true", f"acl_file {tmp_path}/acl"]) as broker:
        addresses = {
            request: MqttAddress(
                request=request, reply="closed/reply", timeout="400ms", quiet_time="1ms"
            )
            for request in ("closed/ask", "open/ask")
        }
        found = await checked(addresses, broker)
    assert "ACL denies publishing to closed/ask" in found["closed/ask"].note
    assert "that the broker's ACL allows" in found["open/ask"].note


@in_event_loop
async def test_a_fresh_message_outweighs_a_retained_offline(broker):
    device = broker.peer()
    async with open_links({"s": MqttAddress(topic="s", availability="up")}, broker) as (links, _):
        device.publish("up", "Offline", retain=True)
        await until(lambda: links["s"].problem)
        device.publish("s", "1")
        await until(lambda: not links["s"].problem)


@in_event_loop
async def test_a_steady_zigbee_value_counts_often_enough_not_to_go_stale(broker):
    bridge, now = broker.peer(), [0.0]
    address = {"preset": "zigbee2mqtt", "device": "hall", "value": "t", "push_only": True}
    table = {"mqtt": address, "stale_after": "20s"}
    async with open_links({"s": table}, broker, clock=lambda: now[0]) as (_, events):
        counted = []
        for now[0] in range(0, 30, 6):
            bridge.publish("zigbee2mqtt/hall", json.dumps({"t": 21.5, "humidity": now[0]}))
            counted.append(isinstance(await events.next(), Reading))
    assert counted == [True, False, True, False, True]


@in_event_loop
async def test_the_reports_of_a_zigbee_device_with_no_get_count(broker):
    behaviour = Behaviour(ignores_polls=True, push_every=1)
    readings = [[0.0], [1.0], [2.0], [3.0]]
    with Fleet(
        readings, "a", protocol="zigbee2mqtt", broker=broker.url, behaviour=behaviour
    ) as fleet:
        tables = tables_of(fleet, timeout="10ms", quiet_time="60s")
        async with open_links(tables, broker) as (links, events):
            for slot in range(1, 4):
                links["a"].poll()
                loss = await events.next()
                fleet.set_slot(slot)
                assert gist(await events.next()) == ("a", slot, "unasked")
    assert "push_only = true" in loss.reason


@pytest.mark.parametrize("topic", ["up", None], ids=["known to push", "not known to"])
@in_event_loop
async def test_class_a_uplinks_count_and_downlinks_do_not_pile_up(broker, topic):
    device = broker.peer("down")
    address = MqttAddress(request="down", reply="up", topic=topic, timeout="10ms", quiet_time="60s")
    async with open_links({"s": address}, broker) as (links, events):
        for _ in range(2):
            links["s"].poll()
            assert isinstance(await events.next(), Loss)
        for value in range(4):
            device.publish("up", str(value))
            assert gist(await events.next()) == ("s", value, "unasked")
            assert links["s"].ready
            links["s"].poll()
            assert isinstance(await events.next(), Loss)
            assert not links["s"].ready  # until the next uplink has taken that downlink


@pytest.mark.parametrize("protocol", ["chirpstack", "ttn"])
@in_event_loop
async def test_a_class_a_device_only_pushes(broker, protocol):
    behaviour = Behaviour(class_a=True, push_every=1)
    with Fleet([[7.0]], "a", protocol=protocol, broker=broker.url, behaviour=behaviour) as fleet:
        async with open_links(fleet.addresses, broker) as (links, events):
            assert not links["a"].pollable
            for slot in range(2):
                fleet.set_slot(slot)
                assert gist(await events.next()) == ("a", 7, "unasked")


@in_event_loop
async def test_tasmotas_repeats_are_no_evidence_and_no_loss(broker):
    behaviour, now = Behaviour(measure_every=2), [0.0]
    readings = [[20.0], [99.0], [20.0], [99.0]]
    with Fleet(readings, "a", protocol="tasmota", broker=broker.url, behaviour=behaviour) as fleet:
        tables = tables_of(fleet, timeout="60s")
        async with open_links(tables, broker, clock=lambda: now[0]) as (links, _):
            assert await value_of(links, "a") == 20
            fleet.set_slot(1)
            now[0] = 1.7
            assert (await links.read("a")).values == {}
            assert not links["a"].ready  # until it has measured again
            fleet.set_slot(2)
            now[0] = 2.0
            assert await value_of(links, "a") == 20


@in_event_loop
async def test_esphome_has_time_for_a_750_ms_conversion_at_any_slot(broker):
    address = MqttAddress(preset="esphome", device="porch", value="soil", request="porch/poll")
    async with open_links({"s": address}, broker, slot=0.1) as (links, _):
        assert links["s"].exchange._timeouts[links["s"]] > 2 * 0.75


@in_event_loop
async def test_a_quantity_whose_topic_stays_silent_spoils_no_other(broker):
    device = broker.peer("ask")
    quantities = {name: {"reply": name} for name in "ab"}
    table = {"mqtt": {"request": "ask", "timeout": "60s"}, "quantities": quantities}
    async with open_links({"d": table}, broker) as (links, events):
        links["d"].poll()
        device.publish("a", "1")
        await until(lambda: links["d"].exchange._poll.news)
        links["d"].exchange._give_up(sent=True)
        reading = await events.next()
    assert (reading.values["d.a"], reading.polled) == (1, True)
    assert reading.hint.startswith("d.b: no reply on b")


LORAWAN = {"application": "farm", "device": "d", "value": "t", "downlink": {"port": 2, "hex": "08"}}


@pytest.mark.parametrize(
    ("keys", "seconds"),
    [
        ({"topic": "t"}, 0),
        ({"topic": "t", "polls_per_day": 24}, HOUR),
        ({"topic": "t", "polls_per_day": 1440, "duty_cycle": 0.01, "airtime": "1s"}, 100),
        (LORAWAN | {"preset": "ttn"}, 8640),
        (LORAWAN | {"preset": "ttn", "polls_per_day": 48}, HOUR / 2),
    ],
)
def test_a_budget_is_a_gap_between_polls(keys, seconds):
    assert devices_at({"s": {"mqtt": keys}})[0].poll_gap == seconds


@in_event_loop
async def test_a_link_keeps_to_its_budget():
    budgets = {"daily": {"polls_per_day": 1}, "brisk": {"duty_cycle": 0.1, "airtime": "1ms"}}
    tables = {
        name: {"python": {"driver": "random:random", **keys}} for name, keys in budgets.items()
    }
    async with open_links(tables) as (links, events):
        for name in ["daily", "brisk", "brisk"]:
            assert isinstance(await links.read(name), Reading)
        await until(lambda: events.states[-1] == LinkState("brisk", True, None))
        assert not links["daily"].ready


@in_event_loop
async def test_check_shows_every_sensor_of_a_shared_reply_and_of_several_topics(broker):
    names, behaviour = ["d.a", "d.b"], Behaviour(measure_every=2)
    with Fleet(
        [[1, 2]], names, devices=True, protocol="tasmota", broker=broker.url, behaviour=behaviour
    ) as fleet:
        device = fleet.addresses["d"]
        tables = {
            name: {"mqtt": device["mqtt"] | keys | {"timeout": "60s", "measures_every": "1h"}}
            for name, keys in device["quantities"].items()
        }
        tables["e"] = {"mqtt": {}, "quantities": {name: {"topic": name} for name in "xy"}}
        found = await check_while_publishing(tables, broker, {"x": "3", "y": "4"})
    assert {name: each.value for name, each in found.items()} == {
        "a": 1,
        "b": 2,
        "e.x": 3,
        "e.y": 4,
    }
