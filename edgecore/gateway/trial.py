"""Reads each of a site's sensors once, to show whether its address is right."""

import asyncio
from contextlib import AsyncExitStack

from msgspec import Struct
from msgspec.structs import replace

from edgecore.gateway.links.connection import MqttConnection
from edgecore.gateway.links.events import Loss
from edgecore.gateway.links.hub import Links
from edgecore.gateway.site import Site


class Trial(Struct, frozen=True):
    name: str
    ok: bool
    value: float | None = None
    note: str | None = None


class Trials(Struct, frozen=True):
    sensors: list[Trial]
    broker_problem: str | None

    @property
    def ok(self) -> bool:
        return self.broker_problem is None and all(trial.ok for trial in self.sensors)


async def try_sensors(site: Site, patience: float) -> Trials:
    """Waits up to `patience` seconds for each link to come up, and for each push."""
    # Under the site's own client id, the broker would throw out a gateway that is running.
    mqtt = MqttConnection(replace(site.mqtt, client_id=None), site.folder) if site.mqtt else None
    slot = site.gateway.slot_seconds
    links = Links(site.addresses, lambda _: None, mqtt=mqtt, slot=slot, folder=site.folder)
    async with AsyncExitStack() as stack:
        await stack.enter_async_context(links)
        trials = asyncio.gather(*(_try(site, links, name, patience) for name in links))
        if mqtt:
            await stack.enter_async_context(mqtt)
            connected = asyncio.create_task(mqtt.wait_connected())
            await asyncio.wait([connected], timeout=patience)
            connected.cancel()
        return Trials(await trials, mqtt.problem if mqtt else None)


async def _try(site: Site, links: Links, name: str, patience: float) -> Trial:
    outcome = await links.read(name, patience)
    if isinstance(outcome, Loss):
        # A battery sensor may push once an hour, so its silence proves nothing.
        just_quiet = not links[name].pollable and links[name].problem is None
        return Trial(name, just_quiet, note=outcome.reason)
    if not site.sensors[name].is_valid(outcome.value):
        return Trial(name, False, outcome.value, outcome.hint or "this is an error value")
    return Trial(name, True, outcome.value, outcome.hint)
