"""`when_silent` over each protocol: a real device on loopback goes away at dusk, and comes back."""

import asyncio
import errno
import json
import socket
from contextlib import asynccontextmanager

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer
from bacpypes3.local.analog import AnalogInputObject
from pymodbus.constants import ExcCodes

from edgecore.firmware_sim.bacnet import serve_objects
from edgecore.firmware_sim.modbus import serve_rtu, serve_tcp
from edgecore.gateway.loop import Gateway
from edgecore.gateway.service import running
from edgecore.gateway.site_checks import load_runnable
from edgecore.links.retry import Retry, is_no_answer

from support.broker import free_port
from support.gateway import write_site
from support.links import checked, in_event_loop, until

POWER = 1511
DRIVER = """
import socket

class Inverter:
    def __init__(self, port):
        self.address = ("127.0.0.1", port)
        self.read()

    def read(self):
        socket.create_connection(self.address).close()
        return 1511
"""


async def by_day(_):
    return [POWER]


@asynccontextmanager
async def serve_http(port):
    async def page(_):
        return web.json_response({"power": POWER})

    app = web.Application()
    app.router.add_get("/", page)
    async with TestServer(app, host="127.0.0.1", port=port):
        yield


def serve_bacnet(port):
    power = AnalogInputObject(
        objectIdentifier=("analog-input", 1), objectName="power", presentValue=float(POWER)
    )
    return serve_objects([power], port)


def inverter(kind, port):
    """Its address, and a function that switches it on."""
    place = f"127.0.0.1:{port}"
    return {
        "modbus": (
            {"modbus": {"url": f"tcp://{place}", "input_register": 0}},
            lambda: serve_tcp(by_day, port),
        ),
        "rtu over tcp": (
            {"modbus": {"url": f"rtu+tcp://{place}", "input_register": 0}},
            lambda: serve_tcp(by_day, port, rtu=True),
        ),
        "http": ({"http": {"url": f"http://{place}/", "value": "power"}}, lambda: serve_http(port)),
        "bacnet": (
            {"bacnet": {"url": f"udp://{place}", "object": "analog-input:1"}},
            lambda: serve_bacnet(port),
        ),
        "python": (
            {"python": {"driver": "inverter.py:Inverter", "options": {"port": port}}},
            lambda: serve_tcp(by_day, port),
        ),
    }[kind]


KINDS = ("modbus", "rtu over tcp", "http", "bacnet", "python")


def site_with(folder, sensor, **tables):
    tables |= {"sensors.roof": {"python": None, **sensor}, "clients.top": {"query": "sum every 1"}}
    path = write_site(folder, names="", tables=tables, slot="20ms")
    (folder / "inverter.py").write_text(DRIVER)
    return path


@asynccontextmanager
async def live(path):
    gateway = Gateway(*load_runnable(path))
    async with running(gateway, persist=False):
        slots = asyncio.create_task(gateway.run())
        await until(lambda: gateway.has_run)
        yield gateway
        gateway.stop()
        await slots


async def until_it_shows(gateway, power):
    def shows():
        answer, is_well = gateway.answer("top"), not gateway.status().warnings
        return answer.value == pytest.approx(power, abs=1) and not answer.stale and is_well

    await until(shows)


@pytest.mark.parametrize("kind", KINDS)
@in_event_loop
async def test_from_a_start_at_night_through_a_day_to_the_next_night(tmp_path, kind):
    address, switch_on = inverter(kind, free_port())
    async with live(site_with(tmp_path, address | {"when_silent": 0})) as gateway:
        await until_it_shows(gateway, 0)
        async with switch_on():
            await until_it_shows(gateway, POWER)
        await until_it_shows(gateway, 0)


@in_event_loop
async def test_without_the_key_a_device_that_has_gone_is_stale(tmp_path):
    address, switch_on = inverter("modbus", free_port())
    async with live(site_with(tmp_path, address)) as gateway:
        async with switch_on():
            await until_it_shows(gateway, POWER)
        await until(lambda: gateway._sensors.offline)
        assert gateway.answer("top").value == pytest.approx(POWER, rel=0.01)
        assert gateway.answer("top").stale
        assert "cannot connect" in gateway.status().warnings[0]


