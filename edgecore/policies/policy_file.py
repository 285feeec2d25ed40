"""The policy file: a plain .tflite model, then a description and a checksum.

    flatbuffer | description (JSON) | its length (4 bytes) | SHA-256 of all before | MAGIC

A flatbuffer ignores what follows it, so any TFLite tool still opens the file.
"""

import hashlib
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import msgspec

from edgecore._core import FEATURE_VERSION, LIST_FEATURE_VERSION, POINT_FEATURE_VERSION
from edgecore.common.files import write_atomically
from edgecore.errors import InputError
from edgecore.model import Model
from edgecore.queries.clients import Client
from edgecore.queries.timing import AboutEvery, Every

VERSION = 1
MOST_BYTES = 256 * 10**6

_FEATURE_VERSIONS = {
    "sensor": FEATURE_VERSION,
    "raw": FEATURE_VERSION,
    "list": LIST_FEATURE_VERSION,
    "points": POINT_FEATURE_VERSION,
}
_MAGIC = b"edgecore-policy\n"
_LENGTH = struct.Struct("<I")
_DIGEST_BYTES = 32
_TFLITE_MARK = slice(4, 8)


class TrainedFor(msgspec.Struct, frozen=True):
    """What must match for a policy to run. A refit of the same site keeps its policy."""

    sensors: tuple[str, ...]
    """What it polls: the devices, where a device has several sensors."""
    clients: tuple[str, ...]
    """Each one's query, with its timing in slots."""
    states: int

    @classmethod
    def site(cls, model: Model, clients: Sequence[Client]) -> "TrainedFor":
        texts = tuple(_in_slots(client, model.step).text for client in clients)
        return cls(tuple(model.device_sensors), texts, model.states)

    def difference(self, site: "TrainedFor") -> str | None:
        if len(self.sensors) != len(site.sensors):
            return f"it was trained for {len(self.sensors)} sensors, not {len(site.sensors)}"
        for trained, present in zip(self.sensors, site.sensors, strict=True):
            if trained != present:
                return f"it was trained for other sensors: {trained!r} where this has {present!r}"
        if self.clients != site.clients:
            return f"it was trained for the clients {list(self.clients)}, not {list(site.clients)}"
        if self.states not in (0, site.states):
            return f"it was trained for a model of {self.states} states, not {site.states}"
        return None


def _in_slots(client: Client, step: float | None) -> Client:
    if isinstance(client.timing, Every):
        period, first = client.timing.slots(step)
        return client.replace(timing=Every(period, first or None))
    if isinstance(client.timing, AboutEvery):
        return client.replace(timing=AboutEvery(round(client.timing.slots(step), 6)))
    return client


class _Versions(msgspec.Struct, frozen=True, kw_only=True):
    version: int = VERSION
    feature_version: int = FEATURE_VERSION


class PolicyFile(_Versions, frozen=True, kw_only=True):
    trained_for: TrainedFor | None = None
    """None for any site. Its `states` is 0 where the network does not depend on their number."""
    inputs: Literal["sensor", "raw", "list", "points"]
    """The last also corrects the filter, and so changes the answers as well as the polls."""
    centres: tuple[float, ...]
    scales: tuple[float, ...]
    """The network reads (feature − centre) / scale."""
    notes: dict[str, Any] = {}
    flatbuffer: bytes = b""
    source: str = ""


def write_policy(path: Path, policy: PolicyFile) -> None:
    fields = msgspec.structs.asdict(policy)
    del fields["source"]
    body = fields.pop("flatbuffer")
    description = msgspec.json.encode(fields)
    body += description + _LENGTH.pack(len(description))
    write_atomically(path, body + hashlib.sha256(body).digest() + _MAGIC)


def read_policy(path: Path) -> PolicyFile:
    try:
        if path.stat().st_size > MOST_BYTES:
            raise InputError(f"it is over {MOST_BYTES // 10**6} MB, so no policy: check the path")
        return _parse(path.read_bytes(), str(path))
    except OSError as error:
        raise InputError(f"{path}: cannot read the policy: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _parse(content: bytes, source: str) -> PolicyFile:
    cure = "Copy it again, or make a new one with `edgecore train`"
    if not content:
        raise InputError(f"the policy file is empty. {cure}")
    if not content.endswith(_MAGIC):
        if content[_TFLITE_MARK] == b"TFL3":
            raise InputError(f"the policy is cut short, or was not made by edgecore. {cure}")
        raise InputError(f"this is not a .tflite policy. {cure}")
    signed = content.removesuffix(_MAGIC)
    body, digest = signed[:-_DIGEST_BYTES], signed[-_DIGEST_BYTES:]
    if len(body) < _LENGTH.size or hashlib.sha256(body).digest() != digest:
        raise InputError(f"the policy's checksum is wrong, so it has been altered. {cure}")
    start = len(body) - _LENGTH.size - _LENGTH.unpack(body[-_LENGTH.size :])[0]
    description = body[start : -_LENGTH.size]
    try:
        found = msgspec.json.decode(description, type=_Versions)
        if found.version != VERSION or found.feature_version not in _FEATURE_VERSIONS.values():
            raise InputError(
                f"the policy has format {found.version} and features {found.feature_version}, and "
                f"this edgecore reads {VERSION} and up to {LIST_FEATURE_VERSION}. Upgrade edgecore"
            )
        policy = msgspec.json.decode(description, type=PolicyFile)
    except msgspec.DecodeError as error:
        raise InputError(f"the policy's description is damaged ({error}). {cure}") from None
    is_for_any_site = policy.inputs in ("list", "points")
    if (policy.trained_for is None) != is_for_any_site or (
        policy.feature_version != _FEATURE_VERSIONS[policy.inputs]
    ):
        raise InputError("the policy's features do not fit its inputs. Upgrade edgecore")
    return msgspec.structs.replace(policy, flatbuffer=body[:start], source=source)
