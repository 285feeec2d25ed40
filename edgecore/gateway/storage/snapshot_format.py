"""The format of a snapshot: the line `edgecore snapshot v3`, the SHA-256 of the rest, and a gzip
stream. That holds the length of a MessagePack map in four bytes, the map, and then the numbers of
each field that the map lists, as float32 or float64. All are little-endian.

A large site's is written and read a piece at a time.
"""

import gzip
import hashlib
import io
import math
import re
import zlib
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import msgspec
import numpy as np
from msgspec import Meta, Struct
from numpy.typing import ArrayLike

from edgecore.common.checks import Floats
from edgecore.engine.fields import PIECE, Fields
from edgecore.engine.memory import Memory, Scaling
from edgecore.engine.spool import LARGE_SITE, Spool, SpooledField
from edgecore.engine.state import ClientHistory
from edgecore.errors import InputError

SNAPSHOT_VERSION = 3  # version 2 had no points: the core makes them from the readings that it kept
MOST_BYTES = 400 * 10**6  # packed or unpacked

_FIRST_LINE = re.compile(rb"edgecore snapshot v(\d{1,6})\n")
_LONGEST_FIRST_LINE = 32
_DIGEST_BYTES = 32
_LENGTH_BYTES = 4
_MOST_FIELDS = 10**6
# By whether a field is single.
_KINDS: dict[bool, np.dtype[Any]] = {True: np.dtype("<f4"), False: np.dtype("<f8")}
_QUICKEST, _USUAL = 1, 6  # of gzip's levels
_LARGEST = 1e100  # beyond any real state, and its square is still finite
_LARGEST_VALUE = 1e40  # beyond any reading or estimate, and its square is under _LARGEST
_VALUES = (".mean", ".last_value", ".first_size", ".history_values", ".baseline")
_COUNTS_AND_SQUARES = (".kinds.steps", ".sensors.steps", ".error_readings")
# By the end of a field's name: the range outside which the engine's arithmetic would fail.
_RANGES = {
    _VALUES: (-_LARGEST_VALUE, _LARGEST_VALUE),
    (".mean_square_change",): (-(_LARGEST_VALUE**2), _LARGEST_VALUE**2),
    (".shared_mean", ".loadings"): (-1e25, 1e25),  # they pass through single precision
    ("belief.time",): (-1e12, 1e12),
    _COUNTS_AND_SQUARES: (0, _LARGEST),
}
_LAST_SLOT = 10**15  # leaves room to run on, within a float64's whole numbers
_Step = Annotated[float, Meta(gt=0, le=_LARGEST)]


_File = io.BufferedIOBase


class _Labels(Struct, frozen=True, kw_only=True):
    """All of a memory but its fields."""

    clients: dict[str, ClientHistory]
    sensors: list[str]
    devices: list[str]
    known_states: Annotated[int, Meta(ge=0)]
    origin: str
    step: _Step
    scalings: dict[str, Scaling] = {}


class _Shape(NamedTuple):
    size: Annotated[int, Meta(ge=0)]
    is_single: bool


class _Version3(_Labels, frozen=True, kw_only=True):
    fields: Annotated[dict[str, _Shape], Meta(max_length=_MOST_FIELDS)]


class _Version2(_Labels, frozen=True, kw_only=True):
    """It was one map, with every field in it as float64, compressed with zlib."""

    fields: dict[str, memoryview]


class _Version1Sensor(Struct, frozen=True, array_like=True):
    last_value: float | None
    last_reading: int
    last_poll: int
    loss: Annotated[float, Meta(ge=0, le=1)] | None


class _Version1(Struct, frozen=True, kw_only=True):
    """It was not compressed."""

    time: float
    slot: Annotated[int, Meta(ge=0)]
    slot_seconds: _Step
    model: str
    mean: bytes
    covariance: bytes  # the lower triangle, by rows
    surprise: tuple[float, float]
    sensors: dict[str, _Version1Sensor]
    clients: dict[str, tuple[list[int], list[float]]]


def write(memory: Memory, file: _File) -> None:
    """`file` is empty, and can be read too."""
    file.write(b"edgecore snapshot v%d\n" % SNAPSHOT_VERSION + bytes(_DIGEST_BYTES))
    start, fields = file.tell(), dict(sorted(memory.fields.entries.items()))
    shapes = {name: _Shape(each.size, each.is_single) for name, each in fields.items()}
    labels = msgspec.msgpack.encode({**vars(memory), "fields": shapes})
    level = _USUAL if len(memory.sensors) < LARGE_SITE else _QUICKEST  # a stop must not take long
    with gzip.GzipFile("", "wb", level, file, mtime=0) as body:
        body.write(len(labels).to_bytes(_LENGTH_BYTES, "little") + labels)
        for each in fields.values():
            for piece in each.pieces():
                body.write(piece.astype(_KINDS[each.is_single], copy=False).tobytes())
    digest = _digest_from(file, start)
    file.seek(start - _DIGEST_BYTES)
    file.write(digest)


