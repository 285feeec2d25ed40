"""Joins a site file to its model, and finds the errors that show only then."""

import math
from collections.abc import Iterator

from edgecore import Client, Deployment, InputError, Model, Query, Scenario
from edgecore.common.tables import Problem, is_reported
from edgecore.engine import native
from edgecore.engine.deployment import age_in_slots, checked_learn
from edgecore.engine.tallies import Tallies
from edgecore.model.membership import Member, cold_model, sensors_gone, with_members
from edgecore.queries.units import unit_problem
from edgecore.site.description import SiteDescription
from edgecore.site.pools import pool_problems, site_pools
from edgecore.site.promises import promise_warnings
from edgecore.site.serving import AlertSettings

_FALLBACK_SLOT = 1.0  # seconds; lets the checks go on when the slot itself is wrong


def build_scenario(site: SiteDescription, problems: list[Problem]) -> Scenario | None:
    """The scenario of the site's good parts, if it has a model. Errors go to `problems`."""
    if stated := site.stated_scenario:
        slot = site.gateway.slot_seconds
        is_as_stated = math.isclose(slot, stated.model.step or 1.0)
        return stated if is_as_stated else stated.replace(model=_for_slot(stated.model, slot))
    bad_pools = list(pool_problems(site, problems))
    problems += bad_pools
    model = None if bad_pools else _model(site, problems)
    clients = _clients(site, model, problems)
    if model is None:
        return None
    try:
        checked_learn(site.gateway.learn, model)
    except InputError as error:
        problems.append(Problem(("gateway", "learn"), str(error)))
        return None
    costs = {device.name: device.cost for device in site.devices}
    if (allowance := site.gateway.polls_per_slot) == "auto":
        costs = {name: part.seconds for name, part in site.parts.items()}
        allowance = (model.step or _FALLBACK_SLOT) if site.devices else 1.0
    scenario = Scenario(
        site.path.stem,
        model,
        clients,
        polls_per_slot=float(allowance),
        costs=[costs.get(device, 1.0) for device in model.device_sensors],
    )
    return as_deployed(site, scenario)


def as_deployed(site: SiteDescription, scenario: Scenario) -> Scenario:
    """`scenario` with the engine's options that the site's tables give."""
    sensors, settings = site.all_sensors.values(), site.gateway
    slot = scenario.model.step or _FALLBACK_SLOT
    deployment = Deployment(
        disabled=[sensor.name for sensor in sensors if not sensor.enabled],
        push_only=[device.name for device in site.devices if device.push_only],
        valid={sensor.name: sensor.valid for sensor in sensors if sensor.valid},
        poll_gaps={d.name: min(d.poll_gap / slot, 1e12) for d in site.devices if d.poll_gap},
        natures={sensor.name: sensor.nature for sensor in sensors if sensor.nature},
        ignore_stuck=[sensor.name for sensor in sensors if sensor.ignore_stuck],
        when_silent={s.name: s.when_silent for s in sensors if s.when_silent is not None},
        watched=_watched(site, scenario),
        max_age={s.name: age_in_slots(s.max_age, slot) for s in sensors if s.max_age},
        within={sensor.name: sensor.within for sensor in sensors if sensor.within},
        pools=site_pools(site, scenario.model, slot),
    )
    return scenario.replace(
        samples=settings.samples,
        confidence=settings.confidence,
        seed=settings.seed,
        deployment=deployment,
        learn=settings.learn,
        burst=settings.burst,
        timezone=settings.timezone,
    )


def _watched(site: SiteDescription, scenario: Scenario) -> set[str]:
    """The sensors behind the answers that have an alert."""
    model, alerted = scenario.model, {name for name, table in site.clients.items() if table.alert}
    queries = [client.query for client in scenario.clients if client.name in alerted]
    members = sorted({member for query in queries for member in query.members(model.quantities)})
    if model.reads_quantities:
        return {model.sensors[member] for member in members}
    flags = zip(model.sensors, model.sensors_behind(members), strict=True)
    return {name for name, is_behind in flags if is_behind}


