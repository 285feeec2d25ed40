"""Shelly's first generation: a bare number on each topic, or one page at /status."""

from collections import defaultdict
from collections.abc import Iterator

from edgecore.discovery.listening import Heard, take
from edgecore.discovery.signals import (
    DIAGNOSTIC,
    OWN_TEMPERATURE,
    Known,
    Signal,
    Source,
    look_up,
    samples_by_path,
    signal_at,
    table_at,
)

_WATT_MINUTES = Known("energy", "Wh", "counter", scale=1 / 60)
_OF_A_METER = {
    "power": Known("power", "W"),
    "reactive(_power)?": Known("reactive_power", "var"),
    "voltage": Known("voltage", "V"),
    "current": Known("current", "A"),
    "pf": Known("power_factor"),
    "total": Known("energy", "Wh", "counter"),
    "total_returned": Known("returned_energy", "Wh", "counter"),
    "(returned_)?energy": Known("energy of the last minute", flaw="of a past period"),
}
_TOPICS = {
    r"ext_temperature/\d+": Known("temperature", "°C"),
    r"ext_temperature_f/\d+": Known("temperature", "°F"),
    r"ext_humidity/\d+|sensor/humidity": Known("humidity", "%"),
    r"sensor/temperature": Known("temperature"),  # in the unit that its owner chose
    r"sensor/lux": Known("illuminance", "lx"),
    r"sensor/state": Known("open", nature="state"),
    r"adc/\d+": Known("input_voltage", "V"),
    r"voltage": Known("voltage", "V"),
    r"(relay|roller|light|white|color)(/\d+)?/power": Known("power", "W"),
    r"(relay|roller|light|white|color)(/\d+)?/energy": _WATT_MINUTES,
    r"(relay|light)/\d+": Known("output", nature="state"),
    r"input/\d+": Known("input", nature="state"),
    r"temperature(_f)?": OWN_TEMPERATURE,
    r"overtemperature|(over|long).*": Known("overload or button", flaw=DIAGNOSTIC),
    **{rf"emeter/\d+/{key}": known for key, known in _OF_A_METER.items()},
}
_STATUS = {
    r"ext_temperature\.\d+\.tC": Known("temperature", "°C"),
    r"ext_humidity\.\d+\.hum|hum\.value": Known("humidity", "%"),
    r"lux\.value": Known("illuminance", "lx"),
    r"adcs\.\d+\.voltage": Known("input_voltage", "V"),
    r"meters\.\d+\.power": Known("power", "W"),
    r"meters\.\d+\.total": _WATT_MINUTES,
    r"relays\.\d+\.ison": Known("output", nature="state"),
    r"temperature": OWN_TEMPERATURE,
    **{rf"emeters\.\d+\.{key}": known for key, known in _OF_A_METER.items()},
}


def find(heard: Heard) -> Iterator[Signal]:
    devices: dict[str, dict[str, list[object]]] = defaultdict(dict)
    heard.pop("shellies/announce", None)
    for found, messages in take(heard, r"shellies/([^/]+)/(.+)"):
        devices[found[1]][found[2]] = messages
    for name, topics in devices.items():
        # Those with `sensor/` topics may run on batteries, and be offline whenever they sleep.
        stays_online = "online" in topics and not any(t.startswith("sensor/") for t in topics)
        address = {"availability": f"shellies/{name}/online"} if stays_online else {}
        source = Source(name, "mqtt", address, "Shelly Gen1")
        for rest, messages in topics.items():
            has_twin = "_f/" in rest and rest.replace("_f/", "/") in topics
            if has_twin or not (samples := samples_by_path(messages).get(())):
                continue
            named = signal_at(source, tuple(rest.split("/")), samples)
            known = look_up(_TOPICS, rest) or Known(named.label)
            if rest == "sensor/temperature" and topics.get("sensor/unit", [""])[-1] in ("C", "F"):
                known = known._replace(unit=str(topics["sensor/unit"][-1]))
            yield signal_at(source, (), samples).meaning(known).pushed_on(f"shellies/{name}/{rest}")


def is_status(document: object) -> bool:
    return {"wifi_sta", "mac"} <= table_at(document).keys()


def status_signals(source: Source, status: object) -> Iterator[Signal]:
    # Beside a relay or a lamp, `tmp` is the heat of the device itself.
    is_thermometer = not {"relays", "lights", "rollers"} & table_at(status).keys()
    table = _STATUS | ({r"tmp\.tC": Known("temperature", "°C")} if is_thermometer else {})
    for path, samples in samples_by_path([status]).items():
        if known := look_up(table, ".".join(path)):
            yield signal_at(source, path, samples).meaning(known)
