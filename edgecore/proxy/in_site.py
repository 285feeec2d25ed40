"""A site's proxies, which run beside its gateway and share its buses."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial
from typing import TYPE_CHECKING

from edgecore.common.tables import Problem
from edgecore.errors import InputError
from edgecore.gateway.loop import Gateway

if TYPE_CHECKING:
    from edgecore.proxy.service import ProxyService

log = logging.getLogger(__name__)


@asynccontextmanager
async def site_proxies(gateway: Gateway) -> AsyncIterator[None]:
    """Enter it once the gateway has its links."""
    site = gateway.site
    if not site.proxies:
        yield
        return
    # A site with no proxy need not load Modbus.
    from edgecore.links.modbus.bus import ModbusBus
    from edgecore.links.modbus.link import ModbusLink
    from edgecore.proxy.service import PageAccess, ProxyService

    access = PageAccess(site.serving, site.folder)
    async with AsyncExitStack() as stack:
        for name, table in site.proxies.items():
            make_bus = partial(ModbusBus, table.address, gateway.clock.monotonic)
            bus = gateway.links.lend((ModbusLink, table.address.bus), make_bus)
            service = ProxyService(table, bus, access, site.state_folder / "proxies" / name)
            try:
                await stack.enter_async_context(service)
            except InputError as error:
                cause = str(error).replace("gateway.http", "http")
                raise InputError(f"{site.path}: {Problem(('proxies', name), cause)}") from None
            stack.callback(asyncio.create_task(_run(name, service, gateway)).cancel)
            log.info("proxy %s: %s", name, service.summary)
        yield


async def _run(name: str, service: "ProxyService", gateway: Gateway) -> None:
    """If it fails, the gateway runs on, and a read that is too old is still forwarded."""
    try:
        await service.run()
    except Exception:
        log.exception("proxy %s failed", name)
        warning = f"proxy {name} stopped reading ahead on an error: see the log, and restart"
        gateway.warn(f"proxy {name}", warning)
