"""Takes a changed site file into a running gateway, which runs on as it was if the file is bad."""

import asyncio
import logging
from collections.abc import Mapping
from contextlib import suppress

from msgspec.structs import fields, replace

from edgecore import InputError, Scenario
from edgecore.common.units import conversion
from edgecore.engine.spool import LARGE_SITE
from edgecore.gateway.loop import Gateway
from edgecore.gateway.site_checks import runnable_scenario, with_http
from edgecore.links.threads import in_daemon_thread
from edgecore.queries.units import UNCHANGED, over_some
from edgecore.site import Site, load_site

log = logging.getLogger(__name__)

LONGEST_WAIT = 2.0  # seconds, for a slot's replies


async def reload_site(gateway: Gateway, http: str | None = None) -> None:
    """Reads the site file again. The slots go on meanwhile, and afterwards whatever it holds."""
    try:
        site, scenario, tables = await in_daemon_thread(lambda: _prepare(gateway.site, http))
        if len(scenario.model.sensors) >= LARGE_SITE:
            await _between_slots(gateway)
        units = _client_units(gateway.scenario)
        await gateway.adopt(site, scenario)
    except Exception as error:
        if not isinstance(error, InputError):
            log.exception("unexpected error while reloading")
        reason = "; ".join(line.strip() for line in str(error).splitlines())
        gateway.warn("reload", f"not reloaded, so the gateway runs on as it was: {reason}")
        return
    sensors, model = len(site.addresses), site.gateway.model
    log.info("reloaded: %d sensors, model %s, policy %s", sensors, model, gateway.policy)
    restart = f"other changes in [{'], ['.join(tables)}] need a restart"
    gateway.warn("reload", restart if tables else None)
    gateway.warn("units", _unit_warning(site, units, _client_units(scenario)))


async def _between_slots(gateway: Gateway) -> None:
    """A large site's new engine holds up the loop, so polls that were out would time out."""
    if not gateway.awaits_replies:
        return
    finished = asyncio.Event()
    stop_listening = gateway.listen(lambda _: finished.set())
    try:
        with suppress(TimeoutError):
            await asyncio.wait_for(finished.wait(), LONGEST_WAIT)
    finally:
        stop_listening()


def _client_units(scenario: Scenario) -> dict[str, str]:
    """The unit that each client's sensors are converted to, or "" if there is none."""
    return {
        each.name: over_some(each.query, scenario.model, ()).in_unit for each in scenario.clients
    }


def _unit_warning(site: Site, before: Mapping[str, str], after: Mapping[str, str]) -> str | None:
    """A new first sensor brings its own unit, in which an alert's old bars mean something else."""
    changes = [
        f"client {name!r} now works in {unit}, and so do its ranges and its alert: "
        f'to keep them as they were, give it unit = "{old}"'
        for name, unit in after.items()
        if (old := before.get(name)) and unit and not site.clients[name].unit
        if conversion(old, unit) not in (None, UNCHANGED)
    ]
    return "; ".join(changes) or None


def _prepare(current: Site, http: str | None) -> tuple[Site, Scenario, list[str]]:
    """The site to go on with, its scenario, and the tables whose changes it leaves out."""
    written = with_http(load_site(current.path), http)
    site = _with_reloadable_keys(current, written)
    site.take_devices(written, current)
    tables = [f.name for f in fields(site) if getattr(site, f.name) != getattr(written, f.name)]
    del written
    scenario = runnable_scenario(site)
    _ = site.parts, site.scalings  # worked out here, and not between two slots
    return site, scenario, tables


def _with_reloadable_keys(current: Site, written: Site) -> Site:
    """Sensors, quotas, the model and queries may change. The broker, serving and the slot stay."""
    clients = dict(current.clients)
    for name in clients.keys() & written.clients.keys():
        new = written.clients[name]
        clients[name] = replace(
            clients[name],
            query=new.query,
            weight=new.weight,
            tolerance=new.tolerance,
            unit=new.unit,
        )
    return replace(
        current,
        gateway=replace(
            current.gateway,
            model=written.gateway.model,
            policy=written.gateway.policy,
            learn=written.gateway.learn,
        ),
        clients=clients,
        quotas=written.quotas,
        sensors=written.sensors,
        device_tables=written.device_tables,
    )
