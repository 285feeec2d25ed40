"""Tasmota's sensor reports, over MQTT or HTTP."""

import dataclasses
import re
from collections.abc import Iterator, Sequence

from edgecore.discovery.listening import Heard, take
from edgecore.discovery.signals import (
    DIAGNOSTIC,
    Known,
    Signal,
    Source,
    leaves,
    preset_source,
    signal_at,
    table_at,
    text_at,
)
from edgecore.links.payloads import Path
from edgecore.links.probes import probe_id

_USUAL_LAYOUT, _OTHER_LAYOUT = "%prefix%/%topic%/", "%topic%/%prefix%/"
_TOPICS = {
    _USUAL_LAYOUT: r"(?:tele|stat)/(.+)/([A-Z]+\d*)",
    _OTHER_LAYOUT: r"(.+)/(?:tele|stat)/((?:SENSOR|STATE|STATUS|LWT|RESULT|POWER|INFO)\d*)",
}
_UNIT_KEYS = {  # the key of the report that states the unit
    **dict.fromkeys(("Temperature", "DewPoint", "HeatIndex"), "TempUnit"),
    **dict.fromkeys(("Pressure", "SeaPressure"), "PressureUnit"),
    "Speed": "SpeedUnit",
}
_UNITS = {
    **dict.fromkeys(("Humidity", "Moisture"), "%"),
    **dict.fromkeys(("Power", "ActivePower"), "W"),
    **dict.fromkeys(("CarbonDioxide", "eCO2"), "ppm"),
    **dict.fromkeys(("PM1", "PM2.5", "PM10"), "µg/m³"),
    "ApparentPower": "VA",
    "ReactivePower": "var",
    "Voltage": "V",
    "Current": "A",
    "Frequency": "Hz",
    "Illuminance": "lx",
    "TVOC": "ppb",
    "Weight": "kg",
}
_OF_A_METER = {
    "Total": Known("energy", "kWh", "counter"),
    "Today": Known("energy_today", "kWh", "counter"),
    "TotalTariff": Known("tariff_energy", "kWh", "counter"),
    "ImportActive": Known("imported_energy", "kWh", "counter"),
    "ExportActive": Known("returned_energy", "kWh", "counter"),
    "Factor": Known("power_factor"),
    "Yesterday": Known("Yesterday", flaw="of a past period"),
    "Period": Known("Period", flaw="of a past period"),
}


def find(heard: Heard) -> Iterator[Signal]:
    """Its retained discovery messages show a device that will not report for five minutes."""
    reports: dict[tuple[str, object], list[object]] = {}
    announced = {found[0]: last[-1] for found, last in take(heard, r"tasmota/discovery/.*")}
    for topic, config in announced.items():
        sensors = table_at(announced.get(topic.removesuffix("config") + "sensors"), "sn")
        name, layout = text_at(config, "t"), text_at(config, "ft")
        if sensors and name and layout in (_USUAL_LAYOUT, _OTHER_LAYOUT):
            reports[name, layout] = [sensors]
    for layout, pattern in _TOPICS.items():
        for found, messages in take(heard, pattern):
            if found[2] in ("SENSOR", "STATUS8", "STATUS10"):
                reports.setdefault((found[1], layout), []).extend(
                    table_at(each, "StatusSNS") or each for each in messages
                )
    for (name, layout_used), messages in reports.items():
        keys: dict[str, object] = {}
        if layout_used == _OTHER_LAYOUT:
            keys |= {"request": f"{name}/cmnd/Status", "reply": f"{name}/stat/STATUS10"}
            keys |= {"topic": f"{name}/tele/SENSOR", "availability": f"{name}/tele/LWT"}
        if all("ZbReceived" in table_at(each) for each in messages):
            keys["push_only"] = True  # a Zigbee bridge's status holds none of its devices
        yield from report_signals(preset_source("tasmota", name, "Tasmota", **keys), messages)


def is_report(document: object) -> bool:
    return bool(table_at(document, "StatusSNS") or text_at(document, "TempUnit"))


def report_signals(source: Source, messages: Sequence[object]) -> Iterator[Signal]:
    """A probe is one signal, under whatever names the messages gave it."""
    found: dict[Path, Signal] = {}
    for message in messages:
        above = ("StatusSNS",) if table_at(message, "StatusSNS") else ()
        report = table_at(message, *above)
        ids = {name: each for name in report if (each := probe_id(name, report[name]))}
        is_unique = len(set(ids.values())) == len(ids)
        for path, item in leaves(report):
            if path[-1] == "Id" or path == ("Time",):
                continue
            probe = ids.get(path[0]) if is_unique else None
            identity = (probe or path[0], *path[1:])
            earlier = found[identity].samples if identity in found else ()
            signal = _understood(signal_at(source, (*above, *path), [*earlier, item]), path, report)
            keys = {**signal.keys, "probe": probe} if probe else signal.keys
            found[identity] = dataclasses.replace(signal, keys=keys)
    yield from found.values()


def _understood(signal: Signal, path: Path, report: object) -> Signal:
    label = signal.label
    if path[0].startswith("ESP32"):
        return signal.meaning(Known(f"{path[0]}.{label}", flaw=DIAGNOSTIC))
    if path[0] == "COUNTER":
        return signal.meaning(Known("pulses", nature="counter"))
    if path[0] == "ENERGY" and label in _OF_A_METER:
        return signal.meaning(_OF_A_METER[label])
    if signal.part_of == "Speed":
        return signal.meaning(Known(f"Speed{label}", text_at(report, "SpeedUnit")))
    stem = label if label in _UNITS else re.sub(r"[-_]?\d+$", "", label)
    unit = text_at(report, _UNIT_KEYS[stem]) if stem in _UNIT_KEYS else _UNITS.get(stem)
    return signal.meaning(Known(label, unit))
