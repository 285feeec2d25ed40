"""All the numbers on a broker: those of known firmware, described ones, and plain ones."""

import dataclasses
from collections import defaultdict
from collections.abc import Sequence

import msgspec
from paho.mqtt.client import topic_matches_sub

from edgecore.discovery import (
    esphome,
    home_assistant,
    lorawan,
    plain,
    shelly,
    shelly_gen1,
    tasmota,
    zigbee2mqtt,
)
from edgecore.discovery.home_assistant import Entity
from edgecore.discovery.listening import Heard
from edgecore.discovery.quantities import is_set_apart
from edgecore.discovery.signals import Signal, Source, signal_at
from edgecore.links.mqtt.presets import route_to
from edgecore.links.mqtt.settings import MqttAddress
from edgecore.links.payloads import Path

_FINDERS = (tasmota, zigbee2mqtt, lorawan, esphome, shelly, shelly_gen1)
_NO_ADDRESS = "its topic cannot be an address"


def signals_in(heard: Heard, filters: Sequence[str] = ("#",)) -> list[Signal]:
    """Those whose readings come on one of `filters`. It takes from `heard` what it understands."""
    described: dict[str, list[Entity]] = defaultdict(list)
    for entity in home_assistant.entities(heard):
        described[entity.topic].append(entity)
    found = [signal for finder in _FINDERS for signal in finder.find(heard)]
    for topic, messages in sorted(heard.items()):
        found += plain.topic_signals(topic, messages)
    placed = [(*_place(each), each) for each in found]
    paths_on = defaultdict(list)
    for topic, path, _ in placed:
        paths_on[topic].append(path)
    firmware_topics = {topic for topic, _, each in placed if each.source.firmware}
    for topic, entities in described.items():
        for entity in entities if topic not in firmware_topics else ():
            is_heard = any(entity.reads(path) for path in paths_on[topic])
            if not is_heard and (entity.unit or entity.nature):
                placed.append(_silent(entity))
    signals, seen = [], set()
    for topic, path, signal in placed:
        if "#" not in filters and not any(topic_matches_sub(each, topic) for each in filters):
            continue
        signal = _described(signal, path, described.get(topic, ()))
        identity = (topic, path, signal.keys.get("probe"), str(signal.source.address.get("match")))
        if not topic:
            signals.append(dataclasses.replace(signal, flaw=_NO_ADDRESS))
        elif signal.flaw or identity not in seen:
            signals.append(signal)
            seen |= set() if signal.flaw else {identity}
    return _with_availability(signals, described)


def _with_availability(signals: list[Signal], described: dict[str, list[Entity]]) -> list[Signal]:
    """A device of no known firmware takes the availability topic that its entities agree on."""
    topics: dict[str, set[str | None]] = defaultdict(set)
    for signal in signals:
        if not (signal.flaw or signal.source.firmware or "match" in signal.source.address):
            topic, path = _place(signal)
            own = (each for each in described.get(topic, ()) if each.reads(path))
            topics[repr(signal.source)].update(each.availability for each in own)
    placed = []
    for signal in signals:
        source, agreed = signal.source, topics[repr(signal.source)] - {None}
        if len(agreed) == 1:
            address = {**source.address, "availability": agreed.pop()}
            source = dataclasses.replace(source, address=address)
        placed.append(dataclasses.replace(signal, source=source))
    return placed


def _place(signal: Signal) -> tuple[str, Path]:
    """Its topic and its path there. A name in a message may hold what no topic can."""
    try:
        route = route_to(msgspec.convert({**signal.source.address, **signal.keys}, MqttAddress))
    except (msgspec.ValidationError, UnicodeError):
        return "", ()
    return route.topic or "", route.topic_path


def _silent(entity: Entity) -> tuple[str, Path, Signal]:
    """For an entity whose number has not come yet, or cannot be told."""
    path = (entity.formula and entity.formula.path) or ()
    signal = plain.on_topic(signal_at(Source("", "mqtt", {}), path, []), entity.topic, {})
    if entity.flaw:
        return entity.topic, path, _with_description(signal, entity)
    topic, found_path = _place(signal)
    return topic, found_path, signal


def _described(signal: Signal, path: Path, entities: Sequence[Entity]) -> Signal:
    if signal.flaw and not signal.samples:
        return signal
    names = {each.device for each in entities}
    if len(names) == 1 and entities[0].device:
        signal = _of_device(signal, entities[0].device)
    own = [each for each in entities if each.formula and each.reads(path)]
    if entity := min(own, key=lambda each: bool(each.flaw), default=None):
        return _with_description(signal, entity)
    if signal.unit and signal.source.firmware:
        return signal
    # A template that is not understood shows that the number on the wire is not the reading.
    for entity in entities:
        if entity.reads(path):
            return dataclasses.replace(signal, flaw=signal.flaw or entity.flaw)
    return signal


def _of_device(signal: Signal, name: str | None) -> Signal:
    """Not on a topic that several devices share, since the name is only one's."""
    source = signal.source
    if not name or source.firmware or "match" in source.address:
        return signal
    return dataclasses.replace(signal, source=dataclasses.replace(source, name=name))


def _with_description(signal: Signal, entity: Entity) -> Signal:
    """What a firmware is known to mean stands. Only ESPHome leaves the names to its owner."""
    signal = dataclasses.replace(_of_device(signal, entity.device), flaw=signal.flaw or entity.flaw)
    if signal.source.firmware not in ("", esphome.FIRMWARE) and (signal.unit or signal.nature):
        return signal
    _, scale, offset = entity.formula or (None, 1.0, 0.0)
    label = entity.label or signal.label
    return dataclasses.replace(
        signal,
        label=signal.label if is_set_apart(signal.label) and not is_set_apart(label) else label,
        unit=entity.unit or (signal.unit if (scale, offset) == (1, 0) else None),
        nature=entity.nature or signal.nature,
        scale=scale,
        offset=offset,
    )
