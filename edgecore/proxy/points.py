"""The numbers in a block, and how far they move, told from its replies alone.

They only steer read-ahead: a client always gets the registers as they came. The low half of a
32-bit number looks like noise however slowly the number moves, so it is joined to its high half.
"""

import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

WIDE = 2**14  # a register that has been this far from its first reading may be a low half
LEAST_WHOLE_SIZE = 256.0  # so that a small number's last digit does not pass for a large change
LEAST_SIZE = 1e-6  # of a float
_FLOAT_EXPONENTS = (107, 167)  # biased: from a millionth to 10¹²
_LARGEST_FLOAT = 1e13
_HALVED_AT = 1024  # changes, so that old habits fade

Registers = NDArray[np.int64]


class Point(NamedTuple):
    """A register, or two of which `at` is the high half. Both count from the block's start."""

    at: int
    low: int | None = None
    is_float: bool = False

    @property
    def bits(self) -> int:
        return 16 if self.low is None else 32

    def number(self, registers: Registers) -> float:
        whole = int(registers[self.at])
        if self.low is not None:
            whole = whole << 16 | int(registers[self.low])
        if not self.is_float:
            return _signed(whole, self.bits)
        (found,) = struct.unpack(">f", whole.to_bytes(4))
        return float(found) if abs(found) < _LARGEST_FLOAT else 0.0  # or it is NaN


class Points:
    """What one block's registers have done since their `first` readings."""

    def __init__(self, first: Sequence[int]) -> None:
        self.first = np.array(first, dtype=np.int64)
        self.changes = np.zeros(len(first), dtype=np.int64)
        self.is_wide = np.zeros(len(first), dtype=bool)
        self.fits_float = _may_start_float(self.first)
        self.sizes: dict[Point, float] = {}  # the most that each one that has moved was seen to be
        self.last = self.first
        self.moves: dict[Point, float] = {}  # at the last reading

    @property
    def moved(self) -> float:
        """The sum of the last reading's moves, each as a share of its point's size."""
        return sum(move / self.sizes[point] for point, move in self.moves.items())

    def note(self, values: Sequence[int]) -> None:
        before, now = self.last, np.array(values, dtype=np.int64)
        self.last, self.moves, has_changed = now, {}, now != before
        if not has_changed.any():
            return
        self.changes += has_changed
        self.changes >>= int(self.changes.max() >= _HALVED_AT)
        self.is_wide |= np.abs((now - self.first + 2**15) % 2**16 - 2**15) > WIDE
        self.fits_float &= _may_start_float(now)
        pairs = max(self._pairs(-1), self._pairs(1), key=self._likelihood)
        pair_at = {at: pair for pair in pairs for at in (pair.at, pair.low)}
        changed = np.flatnonzero(has_changed).tolist()
        for point in dict.fromkeys(pair_at.get(at) or Point(at) for at in changed):
            old, new = point.number(before), point.number(now)
            least = self.sizes.get(point, LEAST_SIZE if point.is_float else LEAST_WHOLE_SIZE)
            self.sizes[point] = max(abs(old), abs(new), least)
            # Neither a change of sign nor a wrap is a leap.
            self.moves[point] = abs(new - old if point.is_float else _signed(new - old, point.bits))

    def _pairs(self, side: int) -> list[Point]:
        """If each low half has its high half on this side."""
        is_float = self.fits_float & ((self.first != 0) | (self.changes > 0))
        is_low = self.is_wide & ~is_float
        # Where floats fill the block, a low half shows before it has gone far.
        highs, lows = (slice(start, None, 2) for start in ((0, 1) if side < 0 else (1, 0)))
        if len(is_low) % 2 == 0 and self.fits_float[highs].all():
            is_round = (self.first[lows] == 0) & (self.changes[lows] == 0)  # such as 4.5
            if self.changes[highs][~is_round].sum() <= self.changes[lows].sum():
                is_low[lows] |= is_float[highs]
        return [
            Point(low + side, low, bool(is_float[low + side]))
            for low in np.flatnonzero(is_low).tolist()
            if 0 <= low + side < len(is_low) and not is_low[low + side]
        ]

    def _likelihood(self, pairs: list[Point]) -> tuple[int, ...]:
        return (
            len(pairs),
            sum(pair.is_float for pair in pairs),
            sum(bool(self.changes[pair.at]) for pair in pairs),
            sum(pair.at // 2 == (pair.low or 0) // 2 for pair in pairs),
        )


def _signed(number: float, bits: int) -> float:
    half = 1 << bits - 1
    return (number + half) % (2 * half) - half


def _may_start_float(registers: Registers) -> NDArray[np.bool_]:
    """Zero and NaN count too."""
    exponents, (least, most) = registers >> 7 & 0xFF, _FLOAT_EXPONENTS
    is_nan = (registers & 0x7FFF) == 0x7FC0
    return np.asarray(
        (registers & 0x7FFF == 0) | is_nan | (least <= exponents) & (exponents <= most)
    )
