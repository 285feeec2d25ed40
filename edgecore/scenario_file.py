"""The format of a scenario file: a model, or the path of one, and its clients."""

from pathlib import Path
from typing import Any

import msgspec

from edgecore.clients import Client
from edgecore.errors import InputError
from edgecore.model import Model, model_from_plain
from edgecore.tables import Problem, convert, read_toml
from edgecore.timing import MarkovTiming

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


class _File(msgspec.Struct):
    model: str | dict[str, Any]
    clients: dict[str, _Client]
    scenario: _Settings = msgspec.field(default_factory=_Settings)
    version: int = VERSION


def is_scenario_file(path: Path) -> bool:
    """A scenario has its model at the top, where a site file has it under [gateway]."""
    return "model" in read_toml(path)


def read_scenario(path: Path) -> dict[str, Any]:
    """The arguments of the `Scenario` in a file."""
    content = read_toml(path)
    if (version := content.get("version", VERSION)) != VERSION:
        raise InputError(
            f"{path}: version is {version!r}, and this edgecore reads {VERSION}: upgrade edgecore"
        )
    problems: list[Problem] = []
    file = convert(content, _File, (), problems)
    if problems:
        raise InputError(f"{path}: {'; '.join(map(str, problems))}")
    try:
        return {
            "name": path.stem,
            "model": Model.load(path.parent / file.model)
            if isinstance(file.model, str)
            else model_from_plain(file.model),
            "clients": [_client(name, table) for name, table in file.clients.items()],
            **msgspec.structs.asdict(file.scenario),
        }
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _client(name: str, table: _Client) -> Client:
    try:
        chain = MarkovTiming(**msgspec.structs.asdict(table.chain)) if table.chain else None
        return Client(table.query, name, table.weight, table.tolerance, timing=chain)
    except InputError as error:
        raise InputError(f"clients.{name}: {error}") from None
