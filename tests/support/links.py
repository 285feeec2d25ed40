"""Open links for a test, and wait for what they report."""

import asyncio
import contextlib
import functools

import msgspec

from edgecore.gateway.links.connection import MqttConnection
from edgecore.gateway.links.hub import Links
from edgecore.gateway.links.settings import MqttSettings
from edgecore.gateway.settings import SensorSettings

from support.broker import PATIENCE


def in_event_loop(test):
    """Runs an `async` test, and fails it if it hangs or if a callback raises."""

    @functools.wraps(test)
    def run(*arguments, **keywords):
        escaped = []

        async def guarded():
            asyncio.get_running_loop().set_exception_handler(lambda _, info: escaped.append(info))
            async with asyncio.timeout(10 * PATIENCE):
                await test(*arguments, **keywords)

        asyncio.run(guarded())
        assert not escaped

    return run


async def until(condition):
    async with asyncio.timeout(PATIENCE):
        while not condition():
            await asyncio.sleep(0.002)


def sensor_tables(tables, **changes):
    """Sensors' settings from their tables as plain data, with `changes` made to each address."""
    changed = {
        name: {kind: address | changes for kind, address in table.items()}
        for name, table in tables.items()
    }
    return msgspec.convert(changed, dict[str, SensorSettings])


class Events(asyncio.Queue):
    async def next(self):
        return await asyncio.wait_for(self.get(), PATIENCE)


@contextlib.asynccontextmanager
async def open_links(addresses, broker=None, **options):
    """Yields the links, once they are all up, and the queue of their events."""
    events = Events()
    async with contextlib.AsyncExitStack() as stack:
        mqtt = broker and MqttConnection(MqttSettings(broker.url, version=broker.version))
        links = Links(addresses, events.put_nowait, mqtt=mqtt, **options)
        await stack.enter_async_context(links)
        if mqtt:
            await stack.enter_async_context(mqtt)
            await mqtt.wait_connected()
        await until(lambda: not any(link.problem for link in links.values()))
        yield links, events
