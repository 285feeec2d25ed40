"""The format of model.json: a model's arguments as plain JSON, with a version."""

import dataclasses
import inspect
import json
import math
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from edgecore.common.files import write_atomically
from edgecore.errors import InputError, unknown_name

FORMAT = "edgecore-model"
VERSION = 3  # the earlier ones had fewer fields, and read as they are

_SPARSE_FROM = 400  # entries; smaller arrays stay readable as nested lists
MOST_BYTES = 256 * 10**6
# A few bytes can declare an array of any size, so these bound what they may cost.
MOST_ROWS = 2000
MOST_MATRICES = 20_000  # in a stack
MOST_ENTRIES = 6 * MOST_ROWS**2  # in all the arrays together
_SMALLER = "split the site, or fit a model of fewer sensors"

Built = TypeVar("Built")


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        filled = np.flatnonzero(value)
        if max(value.shape) <= MOST_ROWS and value.size > max(_SPARSE_FROM, 3 * len(filled)):
            return {"shape": value.shape, "at": filled.tolist(), "values": value.flat[filled]}
        return value.tolist()
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Mapping):
        return dict(value)
    if not dataclasses.is_dataclass(value):
        raise InputError(f"the model's notes hold {value!r}, which JSON cannot; give it as text")
    return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}


def write(path: Path, arguments: Mapping[str, Any]) -> None:
    fields = {"format": FORMAT, "version": VERSION, **arguments}
    lines = [f' "{name}": {json.dumps(value, default=_plain)}' for name, value in fields.items()]
    write_atomically(path, ("{\n" + ",\n".join(lines) + "\n}\n").encode())


def read(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            is_too_large = os.fstat(file.fileno()).st_size > MOST_BYTES
            stored = None if is_too_large else json.load(file)
    except MemoryError:
        is_too_large = True
    except OSError as error:
        raise InputError(f"cannot read the model: {error.strerror}; check the path") from None
    except UnicodeDecodeError:
        raise InputError("not UTF-8: save it so, or write it again with `edgecore fit`") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON ({error}); write it again with `edgecore fit`") from None
    if is_too_large:
        raise InputError(
            f"it is over {MOST_BYTES // 10**6} MB, or more than the memory holds: "
            "check the path, or fit a model of fewer sensors"
        )
    if not isinstance(stored, dict) or stored.pop("format", None) != FORMAT:
        raise InputError("not an edgecore model; `edgecore fit` writes one")
    check_version(stored.pop("version", None), VERSION)
    return stored


def check_version(found: object, known: int) -> None:
    if type(found) is int and found > known:
        raise InputError(
            f"it has format version {found}, and this edgecore reads {known}; upgrade edgecore"
        )
    if found not in range(1, known + 1):
        raise InputError(f"version is {found!r}; expected a number from 1 to {known}")


def build(what: str, kind: Callable[..., Built], table: object) -> Built:
    """`kind(**table)`, with errors in a file's terms."""
    if not isinstance(table, Mapping):
        raise InputError(f"{what} is {table!r}; expected a table of names and values")
    parameters = inspect.signature(kind).parameters
    for name in table:
        if name not in parameters:
            raise unknown_name(f"field in {what}:", name, parameters)
    for name, parameter in parameters.items():
        if name not in table and parameter.default is parameter.empty:
            raise InputError(f"{what} needs the field {name!r}")
    try:
        return kind(**table)
    except (AttributeError, TypeError) as error:
        raise InputError(f"{what} has a field of the wrong type: {error}") from None


def decode_arrays(stored: Mapping[str, Any]) -> dict[str, Any]:
    """`stored`, with each array that was written by its non-zero entries filled out."""
    shapes = {
        name: _shape(name, value) for name, value in stored.items() if _is_sparse(name, value)
    }
    if (entries := sum(map(math.prod, shapes.values()))) > MOST_ENTRIES:
        raise InputError(
            f"its arrays have {entries:,} entries, and the limit is {MOST_ENTRIES:,}: {_SMALLER}"
        )
    return {**stored, **{name: _filled(name, stored[name], shapes[name]) for name in shapes}}


def _is_sparse(name: str, value: object) -> bool:
    return name != "notes" and isinstance(value, dict) and value.keys() == {"shape", "at", "values"}


def _whole_numbers(given: list[Any]) -> list[int]:
    if any(number < 0 or number % 1 for number in given):
        raise ValueError("its shape and places must be whole numbers from 0 up")
    return list(map(int, given))


def _shape(name: str, value: Mapping[str, Any]) -> list[int]:
    try:
        shape = _whole_numbers(value["shape"])
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is damaged: {error}") from None
    if max(shape[-2:], default=0) > MOST_ROWS or math.prod(shape[:-2]) > MOST_MATRICES:
        raise InputError(
            f"{name}: its shape {shape} is too large, as a matrix may have {MOST_ROWS:,} rows and "
            f"columns, and a stack {MOST_MATRICES:,} matrices: {_SMALLER}"
        )
    return shape


def _filled(name: str, value: Mapping[str, Any], shape: list[int]) -> NDArray[np.float64]:
    try:
        array = np.zeros(shape)
        if len(value["at"]) != len(value["values"]):
            raise ValueError("it needs one place for each of its values")
        array.reshape(-1)[_whole_numbers(value["at"])] = value["values"]
    except (IndexError, OverflowError, TypeError, ValueError) as error:
        raise InputError(f"{name} is damaged: {error}") from None
    return array
