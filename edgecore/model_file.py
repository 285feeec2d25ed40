"""The format of model.json: a model's arguments as plain JSON, with a version."""

import dataclasses
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from edgecore.errors import InputError
from edgecore.files import write_atomically

FORMAT = "edgecore-model"
VERSION = 1

_SPARSE_FROM = 400  # entries; smaller arrays stay readable as nested lists
_LARGEST_ARRAY = 10**8


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        filled = np.flatnonzero(value)
        if value.size > _SPARSE_FROM and 3 * len(filled) < value.size:
            return {"shape": value.shape, "at": filled.tolist(), "values": value.flat[filled]}
        return value.tolist()
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Mapping):
        return dict(value)
    return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}


def write(path: Path, arguments: Mapping[str, Any]) -> None:
    fields = {"format": FORMAT, "version": VERSION, **arguments}
    lines = [f' "{name}": {json.dumps(value, default=_plain)}' for name, value in fields.items()]
    write_atomically(path, ("{\n" + ",\n".join(lines) + "\n}\n").encode())


def read(path: Path) -> dict[str, Any]:
    try:
        stored = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read the model: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON ({error}); write it again with `edgecore fit`") from None
    if not isinstance(stored, dict) or stored.pop("format", None) != FORMAT:
        raise InputError("not an edgecore model; `edgecore fit` writes one")
    if (version := stored.pop("version", None)) != VERSION:
        raise InputError(
            f"the model has format version {version!r}, and this edgecore reads {VERSION}; "
            "upgrade edgecore"
        )
    return stored


def decode_arrays(stored: Mapping[str, Any]) -> dict[str, Any]:
    """`stored`, with each array that was written by its non-zero entries filled out."""
    return {name: _filled(name, value) for name, value in stored.items()}


def _filled(name: str, value: Any) -> Any:
    if name == "notes" or not isinstance(value, dict) or value.keys() != {"shape", "at", "values"}:
        return value
    try:
        if np.prod(value["shape"], dtype=float) > _LARGEST_ARRAY:
            raise ValueError(f"its shape {value['shape']} is too large")
        array = np.zeros(value["shape"])
        array.reshape(-1)[value["at"]] = value["values"]
    except (IndexError, TypeError, ValueError) as error:
        raise InputError(f"{name} is damaged: {error}") from None
    return array
