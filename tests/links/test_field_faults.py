"""Faults of brokers and buses, from the device through the whole gateway to its answers."""

import asyncio
import json
import time

import numpy as np
import pytest

from edgecore import Client, Model, Scenario
from edgecore.firmware_sim import Behaviour, Fleet
from edgecore.links.mqtt.settings import MqttAddress
from edgecore.site.settings import SensorSettings

from support.links import in_event_loop, sensor_tables, until
from support.lockstep import Lockstep

PATIENT = {"timeout": "60s"}


def rooms(names, level=10.0, spread=100.0):
    """Independent random walks."""
    eye = np.eye(len(names))
    model = Model(
        transition=eye,
        process_noise=0.01 * eye,
        sensor_noise=0.04,
        mean=np.full(len(names), level),
        covariance=spread**2 * eye,
        sensors=list(names),
    )
    return Scenario("rooms", model, (Client("max every 2"),))


def over_mqtt(**address):
    return {"a": SensorSettings(mqtt=MqttAddress(**address))}


def polled_sensors(reports):
    return [poll.sensor for report in reports for poll in report.polls]


async def deliver(site, device, topic, payload):
    """Publishes, and waits until the gateway has dealt with it."""
    seen = len(site.events)
    device.publish(topic, payload)
    await until(lambda: len(site.events) > seen)


async def ask_over_mqtt(client, number):
    client.publish("edgecore/ask/max", json.dumps({"id": number}))
    return json.loads((await asyncio.to_thread(client.receive)).payload)


@in_event_loop
async def test_retained_messages_neither_update_a_dead_sensor_nor_count_as_queries(broker):
    peer = broker.peer("edgecore/replies/#")
    peer.publish("tell", "99.0", retain=True)
    peer.publish("edgecore/ask/max", '{"id": 1}', retain=True)
    sensors = over_mqtt(request="ask", reply="tell", timeout="5ms", quiet_time="1us")
    async with Lockstep(rooms("a"), sensors, broker).running() as site:
        await until(lambda: site.events)
        await site.step(30)
        answer = site.gateway.answer("max")
        assert (answer.value, answer.stale) == (pytest.approx(10, abs=1), True)
        assert (site.sensor("a").health, site.sensor("a").last_value) == ("dead", None)
        assert (await ask_over_mqtt(peer, 2))["id"] == 2
        assert site.gateway.status().clients[0].queries == 1


@in_event_loop
async def test_a_sensors_age_grows_while_only_its_retained_value_comes_back(broker):
    device = broker.peer()
    async with Lockstep(rooms("a"), over_mqtt(topic="state"), broker).running() as site:
        await site.step()
        device.publish("state", "99.0", retain=True)
        await until(lambda: site.events)
        await site.step(10)
        site.gateway._mqtt.subscribe("state", lambda _: None, qos=1)  # the broker sends it again
        await until(lambda: len(site.events) > 1)
        await site.step(10)
        assert (site.sensor("a").age, site.sensor("a").counts.readings) == (20, 1)


@pytest.mark.parametrize("down_from", [0, 20])
@in_event_loop
async def test_polls_and_queries_resume_when_the_broker_returns(broker, down_from):
    readings = np.linspace([10, 11], [11, 12], 100)
    with Fleet(readings, "ab", protocol="mqtt", broker=broker.url) as fleet:
        sensors = sensor_tables(fleet.addresses, timeout="200ms")
        site = Lockstep(rooms("ab"), sensors, broker, fleet)
        if not down_from:
            broker.stop()
        async with site.running(connected=bool(down_from)):
            if down_from:
                await site.step(down_from)
                broker.stop()
            await until(lambda: site.gateway.status().warnings)
            assert polled_sensors(await site.step(10)) == []
            await asyncio.to_thread(broker.start)
            await site.connected()
            while not all(site.sensor(name).age in (0, 1, 2) for name in "ab"):
                await site.step()
            answer = await ask_over_mqtt(broker.peer("edgecore/replies/#"), 1)
            assert answer["value"] == pytest.approx(readings[answer["slot"] % 100, 1], abs=0.3)


