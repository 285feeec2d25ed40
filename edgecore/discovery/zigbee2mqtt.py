"""Zigbee2MQTT's devices. Its retained list has their units, and says what can be asked for."""

import dataclasses
import json
import re
from collections.abc import Iterator
from typing import Any

from edgecore.discovery.listening import Heard, take
from edgecore.discovery.quantities import flaw_of
from edgecore.discovery.signals import (
    DIAGNOSTIC,
    SETTING,
    Signal,
    preset_source,
    samples_by_path,
    table_at,
    text_at,
)
from edgecore.links.numbers import read_number
from edgecore.links.payloads import Path

_IS_PUBLISHED, _CAN_SET, _CAN_GET = 1, 2, 4  # in the `access` of what a device exposes
_DEEPEST = 4
# For a device that is not listed. Not `illuminance`, which older versions give as a raw count.
_USUAL_UNITS = {
    **dict.fromkeys(("temperature", "local_temperature"), "°C"),
    **dict.fromkeys(("humidity", "soil_moisture"), "%"),
    "pressure": "hPa",
    "power": "W",
    "voltage": "V",
    "current": "A",
    "energy": "kWh",
    "illuminance_lux": "lx",
    "co2": "ppm",
}

_Expose = dict[str, Any]


def find(heard: Heard) -> Iterator[Signal]:
    lists = {found[1]: last[-1] for found, last in take(heard, r"(.+)/bridge/devices")}
    for base in {"zigbee2mqtt": None} | lists:
        devices = lists.get(base)
        listed = {
            name: each
            for each in (devices if isinstance(devices, list) else ())
            if (name := text_at(each, "friendly_name")) and not each.get("disabled")
        }
        states = {found[1]: each for found, each in take(heard, rf"{re.escape(base)}/(.+)")}
        for name in sorted(listed or states):
            if not re.search(r"^bridge/|/availability$", name):
                yield from _device(base, name, listed.get(name), states.get(name, []))


def _exposed(exposes: object, above: Path = (), depth: int = 0) -> Iterator[tuple[Path, _Expose]]:
    """A thermostat's or a switch's features lie beside the others, and a composite's inside it."""
    for each in map(table_at, exposes if isinstance(exposes, list) and depth < _DEEPEST else ()):
        key = text_at(each, "property")
        if "features" in each:
            inside = (*above, key) if key and each.get("type") == "composite" else above
            shared = {"group": each.get("type"), "category": each.get("category")}
            for path, feature in _exposed(each["features"], inside, depth + 1):
                yield path, shared | feature
        elif key and each.get("type") in ("numeric", "binary"):
            yield (*above, key), each


def _has_access(expose: _Expose, flag: int) -> bool:
    return isinstance(expose.get("access"), int) and bool(expose["access"] & flag)


def _flaw(key: str, expose: _Expose) -> str | None:
    # Some thermostats allow a write to the temperature that they measure.
    is_read = expose.get("group") == "switch" or expose.get("name", key) == "local_temperature"
    if expose.get("category") == "config" or (_has_access(expose, _CAN_SET) and not is_read):
        return SETTING
    if expose.get("category"):
        return DIAGNOSTIC
    if "access" in expose and not _has_access(expose, _IS_PUBLISHED | _CAN_GET):
        return "never published"
    if expose.get("type") == "binary":
        ends = {read_number(expose.get(*end)) for end in (("value_on", 1), ("value_off", 0))}
        return None if ends == {0, 1} else "its states are not read as numbers"
    return None


def _device(base: str, name: str, listed: object, messages: list[object]) -> Iterator[Signal]:
    exposed = dict(_exposed(table_at(listed, "definition").get("exposes")))
    heard = samples_by_path(messages)
    paths = list(exposed or (path for path in heard if len(path) == 1))
    has_battery = ("battery",) in heard or ("battery",) in exposed
    source, signals = preset_source("zigbee2mqtt", name, "Zigbee2MQTT"), {}
    for path in paths:
        expose, key = exposed.get(path, {}), path[-1]
        label = key.removesuffix(f"_{text_at(expose, 'endpoint')}")
        signals[path] = Signal(
            source,
            {"value": ".".join(path)},
            label,
            text_at(expose, "unit") or _USUAL_UNITS.get(re.sub(r"(?<!co)_?l?\d+$", "", label)),
            heard.get(path, ()),
            DIAGNOSTIC if key == "voltage" and has_battery else _flaw(key, expose),
            "state" if expose.get("type") == "binary" else None,
        )
    keys: dict[str, Any] = {}
    if base != "zigbee2mqtt":
        root = f"{base}/{name}"
        keys = {"topic": root, "request": f"{root}/get", "availability": f"{root}/availability"}
    kept = [path for path, signal in signals.items() if not flaw_of(signal)]
    asked = [path for path in kept if not exposed or _has_access(exposed[path], _CAN_GET)]
    # One on batteries sleeps through a request, and a state is reported when it changes.
    sleeps = text_at(listed, "power_source") == "Battery" or (has_battery and not listed)
    if sleeps or all(signals[path].nature == "state" for path in asked):
        keys["push_only"] = True
    elif asked != kept:
        keys["payload"] = json.dumps({path[0]: "" for path in asked})
    source = preset_source("zigbee2mqtt", name, "Zigbee2MQTT", **keys)
    yield from (dataclasses.replace(signal, source=source) for signal in signals.values())
