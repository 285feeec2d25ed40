"""A Modbus device that logs all it does, a proxy in front of it, and a bare client."""

import asyncio
import contextlib
import os
import re
import struct
import sys
import time
import tty
from collections import defaultdict
from functools import partial
from typing import NamedTuple

from pymodbus.framer import FramerAscii, FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from edgecore.links.modbus.bus import ModbusBus
from edgecore.links.modbus.settings import ModbusAddress
from edgecore.proxy.proxy import Proxy
from edgecore.proxy.settings import ProxySettings

FRAMERS = {"tcp": FramerSocket, "rtu": FramerRTU, "ascii": FramerAscii}
MISSING = 9000  # from here on it has no registers


class Seen(NamedTuple):
    at: float
    unit: int
    pdu: bytes
    reply: bytes

    @property
    def function(self):
        return self.pdu[0]

    @property
    def first(self):
        return int.from_bytes(self.pdu[1:3])


class Device:
    """Each input register holds its address plus the number of requests so far, so a reply shows
    which request it is from. Holding registers and coils keep what is written.

    `fate` is awaited for each request. It may take its time, and returns "reply", "deaf" (not
    carried out), "mute" (carried out, with no reply), "hang up" (the same) or "reply and hang up".
    """

    def __init__(self, *, echoes=False):
        self.seen, self.holding, self.coils = [], defaultdict(int), defaultdict(int)
        self.echoes, self.exception, self.connections = echoes, None, 0

    async def fate(self, pdu):
        return "reply"

    def always(self, fate):
        self.fate = lambda _: asyncio.sleep(0, fate)

    def carry_out(self, pdu):
        function, first, count = struct.unpack_from(">BHH", pdu)
        if self.exception or first >= MISSING or not (count or function > 4):
            return bytes([function | 0x80, self.exception or 2])
        asked = range(first, first + count)
        if function in (1, 2):
            bits = sum(self.coils[at] << n for n, at in enumerate(asked))
            return bytes([function, size := (count + 7) // 8]) + bits.to_bytes(size, "little")
        if function == 5:
            self.coils[first] = int(count > 0)
        elif function == 6:
            self.holding[first] = count
        elif function == 15:
            bits = int.from_bytes(pdu[6:], "little")
            self.coils |= {at: bits >> n & 1 for n, at in enumerate(asked)}
        elif function in (16, 23):
            start = 1 if function == 16 else 5
            words = struct.unpack_from(f">{pdu[start + 4] // 2}H", pdu, start + 5)
            self.holding |= dict(enumerate(words, int.from_bytes(pdu[start : start + 2])))
        elif function == 22:
            self.holding[first] = self.holding[first] & count | int.from_bytes(pdu[5:]) & ~count
        if function not in (3, 4, 23):
            return pdu if function == 22 else pdu[:5]
        live = len(self.seen)
        words = [(at + live) % 65_536 if function == 4 else self.holding[at] for at in asked]
        return struct.pack(f">BB{count}H", function, 2 * count, *words)

    async def converse(self, reader, write, framing):
        framer, received = FRAMERS[framing](DecodePDU(is_server=True)), b""
        while more := await reader.read(600):
            if self.echoes:
                write(more)
            received += more
            while (found := framer.decode(received))[3]:
                used, unit, transaction, pdu = found
                received = received[used:]
                if (fate := await self.fate(pdu)) == "deaf":
                    continue
                self.seen.append(Seen(time.monotonic(), unit, pdu, self.carry_out(pdu)))
                if fate.startswith("reply"):
                    write(framer.encode(self.seen[-1].reply, unit, transaction))
                if fate.endswith("hang up"):
                    return

    @contextlib.asynccontextmanager
    async def at(self, scheme):
        """Yields its url: on a pseudo-terminal for rtu and ascii, and otherwise on loopback."""
        framing, tasks = scheme.partition("+")[0], []

        async def attend(reader, writer):
            self.connections += 1
            tasks.append(asyncio.current_task())
            with contextlib.closing(writer), contextlib.suppress(OSError, asyncio.CancelledError):
                await self.converse(reader, writer.write, framing)

        loop = asyncio.get_running_loop()
        with contextlib.ExitStack() as stack:
            if scheme.endswith("tcp"):
                server = await asyncio.start_server(attend, "127.0.0.1", 0)
                stack.callback(server.close)
                place = f"127.0.0.1:{server.sockets[0].getsockname()[1]}"
            else:
                (ours, theirs), reader = os.openpty(), asyncio.StreamReader()
                tty.setraw(theirs)
                for undo, end in ((os.close, ours), (os.close, theirs), (loop.remove_reader, ours)):
                    stack.callback(undo, end)
                loop.add_reader(ours, lambda: reader.feed_data(os.read(ours, 600)))
                write, place = partial(os.write, ours), os.ttyname(theirs)
                tasks.append(loop.create_task(self.converse(reader, write, framing)))
            stack.callback(lambda: [task.cancel() for task in tasks])
            yield f"{scheme}://{place}"

    def hold(self):
        """No request is carried out until the event is set. `held` lists those that came."""
        release, self.held = asyncio.Event(), []

        async def fate(pdu):
            self.held.append(pdu)
            await release.wait()
            return "reply"

        self.fate = fate
        return release


@contextlib.asynccontextmanager
async def in_background(*jobs):
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        yield
    finally:
        for task in tasks:
            task.cancel()
        for outcome in await asyncio.gather(*tasks, return_exceptions=True):
            assert isinstance(outcome, asyncio.CancelledError), outcome


def proxy_for(url, keys=None, **settings):
    keys = {"timeout": "60s", "baud": 115_200} | (keys or {})
    address = ModbusAddress(url=url, holding_register=0, **keys)
    return Proxy(ModbusBus(address, time.monotonic), address, ProxySettings(port=0, **settings))


@contextlib.asynccontextmanager
async def proxied(device, scheme="tcp", keys=None, *, reads_ahead=False, **settings):
    """Yields a running proxy and a client of it."""
    async with device.at(scheme) as url, proxy_for(url, keys, **settings) as proxy:
        jobs = [proxy.bus.run(), *([proxy.run()] if reads_ahead else [])]
        async with in_background(*jobs), Client(proxy.server.port) as client:
            yield proxy, client


class Client:
    """`read` gives the registers, and `write` None. Both give an exception as its code."""

    def __init__(self, port, source="127.0.0.1"):
        self._port, self._source, self._number = port, source, 0

    async def __aenter__(self):
        self.reader, self.writer = await asyncio.open_connection(
            "127.0.0.1", self._port, local_addr=(self._source, 0)
        )
        return self

    async def __aexit__(self, *_):
        self.writer.transport.abort()

    def send(self, pdu, unit=1):
        self._number = (self._number + 1) % 65_536
        self.writer.write(struct.pack(">HHHB", self._number, 0, len(pdu) + 1, unit) + pdu)

    async def receive(self):
        *self.heading, size, self.unit = struct.unpack(">HHHB", await self.reader.readexactly(7))
        return await self.reader.readexactly(size - 1)

    async def ask(self, pdu, unit=1):
        self.send(pdu, unit)
        reply = await self.receive()
        assert (self.heading, self.unit, reply[0] | 0x80) == (
            [self._number, 0],
            unit,
            pdu[0] | 0x80,
        )
        return reply

    async def read(self, first, count=1, function=3, unit=1):
        reply = await self.ask(struct.pack(">BHH", function, first, count), unit)
        return reply[1] if reply[0] & 0x80 else list(struct.unpack(f">{count}H", reply[2:]))

    async def write(self, first, value, unit=1):
        reply = await self.ask(pdu := struct.pack(">BHH", 6, first, value), unit)
        assert reply[0] & 0x80 or reply == pdu
        return reply[1] if reply[0] & 0x80 else None

    async def is_hung_up(self):
        with contextlib.suppress(ConnectionError):
            await self.reader.read()
        return True


@contextlib.asynccontextmanager
async def command(*arguments):
    """Runs edgecore until its proxy serves, and at the end stops it with SIGTERM. Yields its
    Modbus port, its page's URL and its process."""
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-m", "edgecore", *map(str, arguments), stderr=asyncio.subprocess.PIPE
    )
    log = ""
    try:
        while not (found := re.search(r" on 127\.0\.0\.1:(\d+), .*?(http://\S+)?$", log, re.M)):
            line = await process.stderr.readline()
            assert line, log
            log += line.decode()
        yield int(found[1]), found[2], process
        process.terminate()
        log += (await process.stderr.read()).decode()
        assert (await process.wait(), "Traceback" in log) == (0, False), log
    finally:
        if process.returncode is None:
            process.kill()
            await process.wait()
