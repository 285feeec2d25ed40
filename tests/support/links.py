"""Open links for a test, and wait for what they report."""

import asyncio
import contextlib
import functools
import math
from pathlib import Path

import msgspec

from edgecore.links.check import check_devices
from edgecore.links.events import LinkState, Loss, Reading
from edgecore.links.link_set import Links
from edgecore.links.mqtt.connection import MqttConnection
from edgecore.links.mqtt.settings import MqttSettings
from edgecore.links.protocols import protocols
from edgecore.site.devices import DeviceSettings, SensorSettings, list_devices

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


def devices_at(addresses):
    """Devices by name: each is a sensor's address, or a [sensors] or [devices] table as data."""
    key_of = {each.address: name for name, each in protocols().items()}
    sensors, devices = {}, {}
    for name, each in addresses.items():
        if not isinstance(each, dict):
            sensors[name] = SensorSettings(**{key_of[type(each)]: each})
        elif "quantities" in each:
            devices[name] = msgspec.convert(each, DeviceSettings)
        else:
            sensors[name] = msgspec.convert(each, SensorSettings)
    listed, problems = list_devices(sensors, devices)
    assert not problems
    return listed


async def checked(addresses, broker=None, *, expected=None, patience=PATIENCE):
    """What `edgecore check` finds, by sensor."""
    settings = broker and MqttSettings(broker.url, version=broker.version)
    options = {"expected": expected or {}, "slot": 1.0, "folder": Path(), "patience": patience}
    result = await check_devices(devices_at(addresses), settings, **options)
    return {each.name: each for each in result.sensors}


def only_value(reading):
    (value,) = reading.values.values()
    return value


async def value_of(links, name, **options):
    outcome = await links.read(name, **options)
    assert isinstance(outcome, Reading), outcome
    return only_value(outcome)


def gist(event):
    """An event of a device with one sensor, without its times."""
    if not isinstance(event, Reading):
        return event.device, "lost" if isinstance(event, Loss) else event.reason
    value = "no value" if math.isnan(only_value(event)) else only_value(event)
    return event.device, value, "polled" if event.polled else "unasked"


class Events(asyncio.Queue):
    """The links' events. Those that tell a link's state go to `states` instead."""

    def __init__(self):
        super().__init__()
        self.states = []

    def take(self, event):
        self.states.append(event) if isinstance(event, LinkState) else self.put_nowait(event)

    async def next(self):
        return await asyncio.wait_for(self.get(), PATIENCE)


@contextlib.asynccontextmanager
async def open_links(addresses, broker=None, **options):
    """Yields the links, once they are all up, and the queue of their events."""
    events = Events()
    async with contextlib.AsyncExitStack() as stack:
        mqtt = broker and MqttConnection(MqttSettings(broker.url, version=broker.version))
        links = Links(devices_at(addresses), events.take, mqtt=mqtt, **options)
        await stack.enter_async_context(links)
        if mqtt:
            await stack.enter_async_context(mqtt)
            await mqtt.wait_connected()
        await until(lambda: not any(link.problem for link in links.values()))
        yield links, events
        links.report_busy()
        told = {state.device: (state.ready, state.problem) for state in events.states}
        if not any(link.polling or link.problem for link in links.values()):
            assert all(told[name] == (link.ready, None) for name, link in links.items())
