"""All that must hold before a site can run, checked together."""

from collections.abc import Iterator
from pathlib import Path

from msgspec.structs import replace

from edgecore import InputError, Scenario
from edgecore.common.tables import Problem, is_reported
from edgecore.errors import NoRuntime
from edgecore.gateway import serving
from edgecore.links.link_set import link_problems
from edgecore.links.protocols import protocols
from edgecore.outputs.kinds import output_problems
from edgecore.policies import resolve_policy
from edgecore.queries.timing import Every
from edgecore.queries.units import unit_problem
from edgecore.site.proxies import proxy_problems
from edgecore.site.reader import Site, read_site, refuse
from edgecore.site.scenario import build_scenario


def load_runnable(
    path: Path, *, policy_file: bool = False, units: bool = False, http: str | None = None
) -> tuple[Site, Scenario]:
    """The site and its scenario, or one `InputError` with every error.

    A gateway runs without its policy file or a runtime, so either is an error only with
    `policy_file`. It runs with units that cannot be converted too, unless `units` is set.
    """
    site, problems = read_site(path)
    if site.stated_scenario:
        raise InputError(f"{path}: a scenario has no addresses: give a site file")
    site = with_http(site, http)
    scenario = build_scenario(site, problems)
    found = [*_address_problems(site, problems), *_connection_problems(site, problems)]
    if scenario is not None:
        found += _schedule_problems(site, scenario)
        found += _unit_problems(scenario) if units else ()
        if policy_file or not site.policy_is_file:
            found += _policy_problems(site, scenario, problems, needs_runtime=policy_file)
    refuse(site, problems + found)
    assert scenario is not None
    return site, scenario


def with_http(site: Site, http: str | None) -> Site:
    """The site, served on `http` if that is given."""
    return site if http is None else replace(site, gateway=replace(site.gateway, http=http))


def runnable_scenario(site: Site) -> Scenario:
    """The scenario of a site that is running already, whose sensors or model may have changed."""
    scenario, has_broker = site.scenario(), site.mqtt is not None
    problems = [*_address_problems(site, []), *link_problems(site.devices, site.folder, has_broker)]
    refuse(site, [*problems, *_schedule_problems(site, scenario)])
    return scenario


def _address_problems(site: Site, known: list[Problem]) -> Iterator[Problem]:
    if not site.devices and not site.cold and not known:
        yield Problem(("sensors",), "add a table such as [sensors.north] for each sensor")
    places = [device.place for device in site.devices if device.enabled and not device.protocol]
    reported = {place[:2] for place, _ in known}
    cure = f"add one of `{'`, `'.join(protocols())}` to its table, or `enabled = false`"
    for place in places:
        if place not in reported:
            yield Problem(place, f"this {place[0].removesuffix('s')} has no address: {cure}")
    if site.devices and not any(device.enabled for device in site.devices):
        kind = site.devices[0].place[:1]
        yield Problem(kind, "none is enabled: remove `enabled = false` from one")
    yield from proxy_problems(site.proxies, site.devices)


def _connection_problems(site: Site, known: list[Problem]) -> Iterator[Problem]:
    has_broker = site.mqtt is not None or is_reported(("mqtt",), known)
    yield from link_problems(site.devices, site.folder, has_broker)
    yield from output_problems(site.outputs, site.folder)
    messages = serving.problems(
        site.serving,
        http=site.gateway.http_address,
        clients=site.clients,
        has_mqtt=has_broker,
        folder=site.folder,
    )
    for load in (site.mqtt.read_password, site.mqtt.load_tls) if site.mqtt else ():
        try:
            load(site.folder)
        except InputError as error:
            messages.append(str(error))
    yield from (Problem((), message) for message in messages)


def _schedule_problems(site: Site, scenario: Scenario) -> Iterator[Problem]:
    for client in scenario.clients:
        if site.clients[client.name].publish and not isinstance(client.timing, Every):
            cure = "end its query with a period, such as `every 30s`"
            yield Problem(("clients", client.name, "publish"), f"this needs a schedule: {cure}")


def _unit_problems(scenario: Scenario) -> Iterator[Problem]:
    for client in scenario.clients:
        if cause := unit_problem(client.query, scenario.model):
            yield Problem(("clients", client.name), cause)


def _policy_problems(
    site: Site, scenario: Scenario, known: list[Problem], *, needs_runtime: bool
) -> Iterator[Problem]:
    # A policy may depend on the clients, and a file on the model that a cold site lacks.
    if is_reported(("clients",), known) or (site.cold and site.policy_is_file):
        return
    try:
        resolve_policy(site.policy, scenario.model, scenario.clients)
    except NoRuntime as error:
        if needs_runtime:
            yield Problem(("gateway", "policy"), f'{error}. Or set policy = "lookahead"')
    except InputError as error:
        yield Problem(("gateway", "policy"), str(error))
