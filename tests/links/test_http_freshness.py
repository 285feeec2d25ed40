"""An HTTP device that renews its values once a minute, and repeats them in between."""

import time

import pytest
from aiohttp import web

from support.http_devices import at, serving
from support.links import checked, in_event_loop, open_links


def showing(page):
    async def respond(_):
        return web.json_response(page) if page else web.Response(status=500)

    return respond


@pytest.mark.parametrize(
    ("keys", "counted"),
    [
        ({}, list(range(0, 200, 10))),
        ({"stamp": "n"}, [0, 60, 120, 180]),
        ({"cached": True}, [0, 60, 130, 180]),  # the third value is the same as the second
        ({"measures_every": "1min"}, [0, 60, 120, 180]),
    ],
)
@in_event_loop
async def test_a_repeat_is_no_news_and_no_loss(keys, counted):
    page, now, news = {}, 0, []
    async with (
        serving(showing(page)) as url,
        open_links({"s": at(url, value="t", **keys)}, clock=lambda: now) as (links, events),
    ):
        for now in range(0, 200, 10):
            page.update(n=now // 60, t=[20, 21, 21, 22][now // 60])
            links["s"].poll()
            while not hasattr(reading := await events.next(), "values"):
                assert reading.reason in ("cached", "duplicate")
            assert reading.polled
            news += [now] * len(reading.values)
        assert links["s"].ready == (not keys)
    assert news == counted


@in_event_loop
async def test_each_quantity_is_dated_by_its_own_stamp():
    page = {"t": 1, "t_at": time.time() + 600, "h": 2, "h_at": time.time() - 600}
    quantities = {name: {"stamp": f"{name}_at"} for name in "th"}
    async with (
        serving(showing(page)) as url,
        open_links({"d": at(url) | {"quantities": quantities}}, clock=lambda: 0) as (links, events),
    ):
        links["d"].poll()
        old, new = await events.next(), await events.next()
    assert (old.values, old.polled, old.measured_at <= -600) == ({"d.h": 2}, False, True)
    assert (new.values, new.polled, new.measured_at) == ({"d.t": 1}, True, 0)


@in_event_loop
async def test_after_a_silence_the_same_value_replaces_when_silent():
    async with serving(showing(page := {"t": 1})) as url:
        table = at(url, value="t", cached=True) | {"when_silent": 0}
        async with open_links({"s": table}) as (links, _):
            await links.read("s")
            page.clear()
            await links.read("s")
            page["t"] = 1
            assert (await links.read("s")).values == {"s": 1}


@in_event_loop
async def test_check_fails_a_stamp_that_is_not_there():
    async with serving(showing({"t": 1, "n": 5})) as url:
        found = await checked({name: at(url, value="t", stamp=name) for name in "nm"})
    assert (found["n"].ok, found["m"].ok) == (True, False)
    assert found["m"].note.endswith("check `stamp`")
