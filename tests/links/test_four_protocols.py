"""One site with a device on each protocol, whose links fail in turn."""

import asyncio
import contextlib
import random
import socket
from urllib.parse import urlsplit

import numpy as np

from edgecore import Client, Model, Scenario
from edgecore.firmware_sim import Fleet
from edgecore.links.events import Loss, Reading

from support.links import in_event_loop, sensor_tables
from support.lockstep import Lockstep

PROTOCOLS = ["modbus-tcp", "mqtt", "http", "bacnet"]
TIMEOUT = 0.15  # seconds


class Line:
    """Stands between the gateway and a port, and does its `fault` to what the device sends."""

    def __init__(self, url):
        self.fault = None
        self.spoilt = 0  # messages
        self._url = urlsplit(url)
        self._noise = random.Random(0)
        self._tasks = set()

    @contextlib.asynccontextmanager
    async def open(self):
        """Yields the url that leads through it."""
        is_udp, loop = self._url.scheme == "udp", asyncio.get_running_loop()
        with socket.socket(type=socket.SOCK_DGRAM if is_udp else socket.SOCK_STREAM) as near:
            near.setblocking(False)
            near.bind(("127.0.0.1", 0))
            self._start(self._relay_udp(loop, near) if is_udp else self._accept(near))
            try:
                yield self._url._replace(netloc=f"127.0.0.1:{near.getsockname()[1]}").geturl()
            finally:
                for task in self._tasks:
                    task.cancel()
                await asyncio.gather(*self._tasks, return_exceptions=True)

    def _start(self, job):
        self._tasks.add(asyncio.create_task(job))

    async def _spoilt(self, data):
        self.spoilt += bool(self.fault)
        if self.fault == "slow":
            await asyncio.sleep(1.5 * TIMEOUT)
        return {"cut": b"", "rubbish": self._noise.randbytes(len(data))}.get(self.fault, data)

    async def _relay_udp(self, loop, near):
        while True:
            data, sender = await loop.sock_recvfrom(near, 1500)
            if sender[1] != self._url.port:
                gateway = sender
                near.sendto(data, ("127.0.0.1", self._url.port))
            elif data := await self._spoilt(data):
                near.sendto(data, gateway)

    async def _accept(self, near):
        async def connect(reader, writer):
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._url.port)
            self._start(self._relay_tcp(reader, far_writer, spoils=False))
            self._start(self._relay_tcp(far_reader, writer, spoils=True))

        await (await asyncio.start_server(connect, sock=near)).serve_forever()

    async def _relay_tcp(self, reader, writer, spoils):
        with contextlib.closing(writer), contextlib.suppress(ConnectionError):
            while data := await reader.read(4096):
                if not (data := await self._spoilt(data) if spoils else data):
                    break
                writer.write(data)
                if spoils and self.fault == "rubbish":
                    break  # or a stream might wait for the rest of a frame that never was


def was_overtaken(name, events):
    """Whether a later slot's reading came while one of its polls was still out."""
    latest = -np.inf
    for event in events:
        if isinstance(event, Reading):
            latest = max(latest, event.measured_at)
        elif isinstance(event, Loss) and event.device == name and event.asked_at < latest:
            return True
    return False


@in_event_loop
async def test_each_link_is_cut_slowed_and_fed_rubbish_while_the_others_go_on(broker):
    eye, values = np.eye(4), dict(zip(PROTOCOLS, (10.0, 11.0, 12.0, 13.0), strict=True))
    model = Model(eye, eye, sensor_noise=0.01, mean=10, covariance=100 * eye, sensors=PROTOCOLS)
    scenario = Scenario("four", model, [Client("state every 1")], polls_per_slot=4)
    async with contextlib.AsyncExitStack() as stack:
        tables, lines = {}, {}
        for name, value in values.items():
            url = broker.url if name == "mqtt" else None
            fleet = stack.enter_context(Fleet([[value]], [name], protocol=name, broker=url))
            tables[name] = fleet.addresses[name]
            (address,) = tables[name].values()
            lines[name] = Line(url or address["url"])
            through = await stack.enter_async_context(lines[name].open())
            if url:
                broker.url = through
            else:
                address["url"] = through
        sensors = sensor_tables(tables, timeout=f"{TIMEOUT}s")
        site = Lockstep(scenario, sensors, broker, polls_per_slot=4)
        await stack.enter_async_context(site.running())

        async def run_until(condition):
            """Opens slots whether or not their polls have ended."""
            while not condition():
                site.open_slot()
                await asyncio.sleep(0.02)

        def counts(name):
            return site.sensor(name).counts

        async def fail_and_recover(name, fault):
            line, lost, start = lines[name], counts(name).lost, len(site.events)
            line.fault, line.spoilt = fault, 0
            await run_until(lambda: line.spoilt and counts(name).lost > lost)
            if fault == "slow":  # a poll that held up the slots would never be overtaken
                await run_until(lambda: was_overtaken(name, site.events[start:]))
            others = {each: counts(each).readings for each in PROTOCOLS if each != name}
            await run_until(lambda: all(counts(each).readings > others[each] for each in others))
            line.fault, readings = None, counts(name).readings
            await run_until(lambda: counts(name).readings > readings + 1)
            assert not site.sensor(name).link_down

        for name in PROTOCOLS:
            for fault in ("cut", "slow", "rubbish"):
                await fail_and_recover(name, fault)
    assert [report.slot for report in site.reports] == list(range(len(site.reports)))
    assert {each.name: each.last_value for each in site.gateway.status().sensors} == values
    read = {
        item for each in site.events if isinstance(each, Reading) for item in each.values.items()
    }
    assert {(name, value) for name, value in read if not np.isnan(value)} == set(values.items())
