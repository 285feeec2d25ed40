"""Finds the outputs: each is a folder beside this file whose `__init__.py` sets `OUTPUT`.

The folder's name is its key under `[outputs]`. Every site file imports every `__init__.py`, so
those import only settings. The writer, and the library under it, load when a site uses them.
"""

import importlib
import pkgutil
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import msgspec

from edgecore import outputs
from edgecore.common.tables import Problem
from edgecore.errors import InputError
from edgecore.outputs.settings import OutputSettings
from edgecore.outputs.writer import Writer


@dataclass(frozen=True)
class OutputKind:
    settings: type[OutputSettings]
    writer: str  # "module:Class"


@cache
def output_kinds() -> dict[str, OutputKind]:
    folders = (each.name for each in pkgutil.iter_modules(outputs.__path__) if each.ispkg)
    return {name: importlib.import_module(f"{outputs.__name__}.{name}").OUTPUT for name in folders}


def outputs_table() -> type[msgspec.Struct]:
    """The type of the site file's `[outputs]`, with an optional table for each kind."""
    return msgspec.defstruct(
        "OutputTables",
        [(name, kind.settings | None, None) for name, kind in output_kinds().items()],
        module=__name__,
        namespace={"__doc__": "The stores that get every point."},
        frozen=True,
        kw_only=True,
        forbid_unknown_fields=True,
    )


def given_outputs(table: msgspec.Struct) -> dict[str, OutputSettings]:
    return {name: each for name, each in msgspec.structs.asdict(table).items() if each}


def make_writer(name: str, settings: OutputSettings, folder: Path) -> Writer[Any]:
    """Reads its secrets, whose paths count from `folder`, and connects to nothing yet."""
    writer: Writer[Any] = pkgutil.resolve_name(output_kinds()[name].writer)(settings, folder)
    return writer


def output_problems(table: msgspec.Struct, folder: Path) -> Iterator[Problem]:
    for name, settings in given_outputs(table).items():
        try:
            make_writer(name, settings, folder)
        except InputError as error:
            yield Problem(("outputs", name), str(error))