@pytest.mark.parametrize("polled", [True, False], ids=["replies", "pushes"])
@in_event_loop
async def test_only_numbers_count(broker, polled):
    junk = ["unavailable", "unknown", "???", "", "nan", '{"t":null}', '{"t":[]}', b"\xff\xfe"]
    address = {"request": "ask", "reply": "tell"} if polled else {"topic": "tell"}
    sensors, device = over_mqtt(**address, value="t", **PATIENT), broker.peer()
    async with Lockstep(rooms("a"), sensors, broker).running() as site:
        for payload in [*junk, "21.5", '{"t":"21.6"}']:
            polls = site.sensor("a").counts.polls
            site.open_slot()
            while polled and site.sensor("a").counts.polls == polls:  # it is being backed off
                site.open_slot()
            await deliver(site, device, "tell", payload)
        assert site.sensor("a").counts.readings == 2
        assert 21.5 < site.gateway.answer("max").value < 21.6


@pytest.mark.parametrize("polled", [True, False], ids=["replies", "pushes"])
@in_event_loop
async def test_repeats_do_not_shrink_the_interval_and_fresh_evidence_does(broker, polled):
    address = {"request": "ask", "reply": "tell"} if polled else {"topic": "tell"}
    sensors, device = over_mqtt(**address, value="t", **PATIENT), broker.peer()
    async with Lockstep(rooms("a"), sensors, broker).running() as site:

        async def width_after(**report):
            await deliver(site, device, "tell", json.dumps(report))
            answer = site.gateway.answer("max")
            return answer.high - answer.low

        site.open_slot()
        first = await width_after(t=21.5, humidity=40)
        assert await width_after(t=21.5, humidity=40) == first
        assert await width_after(t=21.5, humidity=41) == first
        assert await width_after(t=21.6, humidity=41) < 0.8 * first


@pytest.mark.parametrize("slots_before", [1, 30])
@in_event_loop
async def test_a_backlog_does_not_replace_the_present(broker, slots_before):
    sensors, device = over_mqtt(topic="tell", value="t", stamp="at"), broker.peer()
    async with Lockstep(rooms("a"), sensors, broker).running() as site:
        await site.step(slots_before)
        now = time.time() + 60  # ahead, so that a slow test makes no message old
        for value, age in [(25.3, 0), *((8.2, 6 * 3600 - n) for n in range(3))]:
            await deliver(site, device, "tell", json.dumps({"t": value, "at": now - age}))
            await site.step()
        answer = site.gateway.answer("max")
        assert (answer.value, answer.stale) == (pytest.approx(25.3, abs=0.01), False)


@in_event_loop
async def test_an_answer_is_stale_as_soon_as_its_device_says_offline(broker):
    sensors, device = over_mqtt(topic="tell", availability="up"), broker.peer()
    async with Lockstep(rooms("a"), sensors, broker).running() as site:
        await site.step()
        await deliver(site, device, "tell", "21.5")
        await site.step()
        assert not site.gateway.answer("max").stale
        device.publish("up", "offline")
        await until(lambda: site.sensor("a").link_down)
        await site.step()
        assert site.gateway.answer("max").stale


async def maxima(readings, slots, broker, invalid=()):
    """The site after `slots` slots of Tasmota devices, and the maximum's answer in each slot."""
    names = "abcd"[: readings.shape[1]]
    with Fleet(readings, names, protocol="tasmota", broker=broker.url) as fleet:
        sensors = {
            name: SensorSettings(mqtt=each.mqtt, invalid=invalid)
            for name, each in sensor_tables(fleet.addresses, **PATIENT).items()
        }
        async with Lockstep(rooms(names), sensors, broker, fleet).running() as site:
            answers = []
            for _ in range(slots):
                await site.step()
                answers.append(site.gateway.answer("max").value)
            return site, answers


