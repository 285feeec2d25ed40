import asyncio
import contextlib
import json
from pathlib import Path

import pytest

from edgecore.errors import InputError
from edgecore.proxy import blocks_file, read_ahead
from edgecore.proxy.points import Point
from edgecore.proxy.ranges import Range
from edgecore.proxy.state import StateFolder
from edgecore.site.proxy_keys import Mark

from support.links import in_event_loop, until
from support.proxy import Client, Device, in_background, proxy_for

VERSION_1 = Path(__file__).parents[1] / "fixtures/v1/proxy-blocks.json"
URL = "tcp://127.0.0.1:1502"  # the sample's, which nothing here connects to


@contextlib.asynccontextmanager
async def kept_in(folder, url, **settings):
    proxy = proxy_for(url, **settings)
    async with (
        StateFolder(proxy, folder) as state,
        proxy,
        in_background(proxy.bus.run(), proxy.run(), state.run()),
    ):
        yield proxy


@in_event_loop
async def test_what_it_learned_outlasts_a_restart_but_no_reply_does(tmp_path, monkeypatch):
    monkeypatch.setattr(read_ahead, "REVIEW_SECONDS", 0.02)
    async with (device := Device()).at("tcp") as url:
        async with kept_in(tmp_path, url) as proxy, Client(proxy.server.port) as client:
            while proxy.counts.read_ahead < 12:
                for first in (0, 50):
                    await client.read(first, 2, function=4)
                await asyncio.sleep(0.03)
            distance = proxy.read_ahead.planner.engine.sensor_record(0).last_value
        device.seen.clear()
        async with kept_in(tmp_path, url, never_read_ahead=(Mark.parse("51"),)) as proxy:
            assert proxy.store.latest(Range(1, 4, 0, 2)) is None
            await until(lambda: proxy.counts.read_ahead)  # with no client yet
            assert proxy.read_ahead.planner.engine.sensor_record(0).last_value >= distance > 0
    assert {seen.first for seen in device.seen} == {0}


def test_a_file_of_version_1_opens_whole():
    meter, coils = blocks = blocks_file.decode(VERSION_1.read_bytes(), URL, 100.0)
    assert (meter.range, coils.range) == (Range(1, 4, 52, 4), Range(7, 1, 0, 3))
    periods = {host: asker.period for host, asker in meter.askers.items()}
    assert periods == {"127.0.0.1": 0.5, "127.0.0.2": 30}
    assert (meter.seconds, meter.is_wanted) == (0.08, True)
    assert meter.points.sizes == {Point(0, 1, True): 231.5, Point(2, 3, True): 1500}
    assert coils.points.changes.tolist() == [0, 2, 0]
    assert json.loads(blocks_file.encode(URL, blocks)) == json.loads(VERSION_1.read_bytes())


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ('"version":1', '"version":2', "it has version 2"),
        (":1502", ":1503", "learned from another device"),
        ('"first":52', '"first":65535', "no request could read this block"),
        ("[2,3,true]", "[2,4,true]", "a point lies outside its block"),
        ("30.0", "0", "its content is wrong"),
        ("]}]}", "", "its content is wrong"),
    ],
)
@in_event_loop
async def test_a_file_that_cannot_be_used_is_set_aside(tmp_path, caplog, old, new, reason):
    (tmp_path / "blocks.json").write_text(content := VERSION_1.read_text().replace(old, new))
    async with StateFolder(proxy := proxy_for(URL), tmp_path):
        assert not list(proxy.blocks)
    assert reason in caplog.text
    assert (tmp_path / "blocks.json.refused").read_text() == content


@in_event_loop
async def test_a_folder_serves_one_proxy_and_a_failed_save_is_reported(tmp_path):
    async with StateFolder(proxy_for(URL), tmp_path) as state:
        with pytest.raises(InputError, match="another edgecore is using"):
            await StateFolder(proxy_for(URL), tmp_path).__aenter__()
        (tmp_path / "blocks.json").mkdir()
        await state.save()
        assert "cannot save" in state.problem
        (tmp_path / "blocks.json").rmdir()
        await state.save()
        assert state.problem is None
