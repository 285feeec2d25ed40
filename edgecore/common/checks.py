"""Turns users' numbers and arrays into checked, read-only ones, or says what is wrong."""

import math
from collections import Counter
from collections.abc import Iterable
from numbers import Integral, Real
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgecore.errors import InputError

Floats = NDArray[np.float64]
Item = TypeVar("Item")

_ROUNDING = 1e-8  # relative asymmetry or negativity that is put down to rounding
_LARGEST = 1e100
_MANY = 2**31 - 1


def number(
    name: str, value: object, low: float = 0, high: float = math.inf, *, strict: bool = False
) -> float:
    """A finite number from `low` to `high`, or between them if `strict`."""
    if isinstance(value, Real) and not isinstance(value, bool):
        real = math.inf if isinstance(value, int) and value.bit_length() > 1023 else float(value)
        if math.isfinite(real) and (low < real < high if strict else low <= real <= high):
            return real
    raise InputError(f"{name} is {value!r}; expected a number{_span(low, high, strict)}")


def whole(name: str, value: object, low: int = 0, high: float = _MANY) -> int:
    if isinstance(value, Integral) and not isinstance(value, bool) and low <= int(value) <= high:
        return int(value)
    too_large = isinstance(value, Real) and not value < high
    span = f"from {low} to {high}" if too_large or high < _MANY else f"of at least {low}"
    raise InputError(f"{name} is {value!r}; expected a whole number {span}")


def _span(low: float, high: float, strict: bool) -> str:
    if high < math.inf:
        return f" between {low:g} and {high:g}" if strict else f" from {low:g} to {high:g}"
    if low == -math.inf:
        return " that is finite"
    return f" above {low:g}" if strict else f" of at least {low:g}"


def _refuse_first(name: str, values: Floats, bad: NDArray[np.bool_], expected: str) -> None:
    if bad.any():
        place = tuple(int(index) for index in np.argwhere(bad)[0])
        cell = f"{name}{list(place)}" if place else name
        raise InputError(f"{cell} is {values[place]:g}; expected {expected}")


def _frozen(values: Floats) -> Floats:
    values.flags.writeable = False
    return values


def array(name: str, value: ArrayLike) -> Floats:
    """A finite copy of `value`."""
    try:
        if value is None:
            raise TypeError("it is None")
        if np.iscomplexobj(value):
            raise TypeError("it holds complex numbers")
        values = np.array(value, dtype=np.float64, order="C")
    except (OverflowError, TypeError, ValueError) as error:
        reason = "its rows differ in length" if "inhomogeneous" in str(error) else error
        raise InputError(f"{name} is not an array of real numbers: {reason}") from None
    _refuse_first(name, values, ~(np.abs(values) <= _LARGEST), "a finite number within ±1e100")
    return _frozen(values)


def shaped(name: str, values: Floats, shape: tuple[int | None, ...], meaning: str) -> Floats:
    """`values`, if it has `shape`. None stands for any size above zero."""
    if values.ndim == len(shape) and all(
        size == wanted if wanted is not None else size > 0
        for size, wanted in zip(values.shape, shape, strict=True)
    ):
        return values
    wanted_shape = "×".join("any" if size is None else str(size) for size in shape)
    raise InputError(f"{name} has shape {values.shape}; expected {wanted_shape} ({meaning})")


def each(
    name: str,
    value: ArrayLike,
    count: int,
    what: str,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    strict: bool = False,
) -> Floats:
    """One number per `what`, from that many numbers or from a single one."""
    values = array(name, value)
    outside = (values <= low) | (values >= high) if strict else (values < low) | (values > high)
    _refuse_first(name, values, outside, f"a number{_span(low, high, strict)}")
    if values.ndim == 0:
        return _frozen(np.full(count, values))
    return shaped(name, values, (count,), f"one number per {what}, or one for all")


def covariance(name: str, value: ArrayLike, size: int) -> Floats:
    """A symmetric positive semi-definite matrix. A single number is a variance for each state."""
    matrix = array(name, value)
    if matrix.ndim == 0:
        matrix = matrix * np.eye(size)
    shaped(name, matrix, (size, size), "a row and a column per state")
    variances = np.diag(matrix)
    largest = np.abs(matrix).max()
    _refuse_first(
        name,
        matrix,
        np.diag(variances < -1e-14 * largest),
        "a variance of at least 0, as the matrix must be positive semi-definite",
    )
    # Judged as correlations, so that a state in small units cannot hide behind one in large units.
    deviations = np.sqrt(np.maximum(variances, max(1e-7 * largest, np.finfo(float).tiny)))
    correlation = matrix / np.outer(deviations, deviations)
    for row, column in np.argwhere(np.abs(correlation - correlation.T) > _ROUNDING)[:1]:
        raise InputError(
            f"{name}[{row}, {column}] is {matrix[row, column]:g} but {name}[{column}, {row}] is "
            f"{matrix[column, row]:g}; expected a symmetric matrix"
        )
    if np.linalg.eigvalsh(correlation)[0] < -_ROUNDING * size:
        raise InputError(
            f"{name} has the eigenvalue {np.linalg.eigvalsh(matrix)[0]:g}; "
            "expected a positive semi-definite matrix"
        )
    return _frozen((matrix + matrix.T) / 2)


def text(name: str, value: object) -> str:
    if not isinstance(value, str) or not value:
        raise InputError(f"{name} is {value!r}; expected some text")
    return str(value)


def listed(name: str, given: Iterable[Item]) -> tuple[Item, ...]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f"{name} is {given!r}; expected a list, such as [{given!r}]")
    return tuple(given)


def instance(name: str, value: Item, kind: type) -> Item:
    """`value`, if it is a `kind` or None."""
    if value is not None and not isinstance(value, kind):
        raise InputError(f"{name} is {value!r}; expected an edgecore.{kind.__name__}")
    return value


def names(name: str, given: Iterable[str], count: int) -> tuple[str, ...]:
    """`count` distinct names."""
    found = tuple(text(f"a name in {name}", item) for item in listed(name, given))
    if len(found) != count:
        raise InputError(f"{name} has {len(found)} names; expected {count}")
    for item, repeats in Counter(found).items():
        if repeats > 1:
            raise InputError(f"{name} holds {item!r} {repeats} times; expected distinct names")
    return found
