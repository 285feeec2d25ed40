"""The format of a scenario file: a model, or the path of one, and its clients."""

from pathlib import Path
from typing import Any

import msgspec

from edgecore.common.tables import Problem, convert
from edgecore.engine import native
from edgecore.errors import InputError
from edgecore.model import Model, model_from_plain
from edgecore.model.model_file import check_version
from edgecore.queries.clients import DEFAULT_QUERY, Client
from edgecore.queries.timing import MarkovTiming

VERSION = 1


class _Chain(msgspec.Struct):
    transition: list[list[float]]
    querying: list[int]
    start: list[float] | None = None


class _Client(msgspec.Struct):
    query: str
    weight: float = 1.0
    tolerance: float | None = None
    chain: _Chain | None = None


class _Settings(msgspec.Struct):
    slots: int = 100
    polls_per_slot: float = 1.0
    costs: float | list[float] = 1.0
    burst: float | None = None


class _File(msgspec.Struct):
    model: str | dict[str, Any]
    clients: dict[str, _Client] = {}
    scenario: _Settings = msgspec.field(default_factory=_Settings)
    version: int = VERSION


def scenario_arguments(content: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The arguments of the `Scenario` that a file in `folder` holds, all but its name."""
    check_version(content.get("version", VERSION), VERSION)
    problems: list[Problem] = []
    file = convert(content, _File, (), problems)
    if problems:
        raise InputError("; ".join(map(str, problems)))
    if isinstance(file.model, str):
        model = Model.load(folder / file.model.replace("\\", "/"))
    else:
        model = model_from_plain(file.model)
    tables = file.clients or {"each": _Client(DEFAULT_QUERY)}
    clients = [_client(name, table, model) for name, table in tables.items()]
    return {"model": model, "clients": clients, **msgspec.structs.asdict(file.scenario)}


def _client(name: str, table: _Client, model: Model) -> Client:
    try:
        chain = MarkovTiming(**msgspec.structs.asdict(table.chain)) if table.chain else None
        client = Client(table.query, name, table.weight, table.tolerance, timing=chain)
        native.client(client, model)  # its names and its timing must fit the model
    except InputError as error:
        raise InputError(str(Problem(("clients", name), str(error)))) from None
    return client
