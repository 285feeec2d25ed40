"""All the numbers on a broker: those of known firmware, described ones, and plain ones."""

import dataclasses
import re
from collections.abc import Iterator, Mapping
from typing import Any

import msgspec

from edgecore.discovery import firmwares, home_assistant
from edgecore.discovery.home_assistant import Entity
from edgecore.discovery.listening import Heard
from edgecore.discovery.signals import Signal, Source, label_of, samples_by_path, table_at
from edgecore.links.mqtt.presets import route_to
from edgecore.links.mqtt.settings import MqttAddress
from edgecore.links.payloads import Path

Entities = dict[tuple[str, Path], Entity]

_FIRMWARES = (firmwares.tasmota, firmwares.zigbee2mqtt, firmwares.esphome, firmwares.shelly)
_NAMING_KEYS = ("id", "device", "device_id", "name", "sensor", "node", "mac", "address")
_FILLER = re.compile(r"(/(state|status|data|value|json|telemetry|events|tele|sensors?))+$", re.I)


def signals_in(heard: Heard) -> list[Signal]:
    """It empties `heard`."""
    described = home_assistant.entities(heard)
    found = [signal for firmware in _FIRMWARES for signal in firmware(heard)]
    for topic, messages in sorted(heard.items()):
        found += _plain(topic, messages)
    found = [_described(each, described) for each in found if _has_address(each)]
    silent = (_described_only(entity) for entity in described.values() if entity.unit)
    taken = {_route(each)[0] for each in found if each.source.firmware}
    return found + [each for each in silent if _has_address(each) and _route(each)[0] not in taken]


def _route(signal: Signal) -> tuple[str, Path]:
    route = route_to(msgspec.convert({**signal.source.address, **signal.keys}, MqttAddress))
    return route.topic or "", route.topic_path


def _has_address(signal: Signal) -> bool:
    """A name in a message may hold what no topic can."""
    try:
        _route(signal)
    except msgspec.ValidationError:
        return False
    return True


def _described(signal: Signal, described: Entities) -> Signal:
    """Takes the signal's description out of `described`, if it is there."""
    if "match" in signal.source.address or not (entity := described.pop(_route(signal), None)):
        return signal
    source = signal.source
    if entity.device and not source.firmware:
        source = dataclasses.replace(source, name=entity.device)
    return dataclasses.replace(
        signal,
        source=source,
        label=entity.label or signal.label,
        unit=signal.unit or entity.unit,
        flaw=signal.flaw or entity.flaw,
    )


def _described_only(entity: Entity) -> Signal:
    signal = _pushed(entity.topic, entity.path, {}, [])
    return _described(signal, {(entity.topic, entity.path): entity})


def _pushed(topic: str, path: Path, match: Mapping[str, Any], samples: list[object]) -> Signal:
    """A bare number is named by its topic's last part, and shares a device with its neighbours."""
    name, label = _FILLER.sub("", topic), label_of(path)
    if not path:
        name, _, label = name.rpartition("/")
    name = _FILLER.sub("", name) or label
    address = {"match": dict(match)} if match else {}
    keys = {"topic": topic} | ({"value": ".".join(path)} if path else {})
    return Signal(
        Source("/".join([name, *map(str, match.values())]), "mqtt", address),
        keys,
        label,
        None,
        samples,
    )


def _naming_key(messages: list[object]) -> str | None:
    """The field that tells apart the devices on a shared topic. A rising number is a count."""
    for key in _NAMING_KEYS:
        names = [table_at(each).get(key) for each in messages]
        if all(isinstance(name, str | int) for name in names):
            is_radio_bridge = "model" in table_at(messages[0])
            is_name = isinstance(names[0], str) and not names[0].isdecimal()
            if is_radio_bridge or (
                len(set(names)) > 1 and (is_name or len(set(names)) < len(names))
            ):
                return key
    return None


def _plain(topic: str, messages: list[object]) -> Iterator[Signal]:
    key = _naming_key(messages)
    groups: dict[object, list[object]] = {}
    for message in messages:
        groups.setdefault(table_at(message)[key] if key else None, []).append(message)
    for name, own in groups.items():
        for path, samples in samples_by_path(own).items():
            if path != (key,):
                yield _pushed(topic, path, {key: name} if key else {}, samples)
