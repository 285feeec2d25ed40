"""The set of links: protocols that register themselves, states, and changes while it runs."""

import asyncio
import json
import subprocess
import sys

import pytest

from edgecore.errors import InputError
from edgecore.firmware_sim.modbus import serve_tcp
from edgecore.links.events import LinkState
from edgecore.links.modbus.settings import ModbusAddress
from edgecore.links.mqtt.settings import MqttAddress
from edgecore.links.python.settings import PythonAddress

from support.links import devices_at, gist, in_event_loop, open_links, until, value_of

DIAL = """
from edgecore.links.protocols import Protocol
from edgecore.links.settings import Address

class DialAddress(Address, frozen=True, kw_only=True):
    start: float
    notch: int = 0

PROTOCOL = Protocol(DialAddress, f"{__name__}.link:DialLink", quantity_keys=("notch",))
"""
DIAL_LINK = """
import asyncio
from edgecore.links.link import Link, device_address
from edgecore.common.tables import Problem

class DialLink(Link):
    @classmethod
    def find_problems(cls, devices, folder):
        run_down = [each for each in devices if not device_address(each).start]
        return [Problem(each.place, "wind it up") for each in run_down]

    def start_poll(self):
        read = {sensor: sensor.measure(at.start + at.notch) for sensor, at in self.sensors.items()}
        asyncio.get_running_loop().call_soon(self.report_reading, read, self.context.clock(), True)
"""
DIALS = """
[sensors.one]
dial = { start = 1 }
[devices.panel]
dial = { start = 10 }
quantities = { left = { notch = 1 }, right = { notch = 2, scale = 2 } }
"""


def run_python(code, *arguments):
    return subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True)


def test_a_new_folder_is_a_new_protocol_with_its_settings_link_and_checks(tmp_path):
    (tmp_path / "dial").mkdir()
    (tmp_path / "dial/__init__.py").write_text(DIAL)
    (tmp_path / "dial/link.py").write_text(DIAL_LINK)

    def check(text):
        (tmp_path / "site.toml").write_text(text)
        code = (
            "import sys, edgecore.cli, edgecore.links as links;"
            "links.__path__ = [*links.__path__, sys.argv.pop()]; sys.exit(edgecore.cli.main())"
        )
        return run_python(code, "check", tmp_path / "site.toml", "--json", tmp_path)

    values = {each["name"]: each["value"] for each in json.loads(check(DIALS).stdout)["sensors"]}
    assert values == {"one": 1, "panel.left": 11, "panel.right": 24}
    errors = check(DIALS.replace("start = 10", "start = 0") + "[sensors.x]\ndial.strat = 1").stderr
    assert "devices.panel: wind it up" in errors
    assert "sensors.x.dial.strat: unknown key: did you mean `start`?" in errors


@pytest.mark.parametrize("load", ["site.load_site", "gateway.site_checks.load_runnable"])
def test_reading_a_site_loads_no_library_that_it_does_not_use(tmp_path, load):
    (tmp_path / "site.toml").write_text('[sensors.a]\npython.driver = "random:random"')
    code = (
        f"import sys, pathlib, edgecore.{load.rpartition('.')[0]};"
        f"edgecore.{load}(pathlib.Path(sys.argv[1])); print(*sys.modules)"
    )
    modules = set(run_python(code, tmp_path).stdout.split())
    assert "edgecore.links.modbus.settings" in modules
    assert not modules & {"paho", "pymodbus", "serial", "aiohttp", "bacpypes3"}


def register(url, number, **keys):
    return ModbusAddress(url=url, input_register=number, timeout="60s", **keys)


@in_event_loop
async def test_a_shared_bus_says_that_it_is_busy_only_when_asked_and_then_when_it_is_free():
    async def respond(request):
        return [7]

    async with serve_tcp(respond) as url:
        addresses = {"a": register(url, 0), "b": register(url, 1)}
        async with open_links(addresses) as (links, events):
            assert events.states[0] == LinkState("a", False, f"{url}: not connected yet")
            await links.wait_ready(30)
            events.states.clear()
            links["a"].poll()
            await events.next()
            links.report_busy()
            assert not events.states
            links["a"].poll()
            assert not events.states
            links.report_busy()
            await events.next()
            told = [(state.device, state.ready) for state in events.states]
    assert told == [("a", False), ("b", False), ("a", True), ("b", True)]


@in_event_loop
async def test_an_update_does_not_disturb_a_poll_on_the_same_bus():
    asked, released = asyncio.Event(), asyncio.Event()

    async def respond(request):
        asked.set()
        await released.wait()
        return [100 + request.address]

    async with serve_tcp(respond) as url:
        addresses = {name: register(url, n) for n, name in enumerate(["kept", "gone", "changed"])}
        async with open_links(addresses) as (links, events):
            for link in links.values():
                link.poll()
            await asked.wait()
            wire = links["kept"].bus.wire
            del addresses["gone"]
            await links.update(
                devices_at(addresses | {"changed": register(url, 8), "new": register(url, 9)})
            )
            released.set()
            assert gist(await events.next()) == ("changed", "lost")
            assert gist(await events.next()) == ("kept", 100, "polled")
            assert [await value_of(links, name) for name in links] == [100, 108, 109]
            assert links["new"].bus.wire is wire
            assert "gone" not in {events.get_nowait().device for _ in range(events.qsize())}
            await links.update([])
            await until(lambda: wire.closed_because)


@in_event_loop
async def test_an_update_moves_subscriptions_and_a_bad_one_changes_nothing(broker):
    device = broker.peer("ask")
    polled = {
        name: MqttAddress(request="ask", reply="tell", value=name, timeout="60s") for name in "ab"
    }
    async with open_links({"p": MqttAddress(topic="old"), **polled}, broker) as (links, events):
        with pytest.raises(InputError, match="cannot load"):
            await links.update(devices_at({"x": PythonAddress(driver="absent.py:f")}))
        links["b"].poll()
        await links.update(devices_at({"p": MqttAddress(topic="new"), "b": polled["b"]}))
        await links["p"].context.mqtt.wait_connected()
        for topic, payload in {"old": "1", "new": "2", "tell": '{"a": 3, "b": 4}'}.items():
            device.publish(topic, payload)
        seen = [gist(await events.next()) for _ in range(2)]
        assert seen == [("p", 2, "unasked"), ("b", 4, "polled")]
