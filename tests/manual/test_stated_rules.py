"""Defaults, limits and small rules that the manual states, and that no other test holds."""

import asyncio
import re
import struct
from pathlib import Path

import pytest
from aiohttp import web

from edgecore import InputError
from edgecore.common.natures import nature_of_unit
from edgecore.gateway.serving.topics import Topics
from edgecore.links.credentials import read_secret
from edgecore.links.modbus.group import whole_plan
from edgecore.links.modbus.relay import default_timeout
from edgecore.links.modbus.settings import ModbusAddress
from edgecore.links.mqtt.presets import route_to
from edgecore.links.mqtt.settings import MqttAddress
from edgecore.links.rests import Rests
from edgecore.site import load_site
from edgecore.site.templates.repeats import repeat_items

from support.gateway import Rig, on_sighup, site_from_text, write_site
from support.http_devices import at, serving
from support.links import in_event_loop, open_links, until, value_of
from support.proxy import Device, proxied
from support.serving import Served

DOCS = Path(__file__).parents[2] / "docs"
ABSENT = "rtu:///dev/absent"  # for sites that are only read


def table_row(page, first_cell):
    """The words in backticks, in each of its other cells."""
    text = (DOCS / page).read_text("utf-8")
    (row,) = re.findall(rf"^\| {re.escape(first_cell)}[^|]*\|(.*)\|$", text, re.MULTILINE)
    return [re.findall("`([^`]+)`", cell) for cell in row.split("|")]


def test_the_units_that_are_listed_imply_their_nature():
    for word in table_row("site-file.md", '`"counter"`')[-1]:
        assert nature_of_unit(f"kWh {word}") == "counter"
    assert set(map(nature_of_unit, table_row("site-file.md", '`"state"`')[-1])) == {"state"}


def test_the_shipped_template_has_the_quantities_that_are_listed(tmp_path):
    text = f'[devices.m]\ntemplate = "sdm120"\nmodbus = {{ url = "{ABSENT}" }}'
    names = {f"m.{each}" for each in table_row("site-file.md", "`sdm120`")[-1]}
    assert site_from_text(tmp_path, text).all_sensors.keys() == names


def test_a_range_keeps_its_zeros():
    assert list(map(str, repeat_items("08-10"))) == ["08", "09", "10"]


def test_a_chain_of_eight_templates_is_the_longest(tmp_path):
    def chain(length):
        lines = [f'[templates.t{n}]\ntemplate = "t{n - 1}"' for n in range(2, length + 1)]
        first = "[templates.t1]\nquantities.x = { coil = 0 }"
        device = f'[devices.d]\ntemplate = "t{length}"\nmodbus = {{ url = "{ABSENT}" }}'
        return site_from_text(tmp_path, "\n".join([first, *lines, device]))

    assert list(chain(8).all_sensors) == ["d.x"]
    with pytest.raises(InputError, match="8"):
        chain(9)


def test_repeated_devices_may_come_to_16_mb(tmp_path):
    text = f'[devices."d{{n}}"]\nrepeat = "1-200"\nquantities.x.unit = "{"x" * 100_000}"'
    with pytest.raises(InputError, match="16 MB"):
        site_from_text(tmp_path, text)


def test_a_period_may_have_a_trillion_slots(tmp_path):
    def site(period):
        tables = {"clients.top": {"query": f"max every {period}"}}
        return load_site(write_site(tmp_path, tables=tables)).scenario()

    assert site(10**12).clients[0].timing.period == 10**12
    with pytest.raises(InputError):
        site(10**12 + 1)


def test_a_secrets_path_may_hold_a_variable(tmp_path, monkeypatch):
    (tmp_path / "key").write_text("secret\n")
    monkeypatch.setenv("KEYS", str(tmp_path))
    assert read_secret("password", None, "$KEYS/key", Path("elsewhere")) == "secret"


def test_zigbee_takes_a_tenth_of_its_link_and_the_smallest_share_holds(tmp_path):
    tables = {
        "mqtt": {"url": "mqtt://127.0.0.1:1883"},
        "sensors.z": {"mqtt": {"preset": "zigbee2mqtt", "device": "z", "value": "power"}},
        "sensors.m": {"modbus": {"url": ABSENT, "coil": 0}},
        "sensors.n": {"modbus": {"url": ABSENT, "unit": 2, "coil": 0, "link_share": 0.5}},
    }
    site = load_site(write_site(tmp_path, names="a", tables=tables, polls_per_slot="auto"))
    assert sorted(site.scenario().deployment.pools.link_shares.values()) == [0.1, 0.5, 1]


@pytest.mark.parametrize("preset", ["tasmota", "shelly", "zigbee2mqtt", "esphome"])
def test_availability_can_be_turned_off(preset):
    keys = {"preset": preset, "device": "d", "value": "v"}
    assert route_to(MqttAddress(**keys)).availability
    assert route_to(MqttAddress(**keys, availability=False)).availability is None


@pytest.mark.parametrize(
    ("table", "second", "requests"),
    [("input_register", 33, 1), ("input_register", 34, 2), ("coil", 513, 1), ("coil", 514, 2)],
)
def test_a_request_bridges_32_registers_or_16_times_as_many_coils(table, second, requests):
    addresses = [ModbusAddress(url=ABSENT, **{table: each}) for each in (0, second)]
    assert len(whole_plan(addresses).spans) == requests


