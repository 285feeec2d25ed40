"""Habits of real firmware that would make an old or a foreign number pass for a reading."""

import asyncio
import json
import math

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer

from edgecore.links.events import Reading

from support.links import checked, in_event_loop, open_links, until

HALL = {"preset": "zigbee2mqtt", "device": "hall", "timeout": "60s"}


class Bridge:
    """Zigbee2MQTT: it reads each key of a request, and publishes its whole cache after each."""

    def __init__(self, broker, cache, truth):
        self.cache, self.truth, self.asked = cache, truth, []
        self._peer = broker.peer("zigbee2mqtt/hall/get")
        self._peer.client.on_message = self._read

    def _read(self, client, _, request):
        for key in json.loads(request.payload):
            self.asked.append(key)
            if key in self.truth:
                self.cache[key] = self.truth[key]
                client.publish("zigbee2mqtt/hall", json.dumps(self.cache))


def hall(*keys, **address):
    return {"hall": {"mqtt": HALL | address, "quantities": {key: {} for key in keys}}}


def readings_in(events):
    taken = (events.get_nowait() for _ in range(events.qsize()))
    return [each.values for each in taken if isinstance(each, Reading)]


@in_event_loop
async def test_a_zigbee_poll_of_several_keys_gives_only_fresh_values(broker):
    bridge = Bridge(broker, {"t": 1, "h": 2, "p": 3}, {})
    truths = [(20, 50, 990), (21, 51, 991), (21, 51, 991), (21, 52, 991), (21, 52, 992)]
    async with open_links(hall("t", "h", "p"), broker) as (links, events):
        for truth in truths:
            bridge.truth = dict(zip("thp", truth, strict=True))
            await links.read("hall")
        assert [tuple(each.values()) for each in readings_in(events)] == truths


@in_event_loop
async def test_two_sensors_of_one_zigbee_device_do_not_take_each_others_reply(broker):
    Bridge(broker, {"t": 1, "h": 2}, {"t": 20, "h": 50})
    sensors = {key: {"mqtt": HALL | {"value": key}} for key in "th"}
    async with open_links(sensors, broker) as (links, events):
        links["t"].poll()
        links["h"].poll()
        await until(lambda: links["t"].ready and links["h"].ready)
        assert readings_in(events) == [{"t": 20}, {"h": 50}]


@pytest.mark.parametrize("keys", [("energy", "power"), ("power", "energy")])
@in_event_loop
async def test_a_key_that_cannot_be_read_gives_nothing_and_soon_delays_no_poll(broker, keys):
    bridge = Bridge(broker, {"energy": 7, "power": 1}, {"power": 40})
    async with open_links(hall(*keys), broker) as (links, events):
        for number in range(1, 3):
            read = asyncio.create_task(links.read("hall"))
            await until(lambda number=number: bridge.asked.count("energy") == number)
            links["hall"].exchange._give_up(sent=True)
            assert (await read).values == {"hall.power": 40}
        assert (await links.read("hall")).values == {"hall.power": 40}
        assert bridge.asked.count("energy") == 2
        readings_in(events)
        broker.peer().publish("zigbee2mqtt/hall", '{"energy": 8, "power": 40}')
        assert (await events.next()).values == {"hall.energy": 8}


@in_event_loop
async def test_a_payload_names_the_zigbee_keys_to_ask_for(broker):
    bridge = Bridge(broker, {"energy": 7, "power": 1}, {"power": 40})
    async with open_links(hall("energy", "power", payload='{"power": ""}'), broker) as (links, _):
        assert (await links.read("hall")).values == {"hall.power": 40}
    assert bridge.asked == ["power"]


PROBES = {"0A01": 4.0, "0B02": -18.0, "0C03": 21.0}
NAMES = ("fridge", "freezer", "room")


def tasmota_status(*ids):
    names = [f"DS18B20-{n + 1}" for n in range(len(ids))] if ids[1:] else ["DS18B20"]
    pairs = zip(names, ids, strict=True)
    return {name: {"Id": each, "Temperature": PROBES[each]} for name, each in pairs}


def probes(above="", stated=False):
    return {
        name: {"value": f"{above}DS18B20-{n + 1}.Temperature"} | ({"probe": each} if stated else {})
        for n, (name, each) in enumerate(zip(NAMES, PROBES, strict=True))
    }


def numbers(reading):
    return {name[2:]: value for name, value in reading.values.items() if not math.isnan(value)}


@pytest.mark.parametrize("stated", [False, True])
@in_event_loop
async def test_a_tasmota_probe_is_followed_by_its_id(broker, stated):
    device = broker.peer()
    address = {"preset": "tasmota", "device": "k", "push_only": True, "measures_every": "0s"}
    site = {"k": {"mqtt": address, "quantities": probes(stated=stated)}}
    scenes = [("0A01", "0C03"), ("0B02", "0C03"), ("0B02",), tuple(PROBES)]
    async with open_links(site, broker) as (_, events):
        for ids in scenes if stated else [tuple(PROBES), *scenes]:
            device.publish("tele/k/SENSOR", json.dumps(tasmota_status(*ids)))
            true = {n: PROBES[each] for n, each in zip(NAMES, PROBES, strict=True) if each in ids}
            assert numbers(await events.next()) == true


@in_event_loop
async def test_a_probe_is_followed_over_http_and_check_advises_stating_its_id():
    ids = list(PROBES)

    async def status(_):
        return web.json_response({"StatusSNS": tasmota_status(*ids)})

    application = web.Application()
    application.router.add_get("/cm", status)
    async with TestServer(application) as server:
        address = {"url": str(server.make_url("/cm"))}
        site = {"k": {"http": address, "quantities": probes("StatusSNS.")}}
        advised = (await checked(site))["k.freezer"]
        assert (advised.ok, 'probe = "0B02"' in advised.note) == (True, True)
        async with open_links(site) as (links, _):
            await links.read("k")
            ids.remove("0B02")
            reading = await links.read("k")
    assert numbers(reading) == {"fridge": 4, "room": 21}
    assert "the probe 0B02 is missing" in reading.sensor_hints["k.freezer"]


@pytest.mark.parametrize(
    ("keys", "hint"),
    [
        ({"preset": "ttn"}, 'application = "app1@ttn"'),
        ({"preset": "ttn", "downlink": {"port": 2, "hex": "01"}, "timeout": "20ms"}, "app1@ttn"),
        ({"preset": "ttn", "application": "app1@ttn"}, 'application = "app1"'),
        ({"preset": "chirpstack"}, "not the name"),
    ],
)
@in_event_loop
async def test_check_names_the_likely_cause_of_a_silent_lorawan_device(broker, keys, hint):
    address = {"application": "app1", "device": "d1", "value": "level"} | keys
    found = await checked({"tank": {"mqtt": address}}, broker, patience=0.5)
    assert hint in found["tank"].note
