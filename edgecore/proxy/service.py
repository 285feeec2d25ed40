"""A proxy as a process's one job: with a bus of its own, its state, its page and signals."""

import asyncio
import logging
import signal
import time
from contextlib import AsyncExitStack
from pathlib import Path

from edgecore.gateway.process.systemd import Notifier
from edgecore.links.modbus.bus import ModbusBus
from edgecore.links.modbus.settings import ModbusAddress
from edgecore.proxy.page import serving_page
from edgecore.proxy.proxy import Proxy
from edgecore.proxy.settings import ProxySettings
from edgecore.proxy.state import StateFolder
from edgecore.proxy.status import Status, status_of

log = logging.getLogger(__name__)


async def run_proxy(
    address: ModbusAddress,
    settings: ProxySettings,
    *,
    http: str | None = None,
    token_file: Path | None = None,
    state: Path | None = None,
) -> None:
    """Until SIGTERM or SIGINT."""
    stop, notifier = asyncio.Event(), Notifier()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    bus = ModbusBus(address, time.monotonic)
    proxy = Proxy(bus, address, settings)
    folder = StateFolder(proxy, state) if state else None

    def status() -> Status:
        return status_of(proxy, folder.problem if folder else None)

    async with AsyncExitStack() as stack:
        if folder:
            await stack.enter_async_context(folder)
        page = http and await stack.enter_async_context(serving_page(status, http, token_file))
        await stack.enter_async_context(proxy)
        summary = f"serving {address.url} on {proxy.server.address}"
        summary += ", with writes" if settings.writes else ", read-only"
        summary += f"; the page is at {page}" if page else ""
        log.info("%s", summary)
        notifier.send("READY=1", f"STATUS={summary}")
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(part.run()) for part in (bus, proxy, folder) if part]
            await stop.wait()
            notifier.send("STOPPING=1")
            for task in tasks:
                task.cancel()
    counts = proxy.counts
    log.info(
        "stopped: %d reads by clients, %d of the device", counts.client_reads, counts.device_reads
    )
