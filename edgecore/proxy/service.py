"""A proxy with its state and its page, and `edgecore proxy`, which runs one on its own bus."""

import asyncio
import logging
import signal
import time
from contextlib import AsyncExitStack
from pathlib import Path
from typing import NamedTuple, Self

from edgecore.gateway.process.systemd import Notifier
from edgecore.links.modbus.bus import ModbusBus
from edgecore.proxy.proxy import Proxy
from edgecore.proxy.settings import ProxySettings
from edgecore.proxy.state import StateFolder
from edgecore.proxy.status import Status, status_of
from edgecore.site.proxies import ProxyTable
from edgecore.site.serving import ServingSettings
from edgecore.site.settings import HTTP_OFF

log = logging.getLogger(__name__)


class PageAccess(NamedTuple):
    """The page's token and certificate, and the folder that their paths count from."""

    serving: ServingSettings
    folder: Path


class ProxyService:
    """Serves inside `async with`. It reads ahead and saves while `run` does."""

    def __init__(
        self, table: ProxyTable, bus: ModbusBus, access: PageAccess, state: Path | None
    ) -> None:
        self.proxy = Proxy(bus, table.address, ProxySettings.of(table))
        self._table, self._access = table, access
        self._folder = StateFolder(self.proxy, state) if state else None
        self._page: str | None = None

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            if self._folder:
                await stack.enter_async_context(self._folder)
            if (http := self._table.http) is not None and http != HTTP_OFF:
                from edgecore.proxy.page import serving_page  # loads a web server

                page = serving_page(self.status, http, *self._access)
                self._page = await stack.enter_async_context(page)
            await stack.enter_async_context(self.proxy)
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    async def run(self) -> None:
        """Until cancelled."""
        async with asyncio.TaskGroup() as group:
            group.create_task(self.proxy.run())
            if self._folder:
                group.create_task(self._folder.run())

    def status(self) -> Status:
        return status_of(self.proxy, self._folder.problem if self._folder else None)

    @property
    def summary(self) -> str:
        return (
            f"serving {self._table.url} on {self.proxy.server.address}"
            + (", with writes" if self._table.writes else ", read-only")
            + (f"; the page is at {self._page}" if self._page else "")
        )


async def run_proxy(table: ProxyTable, token_file: Path | None, state: Path | None) -> None:
    """Until SIGTERM or SIGINT."""
    stop, notifier = asyncio.Event(), Notifier()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    bus = ModbusBus(table.address, time.monotonic)
    access = PageAccess(ServingSettings(token_file=str(token_file) if token_file else None), Path())
    async with ProxyService(table, bus, access, state) as service, asyncio.TaskGroup() as group:
        tasks = [group.create_task(part.run()) for part in (bus, service)]
        log.info("%s", service.summary)
        notifier.send("READY=1", f"STATUS={service.summary}")
        await stop.wait()
        notifier.send("STOPPING=1")
        for task in tasks:
            task.cancel()
    counts = service.proxy.counts
    log.info(
        "stopped: %d reads by clients, %d of the device", counts.client_reads, counts.device_reads
    )
