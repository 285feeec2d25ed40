import asyncio
import struct

import pytest

from edgecore.proxy.ranges import Range
from edgecore.site.proxy_keys import Mark

from support.links import in_event_loop, until
from support.proxy import Device, proxied

# A write, its reply, a read of what it changed, and that read's reply.
WRITES = [
    ("05 0002 ff00", "05 0002 ff00", "01 0000 0004", "01 01 04"),
    ("0f 0008 000a 02 0102", "0f 0008 000a", "02 0008 000a", "02 02 0102"),
    ("06 0001 1234", "06 0001 1234", "03 0000 0002", "03 04 0000 1234"),
    ("10 0004 0002 04 0001 0002", "10 0004 0002", "03 0005 0002", "03 04 0002 0000"),
    ("16 0001 00ff 5600", "16 0001 00ff 5600", "03 0001 0001", "03 02 5634"),
    ("17 0004 0001 0009 0001 02 0007", "17 02 0001", "03 0009 0001", "03 02 0007"),
]


def writes_seen(device):
    return [seen.pdu for seen in device.seen if seen.function > 4]


@in_event_loop
async def test_writes_are_refused_unless_they_are_let_through():
    async with proxied(device := Device()) as (proxy, client):
        for write, *_ in WRITES:
            assert (await client.ask(bytes.fromhex(write)))[1:] == b"\x01"
        assert (device.seen, proxy.counts.refused_writes) == ([], len(WRITES))


@pytest.mark.parametrize(
    ("scheme", "echoes"),
    [("tcp", False), ("rtu", False), ("rtu", True), ("ascii", True), ("rtu+tcp", False)],
)
@in_event_loop
async def test_each_kind_of_write_is_done_once_and_the_next_read_shows_it(scheme, echoes):
    async with proxied(device := Device(echoes=echoes), scheme, writes=True) as (_, client):
        for case in WRITES:
            write, done, read, shown = map(bytes.fromhex, case)
            assert await client.ask(read) != shown
            assert await client.ask(write) == done
            assert await client.ask(read) == shown
        assert writes_seen(device) == [bytes.fromhex(write) for write, *_ in WRITES]


@pytest.mark.parametrize("marks", [(), (Mark.parse("1"),)])
@in_event_loop
async def test_an_adapters_echo_does_not_pass_for_the_reply_to_the_very_first_write(marks):
    (device := Device(echoes=True)).exception = 4
    async with proxied(device, "rtu", writes=True, never_read_ahead=marks) as (_, client):
        assert await client.write(1, 5) == 4
        assert device.seen[0].pdu == struct.pack(">BHH", 3, 1, 0 if marks else 1)
        assert await client.write(1, 5, unit=0) == 10


@in_event_loop
async def test_a_write_waits_only_for_the_request_in_flight_and_outdates_its_reply():
    async with proxied(device := Device(), writes=True) as (proxy, client):
        release = device.hold()
        for first in (0, 10):
            proxy._queue.read_ahead(Range(1, 3, first, 2))
        await until(lambda: device.held)
        asks = struct.pack(">BHH", 3, 20, 1), struct.pack(">BHH", 6, 1, 77)
        waiting = asyncio.gather(*(proxy.answer("host", 1, pdu) for pdu in asks))
        await asyncio.sleep(0)
        release.set()
        await waiting
        await until(lambda: len(device.seen) == 4)
        assert [seen.first for seen in device.seen] == [0, 1, 20, 10]
        assert await client.read(0, 2) == [0, 77]


@in_event_loop
async def test_a_write_outdates_the_same_addresses_in_other_tables_and_units_and_no_others():
    async with proxied(device := Device(), writes=True) as (_, client):
        for _ in range(2):
            for first, function, unit in [(5, 4, 1), (5, 3, 255), (6, 3, 1)]:
                await client.read(first, 1, function, unit)
            await client.write(5, 1)
        assert [(s.function, s.unit, s.first) for s in device.seen[4:-1]] == [
            (4, 1, 5),
            (3, 255, 5),
        ]


@pytest.mark.parametrize(("scheme", "fate"), [("tcp", "mute"), ("tcp", "hang up"), ("rtu", "mute")])
@in_event_loop
async def test_a_write_with_no_reply_is_not_repeated_and_not_hidden(scheme, fate):
    keys = {"timeout": "300ms", "quiet_time": "1ms"}
    async with proxied(device := Device(), scheme, keys, writes=True) as (_, client):
        assert await client.read(1) == [0]
        device.always(fate)
        assert await client.write(1, 5) == 11
        device.always("reply")
        assert await client.read(1) == [5]
        device.holding[1] = 6  # as if the write had been done only now
        assert await client.read(1) == [6]
        # With no numbers in the frames, the one reply might be the first write's.
        assert await client.write(1, 7) == (11 if scheme == "rtu" else None)
        assert [pdu[-1] for pdu in writes_seen(device)] == [5, 7]


@in_event_loop
async def test_a_write_is_not_lost_to_a_device_that_hangs_up_after_each_reply():
    (device := Device()).always("reply and hang up")
    async with proxied(device, writes=True) as (proxy, client):
        await client.read(0)
        await until(lambda: proxy.bus.wire.closed_because)
        asks = [struct.pack(">BHH", 6, 1, value) for value in range(3)]
        assert await asyncio.gather(*(proxy.answer("host", 1, pdu) for pdu in asks)) == asks
        assert writes_seen(device) == asks


@in_event_loop
async def test_a_write_is_done_though_its_client_leaves_at_once():
    async with proxied(device := Device(), writes=True) as (_, client):
        client.send(struct.pack(">BHH", 6, 1, 9))
        client.writer.close()
        await until(lambda: device.holding[1] == 9)
