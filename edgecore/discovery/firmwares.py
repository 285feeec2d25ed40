"""Knows the topics of Tasmota, Zigbee2MQTT, ESPHome and Shelly. Each finder takes its own away."""

import re
from collections.abc import Iterator
from typing import Any

from edgecore.discovery.listening import Heard
from edgecore.discovery.signals import Signal, Source, label_of, samples_by_path, table_at

_TASMOTA_UNIT_KEYS = {"temperature": "TempUnit", "dewpoint": "TempUnit", "pressure": "PressureUnit"}
_SHELLY_LABELS = {"tC": "temperature", "rh": "humidity", "apower": "power", "lux": "illuminance"}
_SHELLY_SENSORS = ("temperature", "humidity", "illuminance", "voltmeter", "switch", "pm1", "em")
_CAN_SET, _CAN_GET = 2, 4  # in the `access` of what a Zigbee device exposes


def _take(heard: Heard, pattern: str) -> Iterator[tuple[re.Match[str], list[object]]]:
    for topic in sorted(heard):
        if found := re.fullmatch(pattern, topic):
            yield found, heard.pop(topic)


def _preset(preset: str, device: str, firmware: str, **keys: Any) -> Source:
    return Source(device, "mqtt", {"preset": preset, "device": device, **keys}, firmware)


def tasmota(heard: Heard) -> Iterator[Signal]:
    """Its retained discovery messages show a device that will not report for five minutes."""
    reports: dict[str, list[object]] = {}
    announced = {found[0]: last[-1] for found, last in _take(heard, r"tasmota/discovery/.*")}
    for topic, config in announced.items():
        sensors = table_at(announced.get(topic.removesuffix("config") + "sensors"), "sn")
        name, layout = table_at(config).get("t"), table_at(config).get("ft")
        if sensors and isinstance(name, str) and layout == "%prefix%/%topic%/":
            reports[name] = [sensors]
    for found, messages in _take(heard, r"(?:tele|stat)/(.+)/([A-Z]+\d*)"):
        if found[2] in ("SENSOR", "STATUS8", "STATUS10"):
            reports.setdefault(found[1], []).extend(
                table_at(each, "StatusSNS") or each for each in messages
            )
    for name, messages in reports.items():
        source = _preset("tasmota", name, "Tasmota")
        for path, samples in samples_by_path(messages).items():
            label = label_of(path)
            unit = table_at(messages[-1]).get(_TASMOTA_UNIT_KEYS.get(label.lower(), ""))
            if len(path) > 1:
                flaw = "a counter" if path[0] == "COUNTER" else None
                stated = unit if isinstance(unit, str) else None
                yield Signal(source, {"value": ".".join(path)}, label, stated, samples, flaw)


def _exposed(device: object) -> dict[str, dict[str, Any]]:
    exposes = table_at(device, "definition").get("exposes")
    return {
        each["property"]: each
        for each in map(table_at, exposes if isinstance(exposes, list) else ())
        if each.get("type") == "numeric" and isinstance(each.get("property"), str)
    }


def _has_access(expose: dict[str, Any], flag: int) -> bool:
    return isinstance(expose.get("access"), int) and bool(expose["access"] & flag)


def _zigbee_device(
    base: str, name: str, listed: object, messages: list[object]
) -> Iterator[Signal]:
    exposed, keys = _exposed(listed), dict[str, Any]()
    if base != "zigbee2mqtt":
        root = f"{base}/{name}"
        keys = {"topic": root, "request": f"{root}/get", "availability": f"{root}/availability"}
    # One on batteries sleeps through a request.
    can_get = any(_has_access(each, _CAN_GET) for each in exposed.values())
    if table_at(listed).get("power_source") == "Battery" or (exposed and not can_get):
        keys["push_only"] = True
    source = _preset("zigbee2mqtt", name, "Zigbee2MQTT", **keys)
    heard = {path[0]: each for path, each in samples_by_path(messages).items() if len(path) == 1}
    for key in exposed or heard:
        expose = exposed.get(key, {})
        is_setting = _has_access(expose, _CAN_SET) or expose.get("category") == "config"
        flaw = "a setting" if is_setting else expose.get("category") and "a diagnostic"
        if key == "voltage" and ("battery" in heard or "battery" in exposed):
            flaw = "a diagnostic"
        unit = expose.get("unit") if isinstance(expose.get("unit"), str) else None
        yield Signal(source, {"value": key}, key, unit, heard.get(key, ()), flaw or None)


def zigbee2mqtt(heard: Heard) -> Iterator[Signal]:
    """Its retained list of devices has their units, and says which of them can be polled."""
    lists = {found[1]: last[-1] for found, last in _take(heard, r"(.+)/bridge/devices")}
    for base in {"zigbee2mqtt": None} | lists:
        devices = lists.get(base)
        listed = {
            name: each
            for each in (devices if isinstance(devices, list) else ())
            if isinstance(name := table_at(each).get("friendly_name"), str)
        }
        states = {found[1]: each for found, each in _take(heard, rf"{re.escape(base)}/(.+)")}
        for name in sorted(listed or states):
            if not re.search(r"^bridge/|/availability$", name):
                yield from _zigbee_device(base, name, listed.get(name), states.get(name, []))


def esphome(heard: Heard) -> Iterator[Signal]:
    """It takes no request unless its YAML adds one, so it only pushes."""
    for found, messages in _take(heard, r"([^/]+)/sensor/([^/]+)/state"):
        if samples := samples_by_path(messages).get(()):
            source = _preset("esphome", found[1], "ESPHome")
            yield Signal(source, {"value": found[2]}, found[2], None, samples)


def shelly_signals(source: Source, statuses: list[object]) -> Iterator[Signal]:
    for path, samples in samples_by_path(statuses).items():
        is_measured = len(path) == 2 and path[0].partition(":")[0] in _SHELLY_SENSORS
        if is_measured and path[1] != "tF":
            label = _SHELLY_LABELS.get(path[1], path[1])
            yield Signal(source, {"value": ".".join(path)}, label, None, samples)


def shelly(heard: Heard) -> Iterator[Signal]:
    for found, messages in list(_take(heard, r"(.+)/events/rpc")):
        parts = _take(heard, rf"{re.escape(found[1])}/status/(.+)")
        statuses: list[object] = [{part[1]: each[-1]} for part, each in parts]
        statuses += [table_at(each, "params") for each in messages]
        yield from shelly_signals(_preset("shelly", found[1], "Shelly"), statuses)
