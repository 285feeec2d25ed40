"""Version 2 of the gateway's recording: blocks of readings, packed without loss.

A file is a line of text with the version and the slot, and then frames (`frames.py`). Each frame
is a `_Block` as MessagePack under LZMA, and can be read without the others.

A device's numbers are mostly decimals with few digits, which change little. So a block holds, for
each sensor in turn, the steps between whole numbers, and a form that turns those into its values.
Where the form misses a value's last bits, the miss is stored too.
"""

import lzma
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from edgecore.common.durations import format_duration
from edgecore.common.frames import framed, frames_in

VERSION = 2
MARK = "# edgecore recording"
SUFFIX = ".rec"
MOST_READINGS = 20_000  # in a block

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

_MOST_UNPACKED = 64 << 20  # bytes of a block
_MOST_DECIMALS = 9
_NEAR = 256  # a miss in the last bits, as scaling and an offset leave
_LAST_TIME = 253_402_214_400.0  # near the end of the year 9999
_LZMA = [{"id": lzma.FILTER_LZMA2, "dict_size": 1 << 18, "lc": 4, "lp": 0, "pb": 0}]


class Readings(NamedTuple):
    """In the order of their times."""

    names: list[str]
    sensors: Ints  # into `names`
    times: Floats  # Unix seconds
    values: Floats


class _Block(msgspec.Struct, array_like=True):
    """Each `bytes` is whole numbers, as `_packed` writes them."""

    start: float  # the Unix time of the first slot
    names: list[str]
    # For each sensor:
    counts: bytes
    forms: bytes  # its place in `_FORMS`
    firsts: bytes  # its first whole number
    strides: bytes  # what all its steps are multiples of
    # For each reading, sensor by sensor:
    gaps: bytes  # slots since the sensor's last reading, or since the start
    steps: bytes  # in strides
    misses: bytes  # its bits less those that the form gives


class _Form(NamedTuple):
    to_whole: Callable[[Floats], Ints]
    to_value: Callable[[Ints], Floats]


def _scaled(factor: float, values: Floats) -> Ints:
    return np.rint(np.clip(values * factor, -1e18, 1e18)).astype(np.int64)


def _decimal_forms(decimals: int) -> Iterator[_Form]:
    """As text is read, as a register is scaled, and as a device rounds to 32 bits."""
    factor, unit = float(10**decimals), float(f"1e-{decimals}")
    to_whole = partial(_scaled, factor)
    yield _Form(to_whole, lambda whole: whole / factor)
    yield _Form(to_whole, lambda whole: whole.astype(np.float64) * unit)
    yield _Form(to_whole, lambda whole: (whole / factor).astype(np.float32).astype(np.float64))


# Files hold places in this list, so add only at its end.
_FORMS = [
    _Form(lambda values: values.view(np.int64), lambda whole: whole.view(np.float64)),
    _Form(
        lambda values: values.astype(np.float32).view(np.int32).astype(np.int64),
        lambda whole: whole.astype(np.int32).view(np.float32).astype(np.float64),
    ),
    *(form for decimals in range(_MOST_DECIMALS + 1) for form in _decimal_forms(decimals)),
]


def first_line(step: float) -> bytes:
    return f"{MARK} v{VERSION} step={format_duration(step)}\n".encode()


