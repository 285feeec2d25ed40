"""A state's fields by name, each of which can be read a piece at a time."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, MutableMapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgecore.common.checks import Floats

PIECE = 2**16  # numbers

Piece = NDArray[np.floating[Any]]


class Field(ABC):
    """A list of numbers that does not change."""

    size: int
    is_single = False  # a float32 holds each of its numbers

    @abstractmethod
    def pieces(self) -> Iterator[Piece]:
        """None of them is empty."""

    def whole(self) -> Piece:
        values: Piece = np.empty(self.size, "f4" if self.is_single else "f8")
        first = 0
        for piece in self.pieces():
            values[first : first + len(piece)] = piece
            first += len(piece)
        return values

    def part(self, first: int, end: int) -> Piece:
        return self.whole()[first:end]

    def extremes(self) -> tuple[float, float]:
        """The least and the most. Both are NaN if a number is, and 0 if there is none."""
        values = self.whole()
        return (float(values.min()), float(values.max())) if self.size else (0.0, 0.0)

    @property
    def is_finite(self) -> bool:
        return all(map(math.isfinite, self.extremes()))


class ArrayField(Field):
    def __init__(self, values: ArrayLike) -> None:
        self._values = np.asarray(values, np.float64).ravel()
        self.size = len(self._values)

    def pieces(self) -> Iterator[Piece]:
        return (self._values[first : first + PIECE] for first in range(0, self.size, PIECE))

    def whole(self) -> Piece:
        return self._values


class Fields(MutableMapping[str, Floats]):
    """Looking one up reads all of it. `entries` has them unread, and copies of this share them."""

    def __init__(self, given: Mapping[str, ArrayLike | Field] | None = None) -> None:
        items = given.entries.items() if isinstance(given, Fields) else (given or {}).items()
        self.entries: dict[str, Field] = {
            name: each if isinstance(each, Field) else ArrayField(each) for name, each in items
        }

    def __getitem__(self, name: str) -> Floats:
        return np.asarray(self.entries[name].whole(), np.float64)

    def __setitem__(self, name: str, values: ArrayLike) -> None:
        self.entries[name] = ArrayField(values)

    def __delitem__(self, name: str) -> None:
        del self.entries[name]

    def __contains__(self, name: object) -> bool:
        return name in self.entries

    def __iter__(self) -> Iterator[str]:
        return iter(self.entries)

    def __len__(self) -> int:
        return len(self.entries)

    def __or__(self, other: Mapping[str, ArrayLike | Field]) -> "Fields":
        return Fields(self.entries | Fields(other).entries)

    def size(self, name: str, default: int = 0) -> int:
        return self.entries[name].size if name in self.entries else default

    def only(self, is_kept: Callable[[str], bool]) -> "Fields":
        return Fields({name: each for name, each in self.entries.items() if is_kept(name)})

    def find(self, name: str) -> tuple[int, Iterator[Piece]] | None:
        """As the core asks for a field that it loads."""
        return (found.size, found.pieces()) if (found := self.entries.get(name)) else None
