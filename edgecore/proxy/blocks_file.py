"""The format of `blocks.json`: what clients ask for, how often, and how its registers behave.

It holds no reply to serve, since the device may be written to while the proxy is down.
"""

from collections.abc import Iterable
from typing import Annotated, Literal

import msgspec
import numpy as np
from msgspec import Meta, Struct

from edgecore.errors import InputError
from edgecore.proxy.blocks import MOST_ASKERS, MOST_BLOCKS, Block
from edgecore.proxy.framing import MOST_READ
from edgecore.proxy.points import LEAST_SIZE, Point, Points
from edgecore.proxy.ranges import Range
from edgecore.proxy.rhythm import SHORTEST_GAP, Rhythm

BLOCKS_VERSION = 1

_Word = Annotated[int, Meta(ge=0, le=65_535)]
_Gaps = Annotated[list[Annotated[float, Meta(ge=SHORTEST_GAP, le=1e9)]], Meta(min_length=1)]
_Size = Annotated[float, Meta(ge=LEAST_SIZE, le=1e15)]


class _Register(Struct, array_like=True):
    first: _Word
    last: _Word
    changes: _Word
    is_wide: bool
    fits_float: bool


class _Block(Struct):
    unit: Annotated[int, Meta(ge=0, le=255)]
    function: Annotated[int, Meta(ge=1, le=4)]
    first: _Word
    seconds: Annotated[float, Meta(ge=0, le=1e6)]
    gaps: Annotated[dict[str, _Gaps], Meta(min_length=1, max_length=MOST_ASKERS)]  # by host
    registers: Annotated[list[_Register], Meta(min_length=1)]
    sizes: list[tuple[Point, _Size]]

    def __post_init__(self) -> None:
        length = len(self.registers)
        if length > MOST_READ[self.function] or self.first + length > 65_536:
            raise ValueError("no request could read this block")
        if not all(
            0 <= at < length for point, _ in self.sizes for at in (point.at, point.low or 0)
        ):
            raise ValueError("a point lies outside its block")


class _Heading(Struct):
    format: Literal["edgecore-proxy-blocks"]
    version: int


class _File(_Heading):
    url: str
    blocks: Annotated[list[_Block], Meta(max_length=MOST_BLOCKS)]


def encode(url: str, blocks: Iterable[Block]) -> bytes:
    stored = [_stored(each, each.points) for each in blocks if each.is_wanted and each.points]
    return msgspec.json.encode(_File("edgecore-proxy-blocks", BLOCKS_VERSION, url, stored))


def decode(content: bytes, url: str, now: float) -> list[Block]:
    """As if each client had just asked."""
    try:
        if (version := msgspec.json.decode(content, type=_Heading).version) != BLOCKS_VERSION:
            raise InputError(f"it has version {version}, and this edgecore reads {BLOCKS_VERSION}")
        stored = msgspec.json.decode(content, type=_File)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise InputError(f"its content is wrong: {error}") from None
    if stored.url != url:  # a read that was harmless there may not be here
        raise InputError(f"it was learned from another device, {stored.url}")
    return [_restored(each, now) for each in stored.blocks]


def _stored(block: Block, points: Points) -> _Block:
    columns = points.first, points.last, points.changes, points.is_wide, points.fits_float
    return _Block(
        *block.range[:3],
        block.seconds,
        {host: list(asker.gaps) for host, asker in block.askers.items() if asker.gaps},
        [_Register(*row) for row in zip(*(each.tolist() for each in columns), strict=True)],
        list(points.sizes.items()),
    )


def _restored(stored: _Block, now: float) -> Block:
    first, last, changes, is_wide, fits_float = np.array(
        [msgspec.structs.astuple(each) for each in stored.registers], dtype=np.int64
    ).T
    points = Points(first.tolist())
    points.last, points.changes = last, changes
    points.is_wide, points.fits_float = is_wide > 0, fits_float > 0
    points.sizes = dict(stored.sizes)
    askers = {host: Rhythm(now, gaps) for host, gaps in stored.gaps.items()}
    place = Range(stored.unit, stored.function, stored.first, len(first))
    return Block(place, askers, points, stored.seconds)
