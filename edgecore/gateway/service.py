"""A gateway with everything around it: its links, its clients, its files, signals and systemd."""

import asyncio
import gc
import logging
import signal
import sys
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager, nullcontext
from pathlib import Path

from msgspec.structs import replace

from edgecore.errors import InputError
from edgecore.gateway.history import History
from edgecore.gateway.loop import Gateway
from edgecore.gateway.process.allocator import hold_little_memory, return_freed_memory
from edgecore.gateway.process.realtime import apply_realtime
from edgecore.gateway.process.systemd import Notifier
from edgecore.gateway.reloading import reload_site
from edgecore.gateway.serving import serve
from edgecore.gateway.site_checks import load_runnable
from edgecore.gateway.storage import Storage
from edgecore.gateway.view import Listing
from edgecore.links.ledger import Ledger
from edgecore.links.link_set import Links
from edgecore.links.rests import Rests
from edgecore.outputs.delivery import Delivery
from edgecore.outputs.kinds import given_outputs, make_writer

log = logging.getLogger(__name__)

LINK_PATIENCE = 2.0  # seconds that the first slot waits for the links to come up
SWITCH_INTERVAL = 0.0005  # seconds for which another thread may keep the interpreter from a slot


@asynccontextmanager
async def running(gateway: Gateway, *, persist: bool = True) -> AsyncIterator[str | None]:
    """Opens all that `gateway.run()` needs, and yields the URL that it is served on.

    Without `persist` it neither reads nor writes the state folder, and it feeds no output.
    """
    async with AsyncExitStack() as stack:
        try:
            url = await _open(gateway, stack, persist)
        except InputError as error:
            raise InputError(f"{gateway.site.path}: {error}") from None
        yield url


async def _open(gateway: Gateway, stack: AsyncExitStack, persist: bool) -> str | None:
    site = gateway.site
    mqtt = None
    if site.mqtt:
        # Imported late, so that a site with no broker loads no MQTT client.
        from edgecore.links.mqtt.connection import MqttConnection

        mqtt = MqttConnection(site.mqtt, site.folder)
    ledger = Ledger(site.state_folder if persist else None, site.limits)
    links = Links(
        site.devices,
        gateway.receive,
        mqtt=mqtt,
        slot=site.gateway.slot_seconds,
        folder=site.folder,
        clock=gateway.clock.monotonic,
        rests=Rests(site.state_folder if persist else None),
        ledger=ledger,
    )
    http = site.gateway.http_address
    outputs, history = [], History() if http else None
    if persist:
        await stack.enter_async_context(Storage(gateway, history))
        outputs = [await stack.enter_async_context(each) for each in _deliveries(gateway)]
    # Serving sets the last will before the connection opens, and signs off before it closes.
    connection = await stack.enter_async_context(AsyncExitStack())
    # Each answer brings its unit. A count's `unit` may be that of its range, and not to be shown.
    clients = {name: replace(table, unit="") for name, table in site.clients.items()}
    url = await stack.enter_async_context(
        serve(
            gateway,
            site.serving,
            http=http,
            mqtt=mqtt,
            clients=clients,
            folder=site.folder,
            outputs=outputs,
            history=history,
        )
    )
    if mqtt:
        await connection.enter_async_context(mqtt)
    await stack.enter_async_context(ledger)  # once the state folder is locked
    await stack.enter_async_context(links)
    gateway.attach(links, mqtt, ledger)
    await links.wait_ready(LINK_PATIENCE)
    return url


def _deliveries(gateway: Gateway) -> list[Delivery]:
    site = gateway.site
    return [
        Delivery(
            name,
            make_writer(name, settings, site.folder),
            site.state_folder / "outputs" / name,
            gateway.warn,
        )
        for name, settings in given_outputs(site.outputs).items()
    ]


async def run_site(
    path: Path,
    slots: int | None = None,
    beside: Callable[[Gateway], AbstractAsyncContextManager[object]] = nullcontext,
    http: str | None = None,
) -> None:
    """Runs the site's gateway as this process's one job, until `slots` have passed or a signal.

    `http` takes the place of the file's `gateway.http`.
    """
    hangup, stop = asyncio.Event(), asyncio.Event()
    loop = asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGHUP, hangup.set)
    loop.add_signal_handler(signal.SIGTERM, stop.set)
    loop.add_signal_handler(signal.SIGINT, stop.set)
    hold_little_memory()
    notifier = Notifier()
    gateway = Gateway(*load_runnable(path, http=http), heartbeat=notifier.feed_watchdog)
    async with running(gateway) as url, beside(gateway):
        _reduce_jitter(gateway)
        summary = _describe(gateway, url)
        log.info("%s", summary)
        notifier.send("READY=1", f"STATUS={summary}")
        await _run_until_stopped(gateway, slots, stop, hangup, http)
        notifier.send("STOPPING=1")
    times = gateway.status(Listing()).slots
    log.info("stopped: %d slots, %d missed, %d overruns", times.run, times.missed, times.overruns)


async def _run_until_stopped(
    gateway: Gateway,
    slots: int | None,
    stop: asyncio.Event,
    hangup: asyncio.Event,
    http: str | None,
) -> None:
    tasks = [
        asyncio.create_task(job)
        for job in (gateway.run(slots), stop.wait(), _reload_on(hangup, gateway, http))
    ]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
    for task in done:
        task.result()


async def _reload_on(hangup: asyncio.Event, gateway: Gateway, http: str | None) -> None:
    while await hangup.wait():
        hangup.clear()
        return_freed_memory()
        await reload_site(gateway, http)
        return_freed_memory()


def _reduce_jitter(gateway: Gateway) -> None:
    for number, warning in enumerate(apply_realtime(gateway.site.realtime)):
        gateway.warn(f"realtime {number}", warning)
    sys.setswitchinterval(SWITCH_INTERVAL)
    # A full collection would walk every imported module, for tens of milliseconds.
    gc.collect()
    gc.freeze()
    return_freed_memory()


def _describe(gateway: Gateway, url: str | None) -> str:
    status = gateway.status(Listing())
    return (
        f"running: {sum(status.sensor_health.values())} sensors, {len(status.clients)} clients, "
        f"{gateway.site.gateway.slot} slots, policy {status.policy}"
        + (", learning" if status.learning else " as there is no model" if status.cold else "")
        + (f", serving on {url}" if url else "")
    )