@pytest.mark.parametrize("serve", [serve_tcp, serve_rtu])
@pytest.mark.parametrize("at_night", [None, ExcCodes.GATEWAY_NO_RESPONSE], ids=["mute", "11"])
@in_event_loop
async def test_an_inverter_sleeps_behind_an_adapter_that_stays_up(tmp_path, serve, at_night):
    reply = [POWER]

    async def respond(_):
        return reply

    async with serve(respond) as url:
        sensor = {"modbus": {"url": url, "input_register": 0}, "when_silent": 0}
        async with live(site_with(tmp_path, sensor)) as gateway:
            await until_it_shows(gateway, POWER)
            reply = at_night
            await until_it_shows(gateway, 0)
            troubles, lost = [], gateway.status().sensors[0].counts.lost
            stop = gateway.listen(lambda _: troubles.extend(gateway.status().warnings))
            # Enough for the connection to be made anew, as no unit answers.
            await until(lambda: gateway.status().sensors[0].counts.lost > lost + 12)
            stop()
            assert troubles == []
            reply = [POWER]
            await until_it_shows(gateway, POWER)


@in_event_loop
async def test_a_serial_port_that_is_missing_says_nothing_of_the_device(tmp_path, monkeypatch):
    monkeypatch.setattr("edgecore.links.retry.GONE_AFTER", 0)
    sensor = {"modbus": {"url": f"rtu://{tmp_path}/tty", "input_register": 0}, "when_silent": 0}
    async with live(site_with(tmp_path, sensor)) as gateway:
        await until(lambda: "cannot connect" in " ".join(gateway.status().warnings))
        assert gateway.answer("top").value is None


@in_event_loop
async def test_a_device_with_no_last_will_stops_pushing(tmp_path, broker):
    sensor = {"mqtt": {"topic": "roof"}, "when_silent": 0, "stale_after": "300ms"}
    device = broker.peer()

    async def push():
        for turn in range(10**6):
            device.publish("roof", str(POWER + turn % 5 / 10))
            await asyncio.sleep(0.02)

    async with live(site_with(tmp_path, sensor, mqtt={"url": broker.url})) as gateway:
        for _ in range(2):
            await until_it_shows(gateway, 0)
            day = asyncio.create_task(push())
            await until_it_shows(gateway, POWER)
            day.cancel()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("keys", [{}, {"when_silent": 0}], ids=["without", "with"])
def test_check_at_night_suggests_the_key_and_passes_with_it(tmp_path, cli, kind, keys):
    path = site_with(tmp_path, inverter(kind, free_port())[0] | keys)
    (found,) = json.loads(cli("check", path, "--json", "--wait", "1s").out)["sensors"]
    assert (found["ok"], "`when_silent = 0`" in found["note"]) == (bool(keys), not keys)
    assert "refused" in found["note"] or "Connect call failed" in found["note"]


@pytest.mark.parametrize(
    ("reply", "is_ok"),
    [
        (None, True),
        (ExcCodes.GATEWAY_NO_RESPONSE, True),
        ([0xFFFF], True),
        (ExcCodes.ILLEGAL_ADDRESS, False),
    ],
)
@in_event_loop
async def test_check_tells_a_sleeping_unit_from_a_wrong_register(reply, is_ok):
    async def respond(_):
        return reply

    async with serve_tcp(respond) as url:
        address = {"url": url, "input_register": 0, "type": "uint16"}
        sensor = {"modbus": address, "invalid": [0xFFFF], "when_silent": 0}
        assert (await checked({"roof": sensor}, patience=1))["roof"].ok == is_ok


@in_event_loop
async def test_check_takes_a_wrong_path_for_no_silence():
    async with serve_http(port := free_port()):
        sensor = {"http": {"url": f"http://127.0.0.1:{port}/wrong"}, "when_silent": 0}
        assert not (await checked({"roof": sensor}))["roof"].ok


@pytest.mark.parametrize(
    ("error", "verdict"),
    [
        (TimeoutError(), True),
        (OSError(errno.EHOSTUNREACH, ""), True),
        (socket.gaierror(socket.EAI_NONAME, ""), True),
        (socket.gaierror(socket.EAI_AGAIN, ""), False),
        (OSError(errno.ENETUNREACH, ""), False),
        (OSError(errno.EMFILE, ""), False),
        (TypeError(), False),
    ],
)
def test_a_fault_at_the_gateways_end_is_no_silence(error, verdict):
    wrapped = RuntimeError("as a driver's library raises it")
    wrapped.__cause__ = error
    assert is_no_answer(error) == is_no_answer(wrapped) == verdict


def test_a_moments_refusal_is_no_silence(monkeypatch):
    now = 0.0
    monkeypatch.setattr("edgecore.links.retry.time.monotonic", lambda: now)
    retry, verdicts = Retry("dongle", lambda: None), []
    for start in (0.0, 100.0):
        for delay in (0.0, 0.5, 1.5):
            now = start + delay
            retry.note_failure("refused", unanswered=True)
            verdicts.append(retry.has_gone)
        retry.succeeded()
    assert verdicts == [False, False, True] * 2
