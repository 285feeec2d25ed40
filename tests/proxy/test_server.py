import asyncio
import contextlib
import socket

import pytest

from edgecore.proxy import server
from edgecore.site.proxy_keys import parse_network

from support.links import in_event_loop, until
from support.proxy import Client, Device, proxied

READ = bytes.fromhex("0001 0000 0006 01 03 0000 007d")


@in_event_loop
async def test_a_malformed_request_gets_its_exception_and_never_reaches_the_device():
    cases = {
        1: ["00", "07", "2b 0e 01 00", "83 02"],
        2: ["03 ffff 0002", "10 ffff 0002 04 00000000", "17 ffff 0002 0000 0001 02 0000"],
        3: [
            *("03", "03 0000 0000", "04 0000 007e", "01 0000 07d1", "03 0000 0001 00"),
            *("05 0000 0001", "06 0000", "16 0000 0000", "10 0000 0000 00", "17 0000 0001"),
            *("10 0000 0002 02 0000", "10 0000 0001 02 00", "0f 0000 0009 01 ff"),
        ],
    }
    async with proxied(device := Device(), writes=True) as (_, client):
        for code, pdus in cases.items():
            for pdu in pdus:
                assert (await client.ask(bytes.fromhex(pdu)))[1:] == bytes([code]), pdu
        assert not device.seen
        assert await client.read(65_535) == 2  # the device's own


@pytest.mark.parametrize(
    "sent",
    [b"GET / HTTP/1.1\r\n\r\n", bytes(7), bytes.fromhex("0001 0000 00ff 01"), READ[:3], READ[:9]],
)
@in_event_loop
async def test_a_client_that_talks_nonsense_or_stops_half_way_is_hung_up_on(sent, monkeypatch):
    monkeypatch.setattr(server, "STALL_SECONDS", 0.05)
    async with proxied(Device()) as (proxy, good), Client(proxy.server.port) as bad:
        bad.writer.write(sent)
        assert await good.read(0) == [0]
        assert await bad.is_hung_up()
        assert await good.read(1) == [0]


@in_event_loop
async def test_requests_may_come_byte_by_byte_or_many_at_once():
    async with proxied(Device(), writes=True) as (_, client):
        for byte in READ:
            client.writer.write(bytes([byte]))
            await asyncio.sleep(0.001)
        assert await client.receive() == b"\x03\xfa" + bytes(250)
        for pdu in ("06 0000 0005", "03 0000 0001"):
            client.send(bytes.fromhex(pdu))
        assert [(await client.receive()).hex() for _ in range(2)] == ["0600000005", "03020005"]


@in_event_loop
async def test_a_client_that_floods_and_never_reads_holds_up_no_other(monkeypatch):
    monkeypatch.setattr(server, "STALL_SECONDS", 0.1)
    async with proxied(Device()) as (proxy, good):
        with socket.socket() as flooder:
            flooder.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            flooder.connect(("127.0.0.1", proxy.server.port))
            flooder.setblocking(False)
            await until(lambda: proxy.server.connections == 2)
            while proxy.server.connections == 2:
                with contextlib.suppress(BlockingIOError, ConnectionError):
                    flooder.send(READ * 100)
                assert await good.read(200) == [0]


@in_event_loop
async def test_idle_connections_cannot_lock_a_client_out(monkeypatch):
    monkeypatch.setattr(server, "MOST_CONNECTIONS", 3)
    async with proxied(Device()) as (proxy, good), contextlib.AsyncExitStack() as stack:
        await good.read(0)
        others = [await stack.enter_async_context(Client(proxy.server.port)) for _ in range(6)]
        assert await others[-1].read(0) == await good.read(0) == [0]
        assert all([await each.is_hung_up() for each in others[:4]])
        assert proxy.server.connections == 3


@in_event_loop
async def test_only_the_allowed_addresses_are_served():
    allow = (parse_network("127.0.0.2/31"),)
    async with proxied(device := Device(), allow=allow) as (proxy, stranger):
        stranger.writer.write(READ)
        assert await stranger.is_hung_up()
        async with Client(proxy.server.port, source="127.0.0.3") as friend:
            assert await friend.read(0) == [0]
        assert len(device.seen) == 1
