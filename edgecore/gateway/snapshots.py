"""What a gateway remembers over a restart, and the two files that hold it.

A file is the line `edgecore snapshot v1`, the SHA-256 of the rest, and a MessagePack map.
"""

import hashlib
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from edgecore.errors import InputError

SNAPSHOT_VERSION = 1
CLOCK_SLACK = 2.0  # seconds that a snapshot may seem to lie in the future

_FIRST_LINE = re.compile(rb"edgecore snapshot v(\d{1,6})\n")
_DIGEST_BYTES = 32


class SensorMemory(Struct, frozen=True, array_like=True):
    last_value: float | None
    last_reading: int  # a slot; -1 for none
    last_poll: int
    loss: Annotated[float, Meta(ge=0, le=1)] | None


class ClientMemory(Struct, frozen=True, array_like=True):
    arrivals: list[int]
    chain: list[float]


class Snapshot(Struct, frozen=True, kw_only=True):
    time: float  # the start of `slot`, in Unix seconds
    slot: Annotated[int, Meta(ge=0)]
    slot_seconds: Annotated[float, Meta(gt=0)]
    model: str  # its fingerprint
    mean: bytes  # little-endian float64
    covariance: bytes  # the same, of the lower triangle by rows
    surprise: tuple[float, float]
    sensors: dict[str, SensorMemory]
    clients: dict[str, ClientMemory]


def encode(snapshot: Snapshot) -> bytes:
    body = msgspec.msgpack.encode(snapshot)
    return b"edgecore snapshot v%d\n" % SNAPSHOT_VERSION + hashlib.sha256(body).digest() + body


def decode(content: bytes) -> Snapshot:
    first_line = _FIRST_LINE.match(content)
    if not first_line:
        raise InputError("it is not a snapshot" if content else "it is empty")
    if (version := int(first_line[1])) != SNAPSHOT_VERSION:
        raise InputError(f"it has version {version}, and this edgecore reads {SNAPSHOT_VERSION}")
    body_start = first_line.end() + _DIGEST_BYTES
    body = content[body_start:]
    if hashlib.sha256(body).digest() != content[first_line.end() : body_start]:
        raise InputError("its checksum is wrong, so it is damaged or cut short")
    try:
        return msgspec.msgpack.decode(body, type=Snapshot)
    except msgspec.DecodeError as error:
        raise InputError(f"its content is wrong: {error}") from None


class SnapshotFiles:
    """The latest snapshot and the one before. At every moment at least one of them is whole."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._latest = folder / "snapshot"
        self._previous = folder / "snapshot.previous"
        self._partial = folder / "snapshot.partial"
        self._latest_is_good = False

    def restore(self, adopt: Callable[[Snapshot], None], now: float) -> tuple[str, list[str]]:
        """Hands the newest good snapshot to `adopt`. Returns its name, and why others were not."""
        refusals = []
        for name, path in (("snapshot", self._latest), ("previous snapshot", self._previous)):
            try:
                adopt(_read(path, now))
            except (FileNotFoundError, NotADirectoryError):
                continue
            except (InputError, OSError) as error:
                reason = error.strerror if isinstance(error, OSError) else error
                refusals.append(f"cannot use {path}: {reason}")
                continue
            self._latest_is_good = path == self._latest
            return name, refusals
        return "prior", refusals

    def check_writable(self) -> None:
        self._partial.touch()
        self._partial.unlink()

    def save(self, snapshot: Snapshot) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        try:
            with self._partial.open("wb") as file:
                file.write(encode(snapshot))
                file.flush()
                os.fsync(file.fileno())
            # A latest file that was refused must not push out the good one before it.
            if self._latest_is_good and self._latest.exists():
                self._latest.replace(self._previous)
            self._partial.replace(self._latest)
        finally:
            self._partial.unlink(missing_ok=True)
        self._latest_is_good = True
        _sync_folder(self._folder)


def _read(path: Path, now: float) -> Snapshot:
    snapshot = decode(path.read_bytes())
    if not snapshot.time <= now + CLOCK_SLACK:
        raise InputError(f"it is dated {snapshot.time - now:.0f}s in the future: check the clock")
    return snapshot


def _sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