@pytest.mark.parametrize(("slot", "seconds"), [(0.01, 1), (3, 3), (60, 5)])
@in_event_loop
async def test_an_http_timeout_follows_the_slot(slot, seconds):
    async def respond(_):
        return web.Response(text="5")

    async with serving(respond) as url, open_links({"a": {"http": {"url": url}}}, slot=slot) as up:
        assert up[0]["a"].patience == seconds


@in_event_loop
async def test_a_server_gets_two_connections_and_none_through_a_proxy(monkeypatch):
    waiting, most, release = set(), [], asyncio.Event()

    async def respond(request):
        waiting.add(request.path)
        most.append(len(waiting))
        await release.wait()
        waiting.remove(request.path)
        return web.Response(text="5")

    async def as_proxy(_):
        return web.Response(text="6")

    async with serving(respond) as url, serving(as_proxy) as proxy:
        monkeypatch.setenv("http_proxy", proxy)
        monkeypatch.setenv("no_proxy", "")
        async with open_links({name: at(f"{url}/{name}") for name in "abcde"}) as (links, _):
            values = asyncio.gather(*(value_of(links, name) for name in "abcde"))
            await until(lambda: len(waiting) >= 2 or values.done())
            release.set()
            assert (await values, max(most)) == ([5] * 5, 2)


@in_event_loop
async def test_a_rest_of_no_stated_length_doubles_up_to_ten_minutes():
    lengths = []

    class Noted(Rests):
        def begin(self, host, seconds):
            lengths.append(seconds)

    async def refuse(_):
        return web.Response(status=429)

    async with serving(refuse) as url, open_links({"a": at(url)}, rests=Noted(None)) as (links, _):
        for _ in range(12):
            await links.read("a")
    assert lengths == [*(2**n for n in range(10)), 600, 600]


def test_a_reply_topic_may_have_200_characters():
    topics, longest = Topics("edgecore"), "edgecore/replies/".ljust(200, "x")
    assert topics.may_reply_to(longest)
    assert not topics.may_reply_to(f"{longest}x")


def test_the_proxy_waits_two_seconds_or_one_on_a_serial_port():
    urls = ("tcp://device", "rtu+tcp://device:1", ABSENT)
    assert [default_timeout(ModbusAddress(url=url, coil=0)) for url in urls] == [2, 2, 1]


@in_event_loop
async def test_the_proxy_lets_32_writes_wait():
    async with proxied(device := Device(), writes=True) as (proxy, client):
        release = device.hold()
        first = asyncio.create_task(proxy.answer("host", 1, struct.pack(">BHH", 3, 100, 1)))
        await until(lambda: device.held)
        writes = [struct.pack(">BHH", 6, 1, value) for value in range(32)]
        waiting = asyncio.gather(*(proxy.answer("host", 1, pdu) for pdu in writes))
        assert await client.write(1, 99) == 6
        release.set()
        await first
        assert await waiting == writes


@pytest.mark.parametrize(
    ("table", "keys", "change"),
    [
        ("proxies.p", {"url": ABSENT}, {"writes": True}),
        ("outputs.influxdb", {"url": "http://database", "database": "a"}, {"database": "b"}),
    ],
)
def test_a_changed_proxy_or_output_waits_for_a_restart(tmp_path, table, keys, change):
    rig = Rig(write_site(tmp_path, tables={table: keys}))
    on_sighup(rig, write_site(tmp_path, tables={table: keys | change}))
    assert f"[{table.partition('.')[0]}] need a restart" in rig.warnings


def test_check_lists_a_hundred_errors(cli, tmp_path):
    tables = {f"sensors.s{n}": {"modbus": {"url": ABSENT, "coil": -1}} for n in range(150)}
    outcome = cli("check", write_site(tmp_path, names=(), tables=tables), "--offline")
    assert (outcome.status, outcome.err.count("out of range")) == (2, 100)


@in_event_loop
async def test_check_sends_nothing_to_a_quota_that_is_used_up(cli, tmp_path):
    asked = []

    async def respond(request):
        asked.append(request.path)
        return web.Response(text="5")

    async with serving(respond) as url:
        tables = {"quotas.q": {"requests": 9, "per": "1d"}, "sensors.s": at(url, quota="q")}
        site = write_site(tmp_path, names=(), tables=tables)
        assert (await asyncio.to_thread(cli, "check", site)).status == 0
        assert not (tmp_path / "state").exists()
        (tmp_path / "state").mkdir()
        (tmp_path / "state/ledger.json").write_text("damaged, so it counts as used up")
        assert "is used up" in (await asyncio.to_thread(cli, "check", site)).out
    assert asked == ["/"]


def test_ask_does_not_pad_an_exact_reading(cli, tmp_path):
    rig = Rig(write_site(tmp_path, names="a"))
    rig["a"].value = 22.6
    rig.run()
    with Served(rig.gateway) as served:
        assert cli("ask", "max", "--url", served.url).out.startswith("22.6 (22.6 to 22.6)\n")
