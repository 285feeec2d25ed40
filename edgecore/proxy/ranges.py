"""A run of registers or bits in one of a unit's tables."""

from typing import NamedTuple

from edgecore.links.modbus.settings import FUNCTIONS

TABLES = {function: table for table, function in FUNCTIONS.items()}


class Range(NamedTuple):
    """`function` is the one that reads its table."""

    unit: int
    function: int
    first: int
    length: int

    @property
    def end(self) -> int:
        return self.first + self.length

    @property
    def name(self) -> str:
        """As `--never-read-ahead` takes it."""
        return f"{self.unit}:{TABLES[self.function]}:{self.first}-{self.end - 1}"

    def covers(self, other: "Range") -> bool:
        return self.first <= other.first and other.end <= self.end and self[:2] == other[:2]

    def part(self, values: tuple[int, ...], inner: "Range") -> tuple[int, ...]:
        """Of its own `values`, those of a range that it covers."""
        return values[inner.first - self.first : inner.end - self.first]
