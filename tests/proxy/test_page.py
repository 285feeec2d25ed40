import asyncio
import os
import re
import shutil

import aiohttp
import pytest
from playwright.async_api import async_playwright, expect

from edgecore.proxy.page import STATUSES_PER_SECOND, serving_page
from edgecore.proxy.status import status_of
from edgecore.site.serving import ServingSettings

from support.broker import PATIENCE
from support.links import in_event_loop
from support.proxy import MISSING, Device, in_background, proxied

CHROMIUM = os.environ.get("EDGECORE_TEST_CHROMIUM") or shutil.which("chromium")
TOKEN = "a-token-of-enough-length"


def page_of(proxy, folder, token=None):
    (folder / "token").write_text(token or "")
    settings = ServingSettings(token_file=token and "token")
    return serving_page(lambda: status_of(proxy), "127.0.0.1:0", settings, folder)


@in_event_loop
async def test_the_status_counts_the_requests_saved_and_is_guarded(tmp_path):
    async with (
        proxied(Device()) as (proxy, client),
        page_of(proxy, tmp_path) as url,
        aiohttp.ClientSession(url) as session,
    ):
        for _ in range(5):
            await client.read(10, 2)
        status = await (await session.get("/status")).json()
        assert (status["saved"], status["requests"]["from_store"]) == (4, 4)
        (block,) = status["blocks"]
        assert (block["table"], block["first"], block["last"]) == ("holding_register", 10, 11)
        assert min(block["age"], block["asked_every"]) > 0
        assert (await session.get("/status", headers={"Host": "elsewhere.example"})).status == 403
        assert (await session.post("/status")).status == 405
        assert (await session.get("/absent")).status == 404
        while (await session.get("/status")).status != 429:
            await asyncio.gather(*(session.head("/status") for _ in range(STATUSES_PER_SECOND)))


@pytest.mark.skipif(not CHROMIUM, reason="no chromium on the PATH")
@in_event_loop
async def test_the_page_asks_for_the_token_and_shows_each_block_on_a_phone(tmp_path):
    expect.set_options(timeout=1000 * PATIENCE)

    async def keep_reading():
        while True:
            await client.read(6000, 100, function=4, unit=247)
            await client.read(MISSING)
            await asyncio.sleep(0.2)

    async with (
        proxied(Device(), reads_ahead=True) as (proxy, client),
        page_of(proxy, tmp_path, TOKEN) as url,
        in_background(keep_reading()),
        async_playwright() as playwright,
    ):
        browser, faults = await playwright.chromium.launch(executable_path=CHROMIUM), []
        page = await browser.new_page(viewport={"width": 360, "height": 740})
        page.on("pageerror", lambda error: faults.append(error))
        await page.goto(url)
        await page.fill("#token", TOKEN)
        await page.press("#token", "Enter")
        rows, time = page.locator("#blocks tr"), r"[\d.]+\s\w+"
        await expect(rows.first).to_contain_text("exception 2")
        await expect(rows.last).to_have_text(re.compile(rf"6000–6099 .*247({time}){{3}}read ahead"))
        await expect(page.locator("#writes")).to_have_text("Off")
        assert await page.evaluate("document.documentElement.scrollWidth") <= 360
    assert not faults