def encode(readings: Readings, step: float) -> bytes:
    """One frame. Each name must have a reading. Times are rounded to the slots of the last."""
    order = np.lexsort((readings.times, readings.sensors))
    values, counts = readings.values[order], np.bincount(readings.sensors)
    last = float(readings.times.max())
    slots = np.rint((readings.times[order] - last) / step).astype(np.int64)
    starts = np.cumsum(counts) - counts
    with np.errstate(all="ignore"):
        forms, whole = _best_forms(values, starts, counts)
        misses = values.view(np.int64) - _values_of(whole, forms.repeat(counts)).view(np.int64)
    steps, gaps = _steps(whole, starts), _steps(slots, starts)
    gaps[starts] = slots[starts] - slots.min()
    strides = np.gcd.reduceat(steps, starts).clip(1)
    columns = (counts, forms, whole[starts], strides, gaps, steps // strides.repeat(counts), misses)
    block = _Block(last + step * int(slots.min()), readings.names, *map(_packed, columns))
    return framed(lzma.compress(msgspec.msgpack.encode(block), lzma.FORMAT_RAW, filters=_LZMA))


def decode(data: bytes, step: float) -> Iterator[Readings | None]:
    """The blocks of a whole file, with None for each that is cut short or damaged."""
    for frame in frames_in(data, data.find(b"\n") + 1 or len(data)):
        try:
            yield None if frame is None else _decode_block(frame, step)
        except (lzma.LZMAError, msgspec.DecodeError, ValueError, RecursionError):
            yield None


def _decode_block(frame: bytes, step: float) -> Readings:
    unpacker = lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=_LZMA)
    block = msgspec.msgpack.decode(unpacker.decompress(frame, _MOST_UNPACKED), type=_Block)
    counts, forms, firsts, strides = (
        _unpacked(each, len(block.names))
        for each in (block.counts, block.forms, block.firsts, block.strides)
    )
    if counts.min() < 1 or max(counts.max(), counts.sum()) > MOST_READINGS:
        raise ValueError("the counts are wrong")
    if forms.min() < 0 or forms.max() >= len(_FORMS):
        raise ValueError("a form is unknown")
    gaps, steps, misses = (
        _unpacked(each, int(counts.sum())) for each in (block.gaps, block.steps, block.misses)
    )
    with np.errstate(all="ignore"):
        whole = firsts.repeat(counts) + _sums(steps * strides.repeat(counts), counts)
        values = (_values_of(whole, forms.repeat(counts)).view(np.int64) + misses).view(np.float64)
        times = (block.start + step * _sums(gaps, counts)).round(3)
    if not (
        np.isfinite(values).all() and (np.abs(times - _LAST_TIME / 2.1) < _LAST_TIME / 2).all()
    ):
        raise ValueError("a number is out of range")
    order = np.argsort(times, kind="stable")
    sensors = np.arange(len(counts), dtype=np.int64).repeat(counts)
    return Readings(block.names, sensors[order], times[order], values[order])


def _best_forms(values: Floats, starts: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """For each sensor the form that needs about the fewest bits, and each value's whole number."""
    forms, fewest = np.zeros(len(starts), np.int64), np.full(len(starts), np.inf)
    best = np.zeros(len(values), np.int64)
    for place, form in enumerate(_FORMS):
        whole = form.to_whole(values)
        misses = np.abs((values.view(np.int64) - form.to_value(whole).view(np.int64)) * 1.0)
        steps = _steps(whole, starts)
        steps //= np.gcd.reduceat(steps, starts).clip(1).repeat(counts)
        steps[starts] = whole[starts]
        # A miss that is not near widens the misses of the whole block.
        each = np.log2(1 + np.abs(steps * 1.0)) + np.where(misses < _NEAR, np.log2(1 + misses), 99)
        bits = np.add.reduceat(each, starts)
        is_better = bits < fewest
        forms[is_better], fewest[is_better] = place, bits[is_better]
        np.copyto(best, whole, where=is_better.repeat(counts))
    return forms, best


def _values_of(whole: Ints, forms: Ints) -> Floats:
    values = np.empty(len(whole))
    for place in np.flatnonzero(np.bincount(forms)):
        values[forms == place] = _FORMS[place].to_value(whole[forms == place])
    return values


def _steps(numbers: Ints, starts: Ints) -> Ints:
    """From each number to the next of its sensor. They wrap around, as their sums do."""
    steps = np.diff(numbers, prepend=numbers[:1])
    steps[starts] = 0
    return steps


def _sums(steps: Ints, counts: Ints) -> Ints:
    """The running sums, from 0 for each sensor."""
    sums = np.cumsum(steps)
    return np.asarray(sums - (sums - steps)[np.cumsum(counts) - counts].repeat(counts))


def _packed(numbers: Ints) -> bytes:
    """0, −1, 1, −2 … become 0, 1, 2, 3 …, written seven bits a byte with the lowest first.

    A byte's top bit says that another follows.
    """
    folded = ((numbers << 1) ^ (numbers >> 63)).view(np.uint64)
    width = max(-(-int(folded.max()).bit_length() // 7), 1)
    rests = folded[:, np.newaxis] >> (7 * np.arange(width, dtype=np.uint64))
    is_needed = rests > 0
    is_needed[:, 0] = True
    return bytes((rests.astype(np.uint8) & 127 | (rests > 127).astype(np.uint8) << 7)[is_needed])


def _unpacked(packed: bytes, count: int) -> Ints:
    parts = np.frombuffer(packed, np.uint8, min(len(packed), 10 * count))
    ends = np.flatnonzero(parts < 128) + 1
    if not 0 < len(ends) == count or ends[-1] != len(packed):
        raise ValueError("a column has the wrong length")
    widths = np.diff(ends, prepend=0)
    places = (np.arange(len(parts)) - (ends - widths).repeat(widths)).astype(np.uint64)
    folded = np.add.reduceat((parts & 127).astype(np.uint64) << 7 * places, ends - widths)
    return np.asarray((folded >> np.uint64(1)).view(np.int64) ^ -(folded.view(np.int64) & 1))
