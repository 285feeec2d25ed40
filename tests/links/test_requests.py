"""Asking a link for some of its device's requests."""

import asyncio
import itertools
import random
from collections import Counter
from functools import partial

import pytest
from aiohttp import web
from pymodbus.constants import ExcCodes

from edgecore.firmware_sim.modbus import serve_rtu, serve_tcp
from edgecore.links.events import Loss, Reading
from edgecore.links.link_set import requests_of

from support.http_devices import at, serving
from support.links import devices_at, in_event_loop, open_links, until
from support.modbus_units import device, unit_with

REGISTERS = {n: 1000 + n for n in range(400)}
serve_line = partial(serve_tcp, rtu=True)


async def outcomes(events, link, requests):
    link.poll(requests)
    return [await events.next() for _ in requests]


def is_right(link, reading):
    names = link.requests[reading.request].sensors
    return reading.values == {name: 1000 + int(name.rpartition("r")[2]) for name in names}


@pytest.mark.parametrize("serve", [serve_rtu, serve_line])
@in_event_loop
async def test_the_fast_registers_of_an_inverter_are_read_by_themselves(serve):
    sent = []
    async with (
        serve(unit_with(REGISTERS, sent)) as url,
        open_links({"d": device(url, range(200))}) as (links, events),
    ):
        link = links["d"]
        link.poll([6, 1, 6])
        link.poll([1])
        assert (link.pending, link.ready, link.takes_requests) == ([6, 1], False, True)
        readings = [await events.next() for _ in range(2)]
        assert [(each.request, is_right(link, each)) for each in readings] == [(6, True), (1, True)]
        assert all(each.polled and each.seconds > 0 for each in readings)
        link.poll()
        whole = await events.next()
        assert (whole.request, len(whole.values), events.empty()) == (None, 200, True)
        with pytest.raises(ValueError, match="no request 8"):
            link.poll([0, 8])
        assert not link.polling
    assert sent == [(150, 25), (25, 25), (0, 125), (125, 75)]


@in_event_loop
async def test_queued_neighbours_share_a_request_within_the_limit_and_its_time():
    sent = []
    async with serve_line(unit_with(REGISTERS, sent)) as url:
        tables = {"d": device(url, range(200), most_registers=80), "e": device(url, [100], unit=2)}
        async with open_links(tables) as (links, events):
            links["d"].poll([1])
            links["e"].poll([0])
            links["d"].poll([3, 0, 2, 6])
            readings = [await events.next() for _ in range(6)]
            assert all(is_right(links[each.device], each) for each in readings)
    assert sent == [(0, 75), (100, 1), (75, 25), (150, 25)]
    assert [each.request for each in readings] == [1, 0, 2, 0, 3, 6]
    assert len({(each.measured_at, each.seconds) for each in readings[:3]}) == 1


@in_event_loop
async def test_a_request_is_dated_when_it_goes_on_the_wire():
    now, answer = 0.0, unit_with(REGISTERS)

    async def respond(request):
        nonlocal now
        now += 10
        return await answer(request)

    async with (
        serve_tcp(respond) as url,
        open_links({"d": device(url, [0, 150, 300])}, clock=lambda: now) as (links, events),
    ):
        readings = await outcomes(events, links["d"], [0, 1, 2])
    assert [each.measured_at for each in readings] == [0, 10, 20]


@in_event_loop
async def test_a_join_that_is_refused_loses_nothing_and_is_not_tried_again():
    sent = []
    async with (
        serve_line(unit_with(REGISTERS, sent, longest=30)) as url,
        open_links({"d": device(url, range(50))}) as (links, events),
    ):
        for _ in range(2):
            assert all(
                is_right(links["d"], each) for each in await outcomes(events, links["d"], [0, 1])
            )
    assert sent == [(0, 50), *[(0, 25), (25, 25)] * 2]


@in_event_loop
async def test_a_join_that_is_ignored_twice_is_not_tried_again():
    sent, present = [], [*range(20), *range(22, 42)]
    async with serve_line(unit_with({n: 1000 + n for n in present}, sent, None)) as url:
        table = device(url, present, timeout="200ms", quiet_time="1ms")
        async with open_links({"d": table}) as (links, events):
            kinds = [type((await outcomes(events, links["d"], [0, 1]))[1]) for _ in range(5)]
    assert kinds == [Loss, Reading, Loss, Reading, Reading]
    assert sent.count((0, 42)) == 2


@pytest.mark.parametrize("silence", [None, ExcCodes.GATEWAY_NO_RESPONSE])
@pytest.mark.parametrize("serve", [serve_tcp, serve_line])
@in_event_loop
async def test_a_silent_unit_costs_one_timeout_and_holds_up_no_other(serve, silence):
    units, answer = [], unit_with(REGISTERS)

    async def respond(request):
        units.append(request.dev_id)
        return await answer(request) if request.dev_id == 2 else silence

    async with serve(respond) as url:
        keys = {"timeout": "60s" if silence else "50ms", "quiet_time": "1ms"}
        tables = {
            "dead": device(url, [0, 2, 150, 152, 300], **keys),
            "twin": device(url, [7], **keys),
            "live": device(url, [0], unit=2),
        }
        async with open_links(tables) as (links, events):
            for _ in range(3):
                for name, requests in ("dead", [0]), ("live", [0]), ("twin", [0]), ("dead", [1, 2]):
                    links[name].poll(requests)
                *losses, reading = [await events.next() for _ in range(5)]
                assert sorted((each.device, each.request, each.unanswered) for each in losses) == [
                    *(("dead", n, True) for n in range(3)),
                    ("twin", 0, True),
                ]
                assert [bool(each.seconds) for each in losses] == [True, False, False, False]
                assert reading.values == {"live.r0": 1000}
    assert units == [1, 2] * 3


