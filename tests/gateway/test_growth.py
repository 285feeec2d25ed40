"""How the gateway's work grows with its sensors, counted in lines of Python that run."""

import asyncio
import sys

import pytest

from edgecore.firmware_sim.modbus import serve_tcp
from edgecore.gateway.reloading import reload_site
from edgecore.gateway.serving import Limits
from edgecore.gateway.serving.dispatcher import QueryDispatcher
from edgecore.gateway.serving.metrics import Metrics
from edgecore.gateway.view import Listing
from edgecore.links.events import LinkState
from edgecore.links.modbus.settings import ModbusAddress

from support.gateway import Rig, write_site
from support.links import in_event_loop, open_links

SIZES = (60, 360)


def lines_in(work):
    count = 0

    def trace(*_):
        nonlocal count
        count += 1
        return trace

    earlier = sys.gettrace()
    sys.settrace(trace)
    try:
        work()
    finally:
        sys.settrace(earlier)
    return count


def troubled_site(folder, size, **gateway):
    """Of every three sensors one is polled, one is behind a link that is down, and one pushes."""
    names = [f"s{n}" for n in range(size)]
    tables = {f"sensors.{name}": {"max_age": "1h", "unit": "W"} for name in names}
    tables |= {f"sensors.{name}": {"when_silent": 0} for name in names[2::3]}
    tables["clients.top"] = {"alert": {"on": 40, "off": 30}}
    rig = Rig(write_site(folder, names=names, tables=tables, **gateway), push_only=names[2::3])
    for name in names[1::3]:
        rig[name].problem = "no route to it"
    return rig


def growth(tmp_path, make_work, **gateway):
    rigs = [troubled_site(tmp_path / str(size), size, **gateway) for size in SIZES]
    lines_in(make_work(troubled_site(tmp_path / "first", 6, **gateway)))  # imports and caches
    small, large = (lines_in(make_work(rig)) for rig in rigs)
    return large / small


def play(rig, slots):
    for _ in range(slots):
        for device in rig.open_slot():
            rig[device].deliver()


@pytest.mark.parametrize("burst", [0, 4], ids=["in turn", "with a first round"])
def test_a_slot_with_an_alert_on_stale_sensors_loops_over_no_sensors(tmp_path, burst):
    def slots(rig):
        play(rig, 2)
        assert rig.gateway.answer("top").stale
        return lambda: play(rig, 2)

    assert growth(tmp_path, slots, burst=burst) < 1.1


def test_a_slot_on_links_asks_only_the_links_that_have_changed(tmp_path):
    def slots(rig):
        for device in rig.devices.values():
            device.problem = "no route to it"
        play(rig, 2)
        return lambda: play(rig, 2)

    assert growth(tmp_path, slots, polls_per_slot="auto") < 1.1


def scrape(rig):
    async def render():
        rig.gateway.time_left = lambda: 60.0
        async for _ in await Metrics(QueryDispatcher(rig.gateway, Limits())).render():
            pass

    asyncio.run(render())


def go_offline_and_reload(rig):
    for name in rig.devices:
        rig.gateway.receive(LinkState(name, False, "it has gone", offline=True))
    asyncio.run(reload_site(rig.gateway))


@pytest.mark.parametrize(
    "work",
    [
        lambda rig: Rig(rig.gateway.site.path),
        lambda rig: rig.gateway.status(),
        lambda rig: rig.gateway.status(Listing(sort="name")),
        lambda rig: rig.gateway.points().points(),
        scrape,
        go_offline_and_reload,
    ],
    ids=["start", "health", "page", "points", "metrics", "reload"],
)
def test_no_work_grows_faster_than_the_sensors(tmp_path, work):
    def after_a_slot(rig):
        play(rig, 1)
        return lambda: work(rig)

    assert growth(tmp_path, after_a_slot) < 1.05 * SIZES[1] / SIZES[0]


@in_event_loop
async def test_a_poll_on_a_bus_costs_its_other_devices_nothing():
    async def respond(_):
        return [7]

    async with serve_tcp(respond) as url:
        addresses = {f"s{n}": ModbusAddress(url=url, input_register=n) for n in range(50)}
        async with open_links(addresses) as (links, events):
            await links.wait_ready(30)
            before = len(events.states)
            for name in ("s1", "s2", "s3"):
                links[name].poll()
            for _ in range(3):
                await events.next()
            assert {state.device for state in events.states[before:]} <= {"s1", "s2", "s3"}
