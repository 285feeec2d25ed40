"""All that must hold before a site can run, checked together."""

from collections.abc import Iterator
from pathlib import Path

from edgecore import InputError, Scenario
from edgecore.gateway import serving
from edgecore.gateway.links.credentials import read_password, tls_context
from edgecore.gateway.links.hub import address_problems
from edgecore.gateway.site import Site, read_site, refuse
from edgecore.gateway.site_scenario import build_scenario
from edgecore.tables import Problem, is_reported
from edgecore.timing import Every


def load_runnable(path: Path, *, policy_file: bool = False) -> tuple[Site, Scenario]:
    """The site and its scenario, or one `InputError` with every error.

    A gateway runs without its policy file, so a bad one is an error only with `policy_file`.
    """
    site, problems = read_site(path)
    scenario = build_scenario(site, problems)
    found = [*_sensor_problems(site, scenario, problems), *_connection_problems(site, problems)]
    if scenario is not None:
        found += _schedule_problems(site, scenario)
        if policy_file or not site.policy_is_file:
            found += _policy_problems(site, scenario, problems)
    refuse(site, problems + found)
    assert scenario is not None
    return site, scenario


def runnable_scenario(site: Site) -> Scenario:
    """The scenario of a site that is running already, whose model may have changed."""
    scenario = site.scenario()
    refuse(site, list(_sensor_problems(site, scenario, [])))
    return scenario


def _sensor_problems(
    site: Site, scenario: Scenario | None, known: list[Problem]
) -> Iterator[Problem]:
    names = dict.fromkeys([*(scenario.model.sensors if scenario else ()), *site.sensors])
    for name in names:
        place, table = ("sensors", name), site.sensors.get(name)
        if is_reported(place, known) or (table and not table.enabled):
            continue
        if table is None or table.address is None:
            cure = "add `mqtt`, `modbus` or `python` to its table, or `enabled = false`"
            yield Problem(place, f"this sensor has no address: {cure}")
        elif table.mqtt and site.mqtt is None and not is_reported(("mqtt",), known):
            yield Problem((*place, "mqtt"), "add an [mqtt] table with the broker's url")
    if site.sensors and not any(table.enabled for table in site.sensors.values()):
        yield Problem(("sensors",), "none is enabled: remove `enabled = false` from one")


def _connection_problems(site: Site, known: list[Problem]) -> Iterator[Problem]:
    messages = address_problems(site.addresses, site.folder)
    messages += serving.problems(
        site.serving,
        http=site.gateway.http_address,
        clients=site.clients,
        has_mqtt=site.mqtt is not None or is_reported(("mqtt",), known),
        folder=site.folder,
    )
    for load in (read_password, tls_context):
        try:
            if site.mqtt:
                load(site.mqtt, site.folder)
        except InputError as error:
            messages.append(str(error))
    return (Problem((), message) for message in messages)


def _schedule_problems(site: Site, scenario: Scenario) -> Iterator[Problem]:
    for client in scenario.clients:
        if site.clients[client.name].publish and not isinstance(client.timing, Every):
            cure = "end its query with a period, such as `every 30s`"
            yield Problem(("clients", client.name, "publish"), f"this needs a schedule: {cure}")


def _policy_problems(site: Site, scenario: Scenario, known: list[Problem]) -> Iterator[Problem]:
    # A policy may depend on the clients, and a file on the model that a cold site lacks.
    if is_reported(("clients",), known) or (site.cold and site.policy_is_file):
        return
    try:
        scenario.engine(site.policy)
    except InputError as error:
        yield Problem(("gateway", "policy"), str(error))
