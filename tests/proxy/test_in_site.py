"""`[proxies.NAME]`, on a bus with a site's own devices."""

import asyncio
import contextlib

import pytest

from edgecore.errors import InputError
from edgecore.gateway.loop import Gateway
from edgecore.gateway.reloading import reload_site
from edgecore.gateway.service import running
from edgecore.gateway.site_checks import load_runnable
from edgecore.proxy.in_site import site_proxies

from support.broker import free_port
from support.gateway import write_site
from support.links import in_event_loop, until
from support.proxy import Client, Device, command, in_background

URL = "rtu:///dev/absent"  # for files that are only read


def site_with(folder, url, meter=None, tables=None, **keys):
    address = {"url": url, "holding_register": 3, "timeout": "60s"} | (meter or {})
    proxy = {"url": url, "listen": "127.0.0.1:0", "timeout": "60s", "writes": True} | keys
    own = {"sensors.meter": {"modbus": address}, "proxies.dongle": proxy}
    return write_site(folder, names=["a"], slot="20ms", tables=own | (tables or {}))


@contextlib.asynccontextmanager
async def live(path):
    gateway = Gateway(*load_runnable(path))
    async with running(gateway), site_proxies(gateway), in_background(gateway.run()):
        yield gateway


def polls_of(device):
    return [seen.reply[-1] for seen in device.seen if (seen.function, seen.first) == (3, 3)]


@in_event_loop
async def test_run_serves_a_proxy_on_the_one_connection_and_keeps_its_state(tmp_path):
    async with (
        (device := Device()).at("tcp") as url,
        command("run", site_with(tmp_path, url)) as (port, _, _),
        Client(port) as client,
    ):
        assert await client.write(3, 42) is None
        await until(lambda: 42 in polls_of(device))
        assert await client.read(2, 2) == await client.read(2, 2) == [0, 42]
    assert device.connections == 1
    assert '"first":2' in (tmp_path / "state/proxies/dongle/blocks.json").read_text()


@in_event_loop
async def test_clients_that_keep_the_bus_full_do_not_shut_out_the_sites_polls(tmp_path):
    device, port = Device(), free_port()
    device.fate = lambda _: asyncio.sleep(0.005, "reply")

    async def keep_reading():
        async with Client(port) as client:
            while True:
                assert await client.read(100) == [0]

    async with (
        device.at("rtu") as url,
        live(site_with(tmp_path, url, listen=str(port), never_read_ahead=["100"])),
        in_background(*(keep_reading() for _ in range(3))),
    ):
        await until(lambda: sum(seen.first == 100 for seen in device.seen) > 3)
        device.seen.clear()
        await until(lambda: len(polls_of(device)) >= 3)
        assert 100 in [seen.first for seen in device.seen]


@in_event_loop
async def test_the_bus_outlasts_a_reload_that_takes_its_last_device(tmp_path):
    port = free_port()
    async with (
        (device := Device()).at("rtu+tcp") as url,
        live(site_with(tmp_path, url, listen=str(port))) as gateway,
        Client(port) as client,
    ):
        site_with(tmp_path, url, {"baud": 19_200}, listen=str(port), baud=19_200)
        await reload_site(gateway)
        assert "A change to a proxy needs a restart" in "".join(gateway.status().warnings)
        write_site(tmp_path, names=["a"], slot="20ms")
        await reload_site(gateway)
        assert "meter" not in gateway.links
        assert "[proxies] need a restart" in "".join(gateway.status().warnings)
        assert await client.read(7, function=3) == [0]
    assert device.connections == 1


@in_event_loop
async def test_a_proxy_may_have_a_bus_of_its_own_and_a_taken_port_names_it(tmp_path):
    port = free_port()
    async with (device := Device()).at("tcp") as url:
        tables = {"proxies.dongle": {"url": url, "listen": str(port), "timeout": "60s"}}
        path = write_site(tmp_path, names=["a"], tables=tables)
        async with live(path), Client(port) as client:
            assert [await client.read(7), await client.write(7, 1)] == [[0], 1]
            other = write_site(tmp_path / "other", names=["a"], tables=tables)
            with pytest.raises(InputError, match=r"proxies\.dongle: `listen`: cannot listen on"):
                await live(other).__aenter__()
    assert len(device.seen) == 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"url": None}, "proxies.dongle: add the key `url`"),
        ({"write": True}, "proxies.dongle.write: unknown key: did you mean `writes`?"),
        ({"listen": "here"}, "proxies.dongle: `listen`: 'here' is not an address"),
        ({"allow": []}, "`allow` is empty"),
        ({"never_read_ahead": ["coil:9-1"]}, "`never_read_ahead`: 'coil:9-1'"),
        ({"baud": 19_200}, "proxies.dongle: it shares a bus with 'meter'"),
        ({"url": "ascii:///dev/absent"}, "it shares a bus with 'meter'"),
        ({"tables": {"proxies.two": {"url": URL}}}, "the proxy 'dongle' has this `url` too"),
        (
            {"listen": "5020", "tables": {"proxies.two": {"url": URL + "2"}}},
            "proxies.two: the proxy 'dongle' is on port 5020 too",
        ),
        ({"tables": {'proxies."../x"': {"url": URL + "2"}}}, "name it with up to 50 letters"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(tmp_path, keys, message):
    tables = keys.get("tables") or {"proxies.dongle": {"url": URL} | keys}
    listen = keys.get("listen", "0")
    with pytest.raises(InputError) as refusal:
        load_runnable(site_with(tmp_path, URL, tables=tables, listen=listen))
    assert message in str(refusal.value)


def test_a_site_of_proxies_alone_is_pointed_to_the_command(tmp_path):
    with pytest.raises(InputError, match="run `edgecore proxy`"):
        load_runnable(write_site(tmp_path, names=[], tables={"proxies.dongle": {"url": URL}}))


@in_event_loop
async def test_the_proxys_requests_do_not_count_against_a_quota(tmp_path):
    port, tables = free_port(), {"quotas.few": {"requests": 3, "per": "1d"}}
    async with (device := Device()).at("tcp") as url:
        site = site_with(tmp_path, url, {"quota": "few"}, tables, listen=str(port))
        async with live(site) as gateway, Client(port) as client:
            assert [await client.read(first) for first in range(100, 110)] == [[0]] * 10
            await until(lambda: polls_of(device))
            assert gateway.status().quotas[0].spent <= 3
