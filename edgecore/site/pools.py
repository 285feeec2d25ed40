"""A site's links and quotas, as its engine takes them."""

from collections.abc import Iterator

from edgecore import InputError, Model
from edgecore.common.tables import Problem, is_reported
from edgecore.engine.pools import Pools, Quota
from edgecore.errors import unknown_name
from edgecore.site.description import SiteDescription


def pool_problems(site: SiteDescription, known: list[Problem]) -> Iterator[Problem]:
    for device in site.devices:
        name = device.quota
        if name is not None and name not in site.quotas and not is_reported(("quotas",), known):
            cause = unknown_name("quota", name, site.quotas) if site.quotas else None
            cure = f"add a table [quotas.{name}] with `requests` and `per`"
            yield Problem((*device.place, device.protocol or "", "quota"), str(cause or cure))
    try:
        parts = site.parts.values() if site.schedules_requests or site.quotas else ()
    except InputError as error:  # a protocol's library is missing
        yield Problem(("gateway", "polls_per_slot"), str(error))
        return
    for part in parts:
        if (quota := site.quotas.get(part.device.quota or "")) and part.sends > quota.requests:
            yield Problem(
                part.device.place,
                f"a poll takes {part.sends} requests, and its quota allows {quota.requests}: "
                'raise that, or set polls_per_slot = "auto"',
            )


def site_pools(site: SiteDescription, model: Model, slot: float) -> Pools:
    if not (site.schedules_requests or site.quotas):
        return Pools()
    parts = [part for part in site.parts.values() if part.name in model.device_sensors]
    draws: dict[str | None, dict[str, int]] = {}
    for part in parts:
        if part.link:
            draws.setdefault(part.device.quota, {})[part.name] = part.sends
    quotas = {
        name: Quota(limit.requests, limit.seconds / slot, draws[name])
        for name, limit in site.limits.items()
        if name in draws
    }
    if not site.schedules_requests:
        return Pools(quotas=quotas)
    shares: dict[str, float] = {}
    for part in parts:
        if part.link:
            shares[part.link] = min(shares.get(part.link, 1.0), part.device.link_share)
    return Pools(
        links={part.name: part.link for part in parts if part.link},
        shares=shares,
        owners={part.name: part.device.name for part in parts if part.name != part.device.name},
        quotas=quotas,
    )


def pool_warnings(site: SiteDescription) -> Iterator[str]:
    """The keys that do nothing."""
    if unused := sorted(site.quotas.keys() - {device.quota for device in site.devices}):
        yield f'no device has quota = "{unused[0]}" in its address, so that quota limits nothing'
    if site.schedules_requests and any(device.cost != 1 for device in site.devices):
        yield '`cost` does nothing under polls_per_slot = "auto": use `polls_per_day` or a quota'
    if not site.schedules_requests and any(each.link_share for each in site.addresses.values()):
        yield '`link_share` does nothing unless polls_per_slot = "auto"'