@in_event_loop
async def test_a_request_that_is_always_ignored_starves_no_other_and_a_gap_is_found_out():
    present = {n: 1000 + n for n in (150, 300, 302)}
    async with (
        serve_tcp(unit_with(present, otherwise=None)) as url,
        open_links({"d": device(url, [0, *present], timeout="200ms")}) as (links, events),
    ):
        for _ in range(4):
            last = await outcomes(events, links["d"], [0, 1, 2])
        assert [(each.request, type(each)) for each in last] == [
            (1, Reading),
            (2, Reading),
            (0, Loss),
        ]
        assert all(is_right(links["d"], each) for each in last[:2])


@pytest.mark.parametrize("serve", [serve_tcp, serve_line])
@in_event_loop
async def test_on_a_bad_line_each_request_ends_once_and_no_value_is_wrong(serve):
    faults, choices, answer = random.Random(1), random.Random(2), unit_with(REGISTERS, longest=100)
    out, read = Counter(), 0

    async def respond(request):
        fault = faults.random()
        if fault < 0.04:
            await asyncio.sleep(0.03)
        return (
            None if fault > 0.96 else ExcCodes.DEVICE_BUSY if fault > 0.9 else await answer(request)
        )

    async with serve(respond) as url:
        keys = {"timeout": "20ms", "quiet_time": "1ms"}
        tables = {
            name: device(url, range(0, 400, 3), unit=1 + (name == "c"), **keys) for name in "abc"
        }
        async with open_links(tables) as (links, events):
            for turn in itertools.count():
                link = links[choices.choice("abc")]
                if turn < 100:
                    asked = choices.sample(range(len(link.requests)), 3)
                    out.update((link.name, n) for n in asked if n not in link.pending)
                    link.poll(asked)
                elif not out.total():
                    break
                if isinstance(event := await events.next(), Reading | Loss):
                    out[event.device, event.request] -= 1
                    assert min(out.values()) >= 0
                for name, value in event.values.items() if isinstance(event, Reading) else ():
                    assert name in event.sensor_hints or value == REGISTERS[int(name[3:])]
                    read += name not in event.sensor_hints
            assert not any(link.polling for link in links.values())
    assert read


@in_event_loop
async def test_a_named_group_is_one_request_and_its_other_devices_ride_along():
    sent = []
    async with serve_line(unit_with(REGISTERS, sent)) as url:
        tables = {"a": device(url, [0, 90], group="g"), "b": device(url, [50], group="g")}
        async with open_links(tables) as (links, events):
            links["a"].poll([0])
            own, other = await events.next(), await events.next()
            assert is_right(links["a"], own)
    assert (other.request, other.polled, other.seconds, sent) == (None, False, 0, [(0, 91)])


@pytest.mark.parametrize("cause", ["the connection is lost", "the address changes"])
@in_event_loop
async def test_every_request_that_is_out_ends_when(cause):
    sent = []
    server = serve_tcp(unit_with({}, sent, otherwise=None))
    url = await server.__aenter__()
    async with open_links({"d": device(url, [0, 150, 300])}) as (links, events):
        links["d"].poll([0, 1, 2])
        await until(lambda: sent)
        if cause == "the address changes":
            await links.update(devices_at({"d": device(url, [1])}))
        await server.__aexit__(None, None, None)
        losses = [await events.next() for _ in range(3)]
        assert [(type(each), each.request) for each in losses] == [(Loss, n) for n in range(3)]
        assert not links["d"].polling
        await until(lambda: links["d"].problem or links["d"].ready)


@in_event_loop
async def test_a_whole_poll_and_a_request_each_get_their_own_reading(tmp_path):
    (tmp_path / "driver.py").write_text("def read():\n    return 5\n")

    async def respond(_):
        return web.Response(text="5")

    async with serving(respond) as page, serve_tcp(unit_with({0: 5})) as unit:
        tables = {
            "http": at(f"{page}/secret?key=secret"),
            "python": {"python": {"driver": "driver.py:read", "bus": "w1"}},
            "modbus": device(unit, [0]),
            "group": device(unit, [0], group="g"),
        }
        async with open_links(tables, folder=tmp_path) as (links, events):
            assert [link.requests[0].link for link in links.values()] == [
                page,
                "bus w1",
                unit,
                unit,
            ]
            for link in links.values():
                link.poll([0])
                link.poll()
                readings = [await events.next() for _ in range(2)]
                assert [(r.request, *r.values.values()) for r in readings] == [(0, 5), (None, 5)]


@in_event_loop
async def test_an_http_request_that_waits_for_a_connection_is_dated_when_it_gets_one():
    now, gate, arrived = 0.0, asyncio.Event(), itertools.count(1)

    async def respond(_):
        nonlocal now
        if next(arrived) == 2:
            now = 10.0
            gate.set()
        await gate.wait()
        return web.Response(text="5")

    async with (
        serving(respond) as url,
        open_links(dict.fromkeys("abc", at(url)), clock=lambda: now) as (links, events),
    ):
        for link in links.values():
            link.poll([0])
        readings = [await events.next() for _ in links]
    assert sorted((each.measured_at, each.seconds) for each in readings) == [
        (0, 10),
        (0, 10),
        (10, 0),
    ]


def test_an_mqtt_device_is_one_request_and_one_that_only_pushes_has_none():
    tables = {
        "asked": {"mqtt": {"request": "a", "reply": "b"}},
        "pushing": {"mqtt": {"topic": "c"}},
    }
    (request,), none = map(requests_of, devices_at(tables))
    assert (request.sensors, none) == (("asked",), ())
