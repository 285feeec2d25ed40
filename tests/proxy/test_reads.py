import asyncio
import struct

import pytest

from edgecore.proxy import device_queue
from edgecore.proxy.ranges import Range
from edgecore.proxy.status import status_of
from edgecore.proxy.store import MOST_REPLIES, ReplyStore, Stored
from edgecore.site.proxy_keys import Mark

from support.links import in_event_loop, until
from support.proxy import MISSING, Client, Device, in_background, proxied, proxy_for


@pytest.mark.parametrize("scheme", ["tcp", "rtu", "ascii", "rtu+tcp", "ascii+tcp"])
@in_event_loop
async def test_a_reply_comes_whole_from_one_of_the_devices(scheme):
    async with proxied(device := Device(), scheme) as (_, client):
        assert await client.read(10, 4, function=4) == [10, 11, 12, 13]
        assert await client.read(14, 2, function=4) == [15, 16]
        assert await client.read(11, 2, function=4) == [11, 12]
        assert len(device.seen) == 2
        assert await client.read(13, 2, function=4) == [15, 16]  # not one from each
        assert await client.read(13, 1, function=4) == [15]  # the newest that covers it
        assert await client.read(10, 4, function=4, unit=2) == [13, 14, 15, 16]
        assert await client.read(10, 4, function=3) == [0] * 4


@in_event_loop
async def test_part_of_a_reply_of_bits_is_packed_anew():
    (device := Device()).coils.update({3: 1, 9: 1, 12: 1, 13: 1})
    async with proxied(device) as (_, client):
        assert await client.ask(struct.pack(">BHH", 1, 0, 20)) == b"\x01\x03\x08\x32\x00"
        assert await client.ask(struct.pack(">BHH", 1, 3, 10)) == b"\x01\x02\x41\x02"
        assert len(device.seen) == 1


@in_event_loop
async def test_a_silent_device_gives_11_once_its_readings_are_too_old():
    async with proxied(device := Device(), keys={"timeout": "200ms"}) as (proxy, client):
        assert await client.read(7, function=4) == [7]
        device.always("deaf")
        assert await client.read(7, function=4) == [7]
        place = Range(1, 4, 7, 1)
        values, read_at = proxy.store.latest(place)
        proxy.store.put(place, Stored(values, read_at - 60.1))
        assert [await client.read(7, function=4) for _ in range(2)] == [11, 11]
        assert status_of(proxy).warnings == ["unit 1 does not answer"]
        release = device.hold()
        assert await client.read(7, function=4) == 11  # with no wait for the device
        assert proxy.counts.unanswered == 2
        release.set()
        while await client.read(7, function=4) == 11:
            await asyncio.sleep(0.01)
        assert not status_of(proxy).warnings


@in_event_loop
async def test_a_device_that_is_not_there_gives_11():
    async with Device().at("tcp") as url:
        pass
    async with (
        proxy_for(url, writes=True) as proxy,
        in_background(proxy.bus.run()),
        Client(proxy.server.port) as client,
    ):
        assert [await client.read(0), await client.read(0), await client.write(0, 1)] == [11] * 3
        assert "cannot connect" in status_of(proxy).warnings[0]


@pytest.mark.parametrize("scheme", ["tcp", "rtu"])
@in_event_loop
async def test_the_devices_exceptions_pass_through_and_are_not_kept(scheme):
    async with proxied(device := Device(), scheme, writes=True) as (_, client):
        assert [await client.read(MISSING), await client.write(MISSING, 1)] == [2, 2]
        for device.exception in (4, 6, 10, 11, 200):
            assert await client.read(5) == device.exception
        device.exception = None
        assert await client.read(5) == [0]


@in_event_loop
async def test_clients_share_a_request_and_the_queue_is_bounded(monkeypatch):
    monkeypatch.setattr(device_queue, "MOST_WAITING", 2)
    async with proxied(device := Device()) as (proxy, client):
        release = device.hold()
        asks = [struct.pack(">BHH", 4, first, 1) for first in (0, 0, 10, 10, 20)]
        waiting = asyncio.gather(*(proxy.answer("host", 1, pdu) for pdu in asks))
        await until(lambda: device.held)
        assert await client.read(30) == 6
        release.set()
        assert [reply[-1] for reply in await waiting] == [0, 0, 11, 11, 22]


@in_event_loop
async def test_it_reads_ahead_what_clients_come_back_for_but_never_a_marked_range():
    marks = (Mark.parse("input_register:52"),)
    async with proxied(device := Device(), reads_ahead=True, never_read_ahead=marks) as both:
        proxy, client = both
        await client.read(100, function=4)
        given, marked = set(), []
        while len(given) < 4:
            given.add(*await client.read(0, function=4))
            marked.append((await client.read(50, 3, function=4))[0])
            assert await client.read(MISSING) == 2
            await asyncio.sleep(0.03)
        firsts = [seen.first for seen in device.seen]
        assert firsts.count(50) == firsts.count(MISSING) == len(marked) == len(set(marked))
        assert firsts.count(100) == 1
        assert proxy.counts.from_store == len(marked) - 1
        states = {block.first: block.state for block in status_of(proxy).blocks}
        assert states == {0: "read ahead", 100: "new", MISSING: "refused"}

        device.exception = 4  # a stored reply must not hide it
        while await client.read(0, function=4) != 4:
            await asyncio.sleep(0.03)


@in_event_loop
async def test_a_marked_read_is_not_repeated_after_a_lost_connection():
    async with proxied(device := Device(), never_read_ahead=(Mark.parse("5"),)) as (_, client):
        await client.read(0)
        device.always("hang up")
        assert await client.read(5) == 11
        device.always("reply")
        assert await client.read(6) == [0]
        assert [seen.first for seen in device.seen] == [0, 5, 6]


def test_the_store_is_bounded_and_drops_the_oldest():
    store = ReplyStore()
    for first in [*range(MOST_REPLIES), 0, MOST_REPLIES]:
        store.put(Range(1, 3, first, 1), Stored((first,), 0.0))
    assert [n for n in range(MOST_REPLIES + 1) if not store.latest(Range(1, 3, n, 1))] == [1]
