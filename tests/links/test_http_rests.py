"""A server that asks to be left alone."""

import asyncio
import json
import time
from email.utils import formatdate
from pathlib import Path

import pytest
from aiohttp import web

from edgecore.links.http.retry_after import seconds_asked
from edgecore.links.rests import LONGEST_REST, Moment, Rests

from support.gateway import GatewayProcess, toml, wait_for
from support.http_devices import at, serving
from support.links import in_event_loop, open_links, until, value_of

NOON = "Sun, 06 Nov 1994 12:00:00 GMT"
SAMPLE = Path(__file__).parents[1] / "fixtures/v1/rests.json"


def refusing(asked, status=429, headers=None, times=10**6):
    async def respond(request):
        asked.append(request.path)
        if len(asked) > times:
            return web.Response(text="5")
        return web.Response(status=status, headers=headers)

    return respond


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("3600", 3600),
        ("1.5", 1.5),
        ("Sun, 06 Nov 1994 13:00:00 GMT", 3600),
        ("Sunday, 06-Nov-94 13:00:00 GMT", 3600),
        ("Sun Nov  6 13:00:00 1994", 3600),
        ("Sun, 06 Nov 1994 11:00:00 GMT", 0),
        *(
            (text, None)
            for text in ("", "soon", "-5", "nan", "1e999", "Sun, 99 Nov 1994 13:00 GMT")
        ),
    ],
)
def test_seconds_or_a_date_by_the_servers_own_clock(text, seconds):
    assert seconds_asked({"Retry-After": text, "Date": NOON}) == seconds


def test_a_date_from_a_server_that_tells_no_time_goes_by_ours(monkeypatch):
    monkeypatch.setattr(time, "time", lambda: 1e9)
    assert seconds_asked({"Retry-After": formatdate(1e9 + 90, usegmt=True)}) == 90


@pytest.mark.parametrize("status", [429, 503])
@in_event_loop
async def test_the_whole_host_rests_and_polls_that_were_waiting_are_not_sent(status):
    asked = []
    async with (
        serving(refusing(asked, status, {"Retry-After": "3600"})) as url,
        serving(refusing([], times=0)) as other,
    ):
        tables = {str(n): at(f"{url}/{n}") for n in range(6)} | {"other": at(other)}
        async with open_links(tables) as (links, events):
            for name in "01234":
                links[name].poll()
            losses = [await events.next() for _ in range(5)]
            assert all(each.deferred and not each.unanswered for each in losses)
            assert links["5"].problem == f"{url}: it asked for a rest, so it gets no poll for 1h"
            assert [state.device for state in events.states if state.offline] == []
            assert (links["5"].ready, links["5"].takes_requests) == (False, False)
            assert await value_of(links, "other") == 5
    assert len(asked) == 2  # one on each connection


@pytest.mark.parametrize(("status", "rests"), [(429, True), (503, False)])
@in_event_loop
async def test_only_a_429_rests_without_being_told_how_long_and_the_rest_ends(status, rests):
    async with (
        serving(refusing([], status, times=1)) as url,
        open_links({"s": at(url)}) as (links, events),
    ):
        assert (await links.read("s")).deferred == rests
        await until(lambda: events.states[-1].ready)
        assert await value_of(links, "s") == 5


@pytest.mark.parametrize(
    ("boot", "uptime", "date", "left"),
    [
        ("first", 1600, 1e9 + 600, 3000),
        ("first", 1600, 2e9, 3000),  # the date jumps, either way
        ("first", 1600, 0, 3000),
        ("first", 5000, 0, 0),
        ("second", 60, 1e9 + 600, 3000),
        ("second", 60, 0, 3540),  # a machine with no battery for its clock
        ("second", 60, 1e9 + 4000, 0),
    ],
)
def test_a_saved_rest_goes_on_whatever_the_date_does(tmp_path, boot, uptime, date, left):
    rests = Rests(tmp_path, now=lambda: Moment("first", 1000.0, 1e9))
    rests.begin("https://example.org", 3600.0)
    rests.begin("https://example.org", 5.0)
    rests.save()
    for folder in (tmp_path, SAMPLE.parent):
        restarted = Rests(folder, now=lambda: Moment(boot, uptime, date))
        assert restarted.seconds_left("https://example.org") == left


@pytest.mark.parametrize("content", ["", "[]", '{"version": 1}', '{"version": 2, "hosts": 7}'])
def test_a_file_that_cannot_be_used_is_named_and_stops_nothing(tmp_path, caplog, content):
    (tmp_path / "rests.json").write_text(content)
    rests = Rests(tmp_path)
    assert "rests.json" in caplog.text
    assert ("version 2" in caplog.text) == ("2" in content)
    rests.begin("host", 1e99)
    rests.save()
    assert (
        json.loads((tmp_path / "rests.json").read_text())["hosts"]["host"]["seconds"]
        == LONGEST_REST
    )


def test_a_folder_that_cannot_be_written_costs_only_a_warning(tmp_path, caplog):
    rests = Rests(tmp_path / "absent")
    rests.begin("host", 3600)
    rests.save()
    assert "a restart ends the rest" in caplog.text
    assert rests.seconds_left("host")


@in_event_loop
async def test_a_rest_outlasts_a_kill_and_no_device_is_called_dead(tmp_path, cli):
    def run_and_kill():
        with GatewayProcess(site) as gateway:
            resting = gateway.health_when(lambda health: "a rest" in str(health["warnings"]))
            wait_for((tmp_path / "state/rests.json").exists)
            slots = resting["slots"]["run"] + 20
            return gateway.health_when(lambda health: health["slots"]["run"] > slots)

    asked, site = [], tmp_path / "site.toml"
    async with serving(refusing(asked, 503, {"Retry-After": "3600"})) as url:
        tables = {"gateway": {"slot": "20ms", "http": "127.0.0.1:0"}}
        site.write_text(toml(tables | {f"sensors.{n}": at(f"{url}/{n}") for n in "abc"}))
        first = await asyncio.to_thread(run_and_kill)
        before = len(asked)
        second = await asyncio.to_thread(run_and_kill)
        checked = await asyncio.to_thread(cli, "check", site, "--wait", "50ms")
    assert 1 <= before == len(asked) <= 2
    assert "it asked for a rest" in checked.out
    for sensor in (*first["sensors"], *second["sensors"]):
        assert (sensor["health"], sensor["counts"]["lost"]) == ("waiting", 0)
