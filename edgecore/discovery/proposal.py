"""Groups the signals into named devices, and proposes a slot and clients."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from edgecore.discovery.quantities import flaw_of, meaning_of, plain_name
from edgecore.discovery.signals import Signal, Source

PERIOD = 6  # slots between a proposed client's queries
_MOST_KINDS = 3  # that get clients
_ROUND_SLOTS = 60  # at the most
_TO_CELSIUS = {"scale": 5 / 9, "offset": -160 / 9}


class Quantity(NamedTuple):
    kind: str
    keys: dict[str, Any]
    note: str


@dataclass
class Device:
    source: Source
    quantities: dict[str, Quantity] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)  # the reason for each label

    @property
    def is_polled(self) -> bool:
        address = self.source.address
        has_request = address.get("preset") not in (None, "esphome")
        return self.source.protocol != "mqtt" or (has_request and "push_only" not in address)


class Proposal(NamedTuple):
    devices: dict[str, Device]
    slot: str
    polls_per_slot: int
    clients: dict[str, str]


def _unique(name: str, taken: Collection[str]) -> str:
    names = (f"{name}_{number}" if number > 1 else name for number in range(1, len(taken) + 2))
    return next(each for each in names if each not in taken)


def _add(device: Device, signal: Signal, units: dict[str, str | None]) -> None:
    """`units` has each kind's. A query must not mix them, so another unit makes another kind."""
    if flaw := flaw_of(signal):
        device.left_out[signal.label] = flaw
        return
    kind, unit, is_guessed = meaning_of(signal)
    keys, notes = dict(signal.keys), ["the unit is a guess"] * is_guessed
    if unit == "°F" and units.get(kind) == "°C":
        keys, unit, notes = keys | _TO_CELSIUS, "°C", ["from °F"]
    if units.setdefault(kind, unit) != unit:
        kind = f"{plain_name(unit or 'other')}_{kind}".lstrip("_")
    keys |= {"unit": unit} if unit else {}
    heard = [f"read {signal.samples[-1]}"] if signal.samples else []
    quantity = Quantity(kind, keys, "; ".join(heard + notes))
    device.quantities[_unique(kind, device.quantities)] = quantity


def _devices(signals: Sequence[Signal]) -> dict[str, Device]:
    by_source: dict[str, Device] = {}
    units: dict[str, str | None] = {
        m.kind: "°C" for m in map(meaning_of, signals) if m.unit == "°C"
    }
    for signal in signals:
        _add(by_source.setdefault(repr(signal.source), Device(signal.source)), signal, units)
    kept = [device for device in by_source.values() if device.quantities]
    # The last part of a topic is name enough, unless others end in it too.
    ends = Counter(plain_name(device.source.name.rpartition("/")[2]) for device in kept)
    named: dict[str, Device] = {}
    for device in kept:
        end = plain_name(device.source.name.rpartition("/")[2])
        is_enough = ends[end] == 1 and end[:1].isalpha()
        name = end if is_enough else plain_name(device.source.name) or "device"
        named[_unique(name, named)] = device
    return named


def _clients(devices: Iterable[Device]) -> dict[str, str]:
    names = [
        (quantity.kind, name) for each in devices for name, quantity in each.quantities.items()
    ]
    queries: dict[str, str] = {}
    for kind, count in Counter(kind for kind, _ in names).most_common(_MOST_KINDS):
        members = ", ".join(sorted({f"*.{name}" for each, name in names if each == kind}))
        if count > 1 or not queries:
            queries[f"highest_{kind}"] = f"max of {members}"
        if count > 1:
            queries[f"mean_{kind}"] = f"mean of {members}"
    return {
        name: f"{query} every {PERIOD} from {place * PERIOD // len(queries)}"
        for place, (name, query) in enumerate(queries.items())
    }


def propose(signals: Sequence[Signal]) -> Proposal:
    devices = _devices(signals)
    polled = [device for device in devices.values() if device.is_polled]
    has_mesh = any(device.source.firmware == "Zigbee2MQTT" for device in polled)
    polls = max(math.ceil(len(polled) / _ROUND_SLOTS), 1)
    return Proposal(devices, "2s" if has_mesh else "1s", polls, _clients(devices.values()))
