"""Groups the signals into named devices, and proposes a slot and clients."""

import dataclasses
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from edgecore.discovery.families import Family, Findings
from edgecore.discovery.quantities import Meaning, flaw_of, meaning_of, plain_name, usual_unit
from edgecore.discovery.signals import Signal, Source
from edgecore.links.payloads import split_path
from edgecore.queries.clients import DEFAULT_QUERY
from edgecore.site.templates.repeats import PLACEHOLDER

PERIOD = 6  # slots between a proposed client's queries
_MOST_KINDS = 3  # that get clients
_DEVICES_A_SECOND = 50  # at the most, where each has a link of its own
_SAME_TEMPERATURE = 0.15  # °C; the rounding of one reading that is given in both units
_ALIKE = 2.0  # the ratio within which readings of no stated unit may be taken together


class Quantity(NamedTuple):
    kind: str  # shared only by quantities of one meaning
    keys: dict[str, Any]
    note: str
    is_comparable: bool
    reading: float | None


@dataclass
class Device:
    source: Source
    quantities: dict[str, Quantity] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)  # the reason for each label
    family: Family | None = None  # which describes it in the file

    @property
    def is_polled(self) -> bool:
        address = self.source.address
        has_request = address.get("preset") in ("tasmota", "shelly", "zigbee2mqtt")
        return self.source.protocol != "mqtt" or (has_request and "push_only" not in address)


class Proposal(NamedTuple):
    devices: dict[str, Device]
    slot: str
    clients: dict[str, str]
    left_out: list[Device]  # those of which nothing is kept
    families: dict[str, Family]  # by the name of their table, which may hold {n}
    notes: list[str]  # on the Modbus units that are left out


class _Names:
    """Hands out each name once, and then with a number."""

    def __init__(self) -> None:
        self._taken: set[str] = set()
        self._count: Counter[str] = Counter()

    def unique(self, wanted: str) -> str:
        name = wanted
        while name in self._taken:
            self._count[wanted] += 1
            name = f"{wanted}_{self._count[wanted] + 1}"
        self._taken.add(name)
        return name


def _in_celsius(signal: Signal) -> Signal:
    scale, offset = signal.scale * 5 / 9, (signal.offset - 32) * 5 / 9
    return dataclasses.replace(signal, unit="°C", scale=scale, offset=offset)


def _kind_names(meanings: Iterable[Meaning]) -> dict[Meaning, str]:
    """Where a name has several meanings, the usual unit keeps it, or else the commonest."""
    counts, names = Counter(meanings), _Names()
    ranked = sorted(
        counts, key=lambda m: (m.unit != usual_unit(m.name) or not m.unit, not m.unit, -counts[m])
    )
    owners = {each.name: each for each in reversed(ranked)}
    named = {each: names.unique(each.name) for each in owners.values()}
    for each in (each for each in ranked if each not in named):
        is_other_unit = each.unit != owners[each.name].unit
        unit = plain_name(each.unit or "unknown unit") or "other_unit"
        mark = f"in_{unit}" if is_other_unit else each.nature or "level"
        named[each] = names.unique(f"{each.name}_{mark}")
    return named


def _quantity(signal: Signal, meaning: Meaning, kind: str, remark: str) -> Quantity:
    scale, offset = (float(f"{each:.15g}") for each in (signal.scale, signal.offset))
    keys = dict(signal.keys) | ({"scale": scale} if scale != 1 else {})
    optional = {"offset": offset, "unit": meaning.unit, "nature": meaning.nature}
    keys |= {key: value for key, value in optional.items() if value}
    heard = f"read {signal.samples[-1]}" if signal.samples else ""
    has_no_unit = not meaning.unit and meaning.nature != "state" and kind != "power_factor"
    notes = (heard, remark, "no unit was stated: add one" * has_no_unit)
    reading = next(reversed(signal.readings), None)
    is_comparable = meaning.is_comparable and (bool(meaning.unit) or kind == meaning.name)
    return Quantity(kind, keys, "; ".join(filter(None, notes)), is_comparable, reading)


def _flaw(signal: Signal) -> str | None:
    texts = map(str, [*signal.keys.values(), *signal.source.address.values()])
    match = signal.source.address.get("match", {})
    if not all(text.isprintable() for text in [*texts, *map(str, match.values())]):
        return "its name is not plain text"
    if signal.keys.get("value") == "":
        return "it has no name"
    if (path := signal.keys.get("value")) and ".".join(split_path(path)) != path:
        return "its name would be taken for a path"
    return flaw_of(signal)


def _without_twins(
    kept: list[tuple[Device, Signal, Meaning]],
) -> Iterable[tuple[Device, Signal, Meaning]]:
    """Many devices give each temperature in both units."""
    in_celsius: dict[int, list[float]] = defaultdict(list)
    for device, signal, meaning in kept:
        if meaning.unit == "°C":
            in_celsius[id(device)] += signal.readings[-1:]
    for device, signal, meaning in kept:
        own = _in_celsius(signal).readings[-1:] if meaning.unit == "°F" else []
        if any(abs(a - b) < _SAME_TEMPERATURE for a in own for b in in_celsius[id(device)]):
            device.left_out[signal.label] = "the same in °F"
        else:
            yield device, signal, meaning