def read(file: _File, folder: Path | None = None) -> Memory:
    """The fields of a large site are kept in `folder`, for as long as the result lasts."""
    first_line = _FIRST_LINE.match(content := file.readline(_LONGEST_FIRST_LINE))
    if not first_line:
        raise InputError("it is not a snapshot" if content else "it is empty")
    if not 1 <= (version := int(first_line[1])) <= SNAPSHOT_VERSION:
        raise InputError(f"it has version {version}, and this edgecore reads {SNAPSHOT_VERSION}")
    if file.read(_DIGEST_BYTES) != _digest_from(file, start := file.tell()):
        raise InputError("its checksum is wrong, so it is damaged or cut short")
    file.seek(start)
    try:
        if version == 1:
            return _checked(_from_version_1(msgspec.msgpack.decode(file.read(), type=_Version1)))
        if version == 2:
            stored = msgspec.msgpack.decode(_unpacked(file.read()), type=_Version2)
            arrays = {name: np.frombuffer(each, "<f8") for name, each in stored.fields.items()}
            return _checked(_memory(stored, Fields(arrays)))
        with gzip.GzipFile(fileobj=file, mode="rb") as body:
            return _checked(_from_version_3(body, folder))
    except (msgspec.DecodeError, zlib.error, gzip.BadGzipFile, EOFError, ValueError) as error:
        raise InputError(f"its content is wrong: {error}") from None


def encode(memory: Memory) -> bytes:
    write(memory, file := io.BytesIO())
    return file.getvalue()


def decode(content: bytes) -> Memory:
    return read(io.BytesIO(content))


def _digest_from(file: _File, start: int) -> bytes:
    digest = hashlib.sha256()
    file.seek(start)
    while block := file.read(2**20):
        digest.update(block)
    return digest.digest()


def _memory(labels: _Labels, fields: Fields) -> Memory:
    arguments = msgspec.structs.asdict(labels)
    arguments["fields"] = fields
    return Memory(**arguments)


def _from_version_3(body: _File, folder: Path | None) -> Memory:
    def take(size: int) -> bytes:
        if len(content := body.read(size)) < size:
            raise ValueError("it is cut short")
        return content

    def check_size(size: int) -> int:
        if size > MOST_BYTES:
            raise ValueError(f"it unpacks to over {MOST_BYTES // 10**6} MB")
        return size

    length = check_size(int.from_bytes(take(_LENGTH_BYTES), "little"))
    labels = msgspec.msgpack.decode(take(length), type=_Version3)
    check_size(length + sum(s.size * _KINDS[s.is_single].itemsize for s in labels.fields.values()))
    spool, fields = Spool(folder, len(labels.sensors)), Fields()
    for name, (size, is_single) in labels.fields.items():
        field = fields.entries[name] = SpooledField(spool, is_single=is_single)
        kind = _KINDS[is_single]
        for first in range(0, size, PIECE):
            field.append(np.frombuffer(take(min(PIECE, size - first) * kind.itemsize), kind))
    return _memory(labels, fields)


def _unpacked(body: bytes) -> bytes:
    unpacker = zlib.decompressobj()
    content = unpacker.decompress(body, MOST_BYTES)
    if not unpacker.eof:
        raise ValueError(f"it is cut short, or unpacks to over {MOST_BYTES // 10**6} MB")
    return content


def _checked(memory: Memory) -> Memory:
    if memory.slot > _LAST_SLOT:
        raise ValueError(f"its slot is beyond {_LAST_SLOT:g}")
    for name, each in memory.fields.entries.items():
        ranges = (bounds for ends, bounds in _RANGES.items() if name.endswith(ends))
        (low, high), (least, most) = next(ranges, (-_LARGEST, _LARGEST)), each.extremes()
        if least < low or most > high:
            raise ValueError(f"{name} holds a number beyond {low if least < low else high:g}")
        if name.endswith(".covariance") and not _may_be_covariance(memory.fields[name]):
            raise ValueError(f"{name} is no covariance")
    return memory


def _may_be_covariance(triangle: Floats) -> bool:
    """No entry is far beyond the largest variance. Rounding rules out an exact test."""
    rows = np.arange(size := math.isqrt(2 * len(triangle)))
    if len(triangle) != size * (size + 1) // 2:
        return False
    variances = triangle[rows * size - rows * (rows - 1) // 2]
    return bool((np.abs(triangle) <= 2 * variances.max(initial=1.0)).all())


def _from_version_1(stored: _Version1) -> Memory:
    mean = np.frombuffer(stored.mean, "<f8")
    if len(stored.covariance) != 4 * len(mean) * (len(mean) + 1):
        raise ValueError("its covariance does not fit its mean")
    covariance = np.zeros((len(mean), len(mean)))
    covariance[np.tril_indices(len(mean))] = np.frombuffer(stored.covariance, "<f8")
    sensors = stored.sensors.values()
    losses = [sensor.loss or 0.0 for sensor in sensors]
    fields: dict[str, ArrayLike] = {
        "belief.slot": stored.slot,
        "belief.time": stored.time,
        "belief.mean": mean,
        "belief.covariance": covariance.T[np.triu_indices(len(mean))],
        "surprise": stored.surprise[0],
        "lasting_surprise": stored.surprise[1],
        "running_since": stored.slot,
        "sensors.readings": [sensor.last_value is not None for sensor in sensors],
        "sensors.last_value": [sensor.last_value or 0.0 for sensor in sensors],
        "sensors.last_reading": [sensor.last_reading for sensor in sensors],
        "sensors.loss": losses,
        "sensors.everyday_loss": losses,
        "devices.last_poll": [sensor.last_poll for sensor in sensors],
    }
    return Memory(
        fields=Fields(fields),
        clients={name: ClientHistory(*history) for name, history in stored.clients.items()},
        sensors=list(stored.sensors),
        devices=list(stored.sensors),
        known_states=len(mean),
        origin=stored.model,
        step=stored.slot_seconds,
    )
