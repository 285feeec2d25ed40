"""The real gateway, engine and links behind serving, where the other tests script them."""

import asyncio
import json

import aiohttp
import pytest

from edgecore.gateway.loop import Gateway
from edgecore.gateway.service import running
from edgecore.gateway.site_checks import load_runnable

from support.serving import PATIENCE

SITE = """
[gateway]
slot = "20ms"
http = "127.0.0.1:0"

[mqtt]
url = "BROKER"

[serving]
home_assistant = true

[sensors]
'a/b/#'.python = { driver = "probe.py:read", options = { value = 10 } }
'<script>'.python = { driver = "probe.py:read", options = { value = 20 } }
'Küche "Süd"'.python = { driver = "probe.py:read", options = { value = 30 } }

[clients]
hottest = { query = "max every 6 from 2", publish = true }
all = { query = "state" }
"""


@pytest.fixture
def against_the_gateway(tmp_path, broker):
    """Runs `scene(get)` once every sensor has been read."""
    (tmp_path / "probe.py").write_text("async def read(value):\n    return value\n")
    (tmp_path / "site.toml").write_text(SITE.replace("BROKER", broker.url), encoding="utf-8")

    async def run(scene):
        gateway = Gateway(*load_runnable(tmp_path / "site.toml"))
        async with (
            asyncio.timeout(PATIENCE),
            running(gateway, persist=False) as url,
            aiohttp.ClientSession(url) as session,
        ):

            async def get(path, **parameters):
                async with session.get(path, params=parameters) as response:
                    return await response.json()

            slots = asyncio.create_task(gateway.run())
            while min(s["counts"]["readings"] for s in (await get("/health"))["sensors"]) < 5:
                await asyncio.sleep(0.02)
            await scene(get)
            gateway.stop()
            await slots

    return lambda scene: asyncio.run(run(scene))


def test_clients_one_offs_and_subsets_over_http(against_the_gateway):
    async def scene(get):
        hottest = await get("/answers/hottest")
        assert hottest["low"] <= hottest["value"] <= hottest["high"]
        assert (round(hottest["value"], -1), hottest["likeliest"]) == (30, 'Küche "Süd"')
        subset = await get("/query", q="max of a/b/#, <s*")
        assert (round(subset["value"], -1), subset["likeliest"]) == (20, "<script>")
        assert "did you mean '<script>'" in (await get("/query", q="max of script"))["message"]
        live = await get("/live")
        assert [client["queries"] for client in live["status"]["clients"]] == [1, 0]
        assert live["answers"][1]["quantities"] == ["a/b/#", "<script>", 'Küche "Süd"']

    against_the_gateway(scene)


def test_queries_schedules_and_discovery_over_mqtt(against_the_gateway, broker):
    topics = ("edgecore/answers/hottest", "edgecore/replies", "homeassistant/#")
    schedule, replies, discovery = map(broker.peer, topics)

    async def receive(peer):
        return json.loads((await asyncio.to_thread(peer.receive)).payload)

    async def scene(_):
        assert (await receive(schedule))["client"] == "hottest"
        names = {(await receive(discovery))["name"] for _ in range(4)}
        assert names == {"hottest", "all a/b/#", "all <script>", 'all Küche "Süd"'}
        await asyncio.to_thread(replies.publish, "edgecore/query", 'min of "Küche ""Süd""", <*')
        assert (await receive(replies))["likeliest"] == "<script>"

    against_the_gateway(scene)