def site_warnings(scenario: Scenario) -> Iterator[str]:
    """What runs, but is probably not what the user meant."""
    if (gone := sensors_gone(scenario.model)) and (new := scenario.model.unknown):
        yield (
            f"the model does not know {new[0]!r}, and the site lacks the model's {gone[0]!r}: "
            "if a sensor was renamed, give it its old name as `was`"
        )
    for client in scenario.clients:
        query, model = client.query, scenario.model
        if mixed := query.mixed_units(model) or unit_problem(query, model):
            yield f"client {client.name!r}: {mixed}"
        if query.period and (other := _not_counters(query, scenario)):
            yield (
                f"client {client.name!r}: an increase is of counters, and {other[0]!r} has "
                "another `nature`: name the counters with `of`"
            )
    yield from promise_warnings(scenario)


def _not_counters(query: Query, scenario: Scenario) -> list[str]:
    natures, names = (scenario.deployment or Deployment()).natures, scenario.model.quantities
    members = (names[member] for member in query.members(names))
    return [name for name in members if natures.get(name, "counter") != "counter"]


def _members(site: SiteDescription, problems: list[Problem]) -> list[Member]:
    parts = site.parts.values() if site.schedules_requests else ()
    part_of = {sensor: part.name for part in parts for sensor in part.sensors}
    members = {
        sensor.name: Member(
            sensor.name,
            part_of.get(sensor.name, device.name),
            sensor.was,
            sensor.quantity,
            sensor.unit or None,
        )
        for device in site.devices
        for sensor in device.sensors
    }
    # A table too bad to be read still names a sensor.
    for name in (place[1] for place, _ in problems if place[:1] == ("sensors",) and place[1:]):
        members.setdefault(name, Member(name, name))
    return list(members.values())


def _model(site: SiteDescription, problems: list[Problem]) -> Model | None:
    slot_is_good = not is_reported(("gateway", "slot"), problems)
    slot = site.gateway.slot_seconds if slot_is_good else _FALLBACK_SLOT
    members = _members(site, problems)
    has_bad_devices = any(is_reported((each,), problems) for each in ("devices", "templates"))
    try:
        if site.gateway.model is not None:
            model = Model.load(site.resolve(site.gateway.model))
            model = _for_slot(model, slot) if slot_is_good else model
            if has_bad_devices:
                return None  # the clients would seem to name sensors that are not there
            return with_members(model, members) if members else model
        if is_reported(("gateway", "model"), problems):
            return None
        if not members and has_bad_devices:
            return None
        if not members:
            raise InputError("add a table such as [sensors.north] for each sensor")
        return cold_model(members, slot)
    except InputError as error:
        problems.append(Problem(("sensors",) if site.cold else ("gateway", "model"), str(error)))
    except OSError as error:
        cure = "correct the path, or leave the key out to start cold"
        problems.append(
            Problem(("gateway", "model"), f"{error.filename}: {error.strerror}: {cure}")
        )
    return None


def _for_slot(model: Model, slot: float) -> Model:
    if model.step is None:
        return model.replace(step=slot)
    if model.step == slot:
        return model
    from edgecore.model.rescale import rescale

    return rescale(model, slot)


def _clients(
    site: SiteDescription, model: Model | None, problems: list[Problem]
) -> tuple[Client, ...]:
    clients = []
    for name, table in site.clients.items():
        try:
            client = Client(
                table.query, name, table.weight, table.tolerance, unit=table.unit or None
            )
            if model is not None:
                native.client(client, model)  # checks the names and the period
                Tallies([client], model)
            clients.append(client)
            if cause := table.alert and _unfit_alert(client.query.kind, table.alert):
                problems.append(Problem(("clients", name, "alert"), cause))
        except InputError as error:
            problems.append(Problem(("clients", name, "query"), str(error)))
    return tuple(clients)


def _unfit_alert(kind: str, alert: AlertSettings) -> str | None:
    if kind in ("state", "each", "increase"):
        return f"`{kind}` has many values: watch a query with one, such as max"
    if kind == "chance" and not (0 < alert.on < 1 and 0 < alert.off < 1):
        return "a chance lies between 0 and 1, and so must `on` and `off`, as in 0.9 and 0.5"
    return None