def _devices(signals: Sequence[Signal]) -> list[Device]:
    by_source: dict[str, Device] = {}
    kept = []
    for signal in signals:
        device = by_source.setdefault(repr(signal.source), Device(signal.source))
        if flaw := _flaw(signal):
            device.left_out[signal.label] = flaw
        else:
            kept.append((device, signal, meaning_of(signal)))
    in_celsius = {meaning.name for *_, meaning in kept if meaning.unit == "°C"}
    rows = []
    for device, signal, meaning in _without_twins(kept):
        if meaning.unit == "°F" and meaning.name in in_celsius:
            rows.append((device, _in_celsius(signal), meaning._replace(unit="°C"), "from °F"))
        else:
            rows.append((device, signal, meaning, ""))
    kinds = _kind_names(meaning for _, _, meaning, _ in rows)
    names: dict[int, _Names] = defaultdict(_Names)
    for device, signal, meaning, remark in rows:
        # A register has the name that the user gave it.
        is_as_given = signal.source.protocol == "modbus" and not meaning.unit
        kind = meaning.name if is_as_given else kinds[meaning]
        device.quantities[names[id(device)].unique(kind)] = _quantity(signal, meaning, kind, remark)
    return list(by_source.values())


def _named(devices: Sequence[Device]) -> dict[str, Device]:
    """The last part of a topic is name enough, unless others end in it too."""
    ends = [plain_name(device.source.name.rpartition("/")[2]) for device in devices]
    counts, names, named = Counter(ends), _Names(), {}
    for device, end in zip(devices, ends, strict=True):
        is_enough = counts[end] == 1 and end[:1].isalpha()
        named[names.unique(end if is_enough else plain_name(device.source.name) or "device")] = (
            device
        )
    return named


def _table_name(family: Family, attempt: int) -> str:
    """The user's name or the kind's at first, and then ever more particular ones."""
    kind = family.kind.shipped or family.kind.role
    given = plain_name((family.name or "").replace(PLACEHOLDER, ""))
    stems = [given, f"{given}_{kind}"] if given else [kind]
    stem = stems[attempt] if attempt < len(stems) else f"{stems[-1]}_{attempt - len(stems) + 2}"
    return f"{stem}{'_' * stem[-1].isdigit()}{PLACEHOLDER}" if family.is_range else stem


def _add_families(families: Sequence[Family], devices: dict[str, Device]) -> dict[str, Family]:
    """Gives each a table's name under which its members, added to `devices`, meet no others."""
    named: dict[str, Family] = {}
    are_alike = len({family.kind.role for family in families}) == 1
    for family in families:
        for attempt in itertools.count():
            name = _table_name(family, attempt)
            members = [name.replace(PLACEHOLDER, str(unit)) for unit in family.units]
            if name not in named and devices.keys().isdisjoint(members):
                break
        named[name] = family
        quantities = {
            label: Quantity(label, dict(keys), "", are_alike and _is_power(label, keys), None)
            for label, keys in family.kind.quantities.items()
        }
        source = Source(name, "modbus", family.address, family.kind.title)
        devices |= {each: Device(source, quantities, family=family) for each in members}
    return named


def _is_power(label: str, keys: Mapping[str, Any]) -> bool:
    return label == "power" and "unit" in keys


def _can_be_pooled(members: Sequence[Quantity]) -> bool:
    if not all(each.is_comparable for each in members):
        return False
    if len(members) == 1 or any("unit" in each.keys for each in members):
        return True
    readings = [each.reading for each in members if each.reading is not None]
    return not readings or 0 < max(readings) <= _ALIKE * min(readings)


def _clients(devices: Iterable[Device]) -> dict[str, str]:
    members: dict[str, list[Quantity]] = defaultdict(list)
    kinds_named: dict[str, set[str]] = defaultdict(set)
    names: dict[str, set[str]] = defaultdict(set)
    for name, quantity in (item for each in devices for item in each.quantities.items()):
        members[quantity.kind].append(quantity)
        kinds_named[name].add(quantity.kind)
        names[quantity.kind].add(name)
    pooled = Counter(
        {
            kind: len(own)
            for kind, own in members.items()
            if _can_be_pooled(own) and all(kinds_named[name] == {kind} for name in names[kind])
        }
    )
    queries: dict[str, str] = {}
    for kind, count in pooled.most_common(_MOST_KINDS):
        patterns = ", ".join(sorted(f"*.{name}" for name in names[kind]))
        if count > 1 or not queries:
            queries[f"highest_{kind}"] = f"max of {patterns}"
        if count > 1:
            queries[f"mean_{kind}"] = f"mean of {patterns}"
    return {"each": DEFAULT_QUERY} | {
        name: f"{query} every {PERIOD} from {place * PERIOD // len(queries)}"
        for place, (name, query) in enumerate(queries.items())
    }


def propose(signals: Sequence[Signal], scans: Sequence[Findings] = ()) -> Proposal:
    found = _devices(signals)
    devices = _named([device for device in found if device.quantities])
    families = _add_families([family for scan in scans for family in scan.families], devices)
    polled = [device for device in devices.values() if device.is_polled]
    has_mesh = any(device.source.firmware == "Zigbee2MQTT" for device in polled)
    seconds = max(math.ceil(len(polled) / _DEVICES_A_SECOND), 2 if has_mesh else 1)
    left_out = [device for device in found if not device.quantities]
    slot, notes = f"{seconds}s", [note for scan in scans for note in scan.notes]
    return Proposal(devices, slot, _clients(devices.values()), left_out, families, notes)
