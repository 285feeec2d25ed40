"""Messages of no known firmware, whose keys and topics are all that describe them."""

import dataclasses
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from edgecore.discovery import tasmota
from edgecore.discovery.quantities import names_a_kind
from edgecore.discovery.signals import (
    AN_ANSWER,
    Signal,
    Source,
    samples_by_path,
    signal_at,
    table_at,
    text_at,
)
from edgecore.links.payloads import Path, find

_NAMING_KEYS = ("id", "device", "device_id", "name", "sensor", "node", "mac", "address")
_FILLER = re.compile(r"state|status|data|value|json|telemetry|events|tele|sensors?", re.IGNORECASE)
_BOARD = re.compile(r"(esp|board|core)[-_]?\d*", re.IGNORECASE)  # in a topic, the name of a node
_ANSWER_KEYS = {"client", "query", "value", "stale"}
_UNIT_KEYS = ("unit", "units", "uom", "unit_of_measurement")


def document_signals(source: Source, documents: Sequence[object]) -> Iterator[Signal]:
    if any(map(tasmota.is_report, documents)):
        yield from tasmota.report_signals(source, documents)
        return
    by_path = samples_by_path(documents)
    if ("value",) in by_path:  # it has the address that a bare number would get
        by_path.pop((), None)
    for path, samples in by_path.items():
        beside = (_unit_beside(each, path) for each in reversed(documents))
        unit = next(filter(None, beside), None)
        yield dataclasses.replace(signal_at(source, path, samples), unit=unit)


def _unit_beside(document: object, path: Path) -> str | None:
    """As in `{"value": 71.6, "unit": "F"}` or `{"level": 3, "level_unit": "m"}`."""
    table, key = table_at(find(document, path[:-1])), path[-1] if path else ""
    if own := text_at(table, f"{key}_unit") or text_at(table, f"{key}Unit"):
        return own
    shared = next(filter(None, (text_at(table, each) for each in _UNIT_KEYS)), None)
    if not shared or key == "value":
        return shared
    kinds = [name for name in table if names_a_kind(name)]
    return shared if kinds == [key] or len(table) == 2 else None


def topic_signals(topic: str, messages: list[object]) -> Iterator[Signal]:
    if any(table_at(each).keys() >= _ANSWER_KEYS for each in messages):  # under another prefix
        yield on_topic(
            Signal(Source("", "mqtt", {}), {"value": "value"}, "answer", flaw=AN_ANSWER), topic, {}
        )
        return
    key = _naming_key(messages)
    groups: dict[object, list[object]] = {}
    for message in messages:
        groups.setdefault(table_at(message)[key] if key else None, []).append(message)
    for name, own in groups.items():
        for signal in document_signals(Source("", "mqtt", {}), own):
            if key is None or signal.keys.get("value") != key:
                yield on_topic(signal, topic, {key: name} if key else {})


def on_topic(signal: Signal, topic: str, match: Mapping[str, Any]) -> Signal:
    """A number with no name of its own takes one from its topic, and the rest names its device."""
    levels, label = _without_filler(topic.split("/")), signal.label
    words = [n for n, each in enumerate(levels) if each and not each.isdecimal()]
    # The kind may come before the place, as in temperature/kitchen.
    kinds = [n for n in words[-2:] if names_a_kind(levels[n])]
    part_of = signal.part_of or (levels[words[-1]] if words else "")
    is_bare = "value" not in signal.keys
    if label in ("value", "val", "state") and (kinds or (is_bare and words[1:])):
        place = (kinds or words)[-1]
        label, after = levels[place], [each for each in levels[place + 1 :] if not each.isdecimal()]
        levels = [*_without_filler(levels[:place]), *after]
        part_of = next((each for each in reversed(levels) if not each.isdecimal()), "")
    if not signal.part_of and _BOARD.fullmatch(part_of):
        part_of = ""
    name = "/".join([*(levels or [label]), *map(str, match.values())])
    source = Source(name, "mqtt", {"match": dict(match)} if match else {})
    return dataclasses.replace(signal, source=source, label=label, part_of=part_of).pushed_on(topic)


def _without_filler(levels: list[str]) -> list[str]:
    last = max((n for n, each in enumerate(levels) if not _FILLER.fullmatch(each)), default=0)
    return levels[: last + 1]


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
