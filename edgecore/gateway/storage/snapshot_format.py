"""The format of a snapshot: the line `edgecore snapshot v3`, the SHA-256 of the rest, and a
MessagePack map, compressed with zlib. Arrays are little-endian float64."""

import hashlib
import math
import re
import zlib
from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta, Struct
from numpy.typing import ArrayLike

from edgecore.common.checks import Floats
from edgecore.engine.memory import Memory, Scaling
from edgecore.engine.state import ClientHistory
from edgecore.errors import InputError

SNAPSHOT_VERSION = 3  # version 2 had no points: the core makes them from the readings that it kept
MOST_BYTES = 400 * 10**6  # packed or unpacked

_FIRST_LINE = re.compile(rb"edgecore snapshot v(\d{1,6})\n")
_DIGEST_BYTES = 32
_LARGEST = 1e100  # beyond any real state, and its square is still finite
_LARGEST_VALUE = 1e40  # beyond any reading or estimate, and its square is under _LARGEST
_VALUES = (".mean", ".last_value", ".first_size", ".history_values", ".baseline")
_COUNTS_AND_SQUARES = (".kinds.steps", ".sensors.steps", ".error_readings", ".mean_squares")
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


class _Version2(Struct, frozen=True, kw_only=True):
    fields: dict[str, bytes]
    clients: dict[str, ClientHistory]
    sensors: list[str]
    devices: list[str]
    known_states: Annotated[int, Meta(ge=0)]
    origin: str
    step: _Step
    scalings: dict[str, Scaling] = {}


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


def encode(memory: Memory) -> bytes:
    fields = {name: memory.fields[name].astype("<f8").tobytes() for name in sorted(memory.fields)}
    body = zlib.compress(msgspec.msgpack.encode({**vars(memory), "fields": fields}))
    return b"edgecore snapshot v%d\n" % SNAPSHOT_VERSION + hashlib.sha256(body).digest() + body


def decode(content: bytes) -> Memory:
    first_line = _FIRST_LINE.match(content)
    if not first_line:
        raise InputError("it is not a snapshot" if content else "it is empty")
    if not 1 <= (version := int(first_line[1])) <= SNAPSHOT_VERSION:
        raise InputError(f"it has version {version}, and this edgecore reads {SNAPSHOT_VERSION}")
    body_start = first_line.end() + _DIGEST_BYTES
    body = content[body_start:]
    if hashlib.sha256(body).digest() != content[first_line.end() : body_start]:
        raise InputError("its checksum is wrong, so it is damaged or cut short")
    try:
        if version == 1:
            return _checked(_from_version_1(msgspec.msgpack.decode(body, type=_Version1)))
        stored = msgspec.msgpack.decode(_unpacked(body), type=_Version2)
        fields = {name: np.frombuffer(values, "<f8") for name, values in stored.fields.items()}
        arguments = msgspec.structs.asdict(stored)
        arguments["fields"] = fields
        return _checked(Memory(**arguments))
    except (msgspec.DecodeError, zlib.error, ValueError) as error:
        raise InputError(f"its content is wrong: {error}") from None


def _unpacked(body: bytes) -> bytes:
    unpacker = zlib.decompressobj()
    content = unpacker.decompress(body, MOST_BYTES)
    if not unpacker.eof:
        raise ValueError(f"it is cut short, or unpacks to over {MOST_BYTES // 10**6} MB")
    return content


def _checked(memory: Memory) -> Memory:
    if memory.slot > _LAST_SLOT:
        raise ValueError(f"its slot is beyond {_LAST_SLOT:g}")
    for name, values in memory.fields.items():
        ranges = (bounds for ends, bounds in _RANGES.items() if name.endswith(ends))
        low, high = next(ranges, (-_LARGEST, _LARGEST))
        for value in values[(values < low) | (values > high)][:1]:
            raise ValueError(f"{name} holds a number beyond {low if value < low else high:g}")
        if name.endswith(".covariance") and not _may_be_covariance(values):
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
        fields={name: _as_floats(values) for name, values in fields.items()},
        clients={name: ClientHistory(*history) for name, history in stored.clients.items()},
        sensors=list(stored.sensors),
        devices=list(stored.sensors),
        known_states=len(mean),
        origin=stored.model,
        step=stored.slot_seconds,
    )


def _as_floats(values: ArrayLike) -> Floats:
    return np.array(values, dtype=float, ndmin=1)
