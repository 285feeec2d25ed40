"""Joins a site file to its model, and finds the errors that show only then."""

from edgecore import Client, Engine, InputError, Model, Scenario
from edgecore.errors import unknown_name
from edgecore.gateway.cold import cold_model
from edgecore.gateway.site import Site
from edgecore.tables import Problem, is_reported

_FALLBACK_SLOT = 1.0  # seconds; lets the checks go on when the slot itself is wrong


def build_scenario(site: Site, problems: list[Problem]) -> Scenario | None:
    """The scenario of the site's good parts, if it has a model. Errors go to `problems`."""
    model = _model(site, problems)
    clients = _clients(site, model, problems)
    if model is None:
        return None
    for name in site.sensors:
        if name not in model.sensors:
            error = unknown_name("sensor", name, model.sensors)
            problems.append(Problem(("sensors", name), f"not in {site.gateway.model}: {error}"))
    costs = [site.sensors[name].cost if name in site.sensors else 1.0 for name in model.sensors]
    return Scenario(
        site.path.stem, model, clients, polls_per_slot=site.gateway.polls_per_slot, costs=costs
    )


def _model(site: Site, problems: list[Problem]) -> Model | None:
    slot_is_good = not is_reported(("gateway", "slot"), problems)
    slot = site.gateway.slot_seconds if slot_is_good else _FALLBACK_SLOT
    try:
        if site.gateway.model is not None:
            model = Model.load(site.resolve(site.gateway.model))
            return _for_slot(model, slot) if slot_is_good else model
        if is_reported(("gateway", "model"), problems):
            return None
        # A table too bad to be read still names a sensor.
        spoilt = [place[1] for place, _ in problems if place[:1] == ("sensors",) and place[1:]]
        names = list(dict.fromkeys([*site.sensors, *spoilt]))
        if not names:
            raise InputError("add a table such as [sensors.north] for each sensor")
        return cold_model(names, slot)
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
    from edgecore.rescale import rescale

    return rescale(model, slot)


def _clients(site: Site, model: Model | None, problems: list[Problem]) -> tuple[Client, ...]:
    clients = []
    for name, table in site.clients.items():
        try:
            client = Client(table.query, name, table.weight, table.tolerance)
            if model is not None:
                Engine(model, [client], "round-robin")  # checks the names and the period
            clients.append(client)
        except InputError as error:
            problems.append(Problem(("clients", name, "query"), str(error)))
    return tuple(clients)