@in_event_loop
async def test_error_values_never_reach_the_maximum(broker):
    readings = np.array([10.3, 85, 85, 85, -127, *[10.4] * 25])[:, None]
    site, answers = await maxima(readings, 30, broker, invalid=(85, -127))
    assert site.sensor("a").counts.invalid >= 3
    assert all(10.2 < each < 10.5 for each in answers)
    assert answers[-1] == pytest.approx(10.4, abs=0.01)


@in_event_loop
async def test_a_wild_reading_is_checked_and_a_true_step_is_believed(broker):
    readings = np.full((60, 3), [10.0, 9.9, 9.8])
    readings[20] = 500  # whichever sensor is polled then
    readings[40:, 0] = 30
    site, answers = await maxima(readings, 60, broker)
    wild, recheck = (report.polls[0] for report in site.reports[20:22])
    assert (wild.value, recheck.sensor, recheck.reason) == (500, wild.sensor, "recheck")
    assert max(answers[3:40]) < 11
    first_seen = next(report.slot for report in site.reports if report.polls[0].value == 30)
    assert answers[first_seen + 2 :] == pytest.approx([30] * (58 - first_seen), abs=0.5)


@pytest.mark.parametrize("protocol", ["modbus-tcp", "modbus-rtu"])
@in_event_loop
async def test_a_silent_unit_takes_few_polls_and_is_picked_up_again(protocol):
    with Fleet([[10.0, 10.1, 9.9]], "123", protocol=protocol) as fleet:
        sensors = sensor_tables(fleet.addresses, **PATIENT)
        sensors["2"] = sensor_tables(fleet.addresses, timeout="30ms", quiet_time="1us")["2"]
        async with Lockstep(rooms("123"), sensors, fleet=fleet).running() as site:
            await site.step(30)
            width = site.sensor("2").high - site.sensor("2").low
            fleet.set_behaviour("2", Behaviour(loss=1))
            polls = polled_sensors(await site.step(500))
            assert polls.count("2") < 0.06 * len(polls)
            assert site.sensor("2").health == "dead"
            assert site.sensor("2").high - site.sensor("2").low > 3 * width
            fleet.set_behaviour("2", Behaviour())
            assert polled_sensors(await site.step(200))[-60:].count("2") > 10


@in_event_loop
async def test_slots_go_on_while_a_unit_keeps_the_bus_waiting():
    with Fleet([[10.0]], "a", behaviour=Behaviour(loss=1)) as fleet:
        site = Lockstep(rooms("a"), sensor_tables(fleet.addresses, timeout="1h"), fleet=fleet)
        async with site.running():
            for _ in range(50):
                site.open_slot()
                await asyncio.sleep(0)
            assert [report.slot for report in site.reports] == list(range(50))
            assert polled_sensors(site.reports) == ["a"]


@in_event_loop
async def test_a_wrong_byte_order_shows_in_the_health():
    with Fleet([[77.5146]], "a") as fleet:
        sensors = sensor_tables(fleet.addresses, order="ABCD", **PATIENT)
        async with Lockstep(rooms("a"), sensors, fleet=fleet).running() as site:
            await site.step()
            assert 'order = "CDAB" gives 77.5146' in site.gateway.status().warnings[0]


@in_event_loop
async def test_a_pushing_sensor_is_used_and_costs_no_poll(broker):
    behaviour = {"b": Behaviour(push_every=5)}
    with Fleet(
        [[10.0, 12.0]], "ab", protocol="mqtt", broker=broker.url, behaviour=behaviour
    ) as fleet:
        sensors = sensor_tables(fleet.addresses, **PATIENT)
        sensors["b"] = sensor_tables(fleet.addresses, push_only=True)["b"]
        async with Lockstep(rooms("ab"), sensors, broker, fleet).running() as site:
            assert polled_sensors(await site.step(20)) == ["a"] * 20
            assert site.gateway.answer("max").value == pytest.approx(12, abs=0.1)
        assert fleet.transmissions() == {"a": 20, "b": 4}
