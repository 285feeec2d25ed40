"""Shelly devices from the second generation on, whose status is a table of components."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from edgecore.discovery.listening import Heard, take
from edgecore.discovery.signals import (
    DIAGNOSTIC,
    OWN_TEMPERATURE,
    Known,
    Signal,
    Source,
    look_up,
    preset_source,
    samples_by_path,
    signal_at,
    table_at,
)

_ELECTRIC = r"(?:switch|cover|light|rgbw?|cct|pm1|em1?)"
# By component and path, without the component's number.
_FIELDS = {
    r"temperature\.tC": Known("temperature", "°C"),
    r"humidity\.rh": Known("humidity", "%"),
    r"illuminance\.lux": Known("illuminance", "lx"),
    r"voltmeter\.voltage": Known("input_voltage", "V"),
    r"input\.percent": Known("input", "%"),
    r"input\.counts\.total": Known("pulses", nature="counter"),
    r"input\.state": Known("input", nature="state"),
    r"switch\.output": Known("output", nature="state"),
    r"(?:smoke|flood)\.alarm": Known("alarm", nature="state"),
    rf"{_ELECTRIC}\.(?:apower|(?:[abc]_)?act_power)": Known("power", "W"),
    rf"{_ELECTRIC}\.(?:aprtpower|(?:[abc]_)?aprt_power)": Known("apparent_power", "VA"),
    rf"{_ELECTRIC}\.(?:[abc]_)?voltage": Known("voltage", "V"),
    rf"{_ELECTRIC}\.(?:[abc]_)?current": Known("current", "A"),
    rf"{_ELECTRIC}\.(?:[abc]_)?freq": Known("frequency", "Hz"),
    rf"{_ELECTRIC}\.(?:[abc]_)?pf": Known("power_factor"),
    rf"{_ELECTRIC}\.aenergy\.total": Known("energy", "Wh", "counter"),
    rf"{_ELECTRIC}\.ret_aenergy\.total": Known("returned_energy", "Wh", "counter"),
    rf"{_ELECTRIC}\.temperature\.tC": OWN_TEMPERATURE,
    r"em\.n_current": Known("neutral_current", "A"),
    r"em\.total_current": Known("total_current", "A"),
    r"em\.total_act_power": Known("total_power", "W"),
    r"em\.total_aprt_power": Known("total_apparent_power", "VA"),
    r"em1?data\.(?:[abc]_)?total_act_energy": Known("energy", "Wh", "counter"),
    r"em1?data\.(?:[abc]_)?total_act_ret_energy": Known("returned_energy", "Wh", "counter"),
    r"emdata\.total_act": Known("total_energy", "Wh", "counter"),
    r"emdata\.total_act_ret": Known("total_returned_energy", "Wh", "counter"),
    r"devicepower\.battery\.percent": Known("battery", flaw=DIAGNOSTIC),
}
_SLEEPING_MODELS = re.compile(r"shelly(plus)?(ht|smoke|flood)", re.IGNORECASE)
_METER_MODELS = re.compile(r"shelly(pro)?3?em", re.IGNORECASE)
_NUMBERED_STATUS = re.compile(r"(.+)/status/[a-z1]+:\d+")


def find(heard: Heard) -> Iterator[Signal]:
    events = {found[1]: messages for found, messages in take(heard, r"(.+)/events/rpc")}
    names = {*events, *(each[1] for each in map(_NUMBERED_STATUS.fullmatch, heard) if each)}
    parts: dict[str, dict[str, list[object]]] = defaultdict(dict)
    for topic in sorted(heard):
        name, _, component = topic.rpartition("/status/")
        if name in names:
            parts[name][component] = heard.pop(topic)
    for name in sorted(names):
        for rest in ("online", "rpc", "status", "announce"):
            heard.pop(f"{name}/{rest}", None)
        statuses: list[object] = [
            {component: each} for component, messages in parts[name].items() for each in messages
        ]
        if name not in events:
            yield from _pushed_by_component(name, statuses)
            continue
        statuses += [table_at(each, "params") for each in events[name]]
        models = " ".join([name, *(str(table_at(each).get("src")) for each in events[name])])
        keys = {"push_only": True} if _sleeps(models, statuses) else {}
        yield from status_signals(preset_source("shelly", name, "Shelly", **keys), statuses)


def _sleeps(models: str, statuses: Sequence[object]) -> bool:
    return bool(_SLEEPING_MODELS.search(models)) or any(
        table_at(each, "devicepower:0", "battery")
        or any(map(table_at(each, "sys").get, ("wakeup_period", "wakeup_reason")))
        for each in statuses
    )


def _pushed_by_component(name: str, statuses: Sequence[object]) -> Iterator[Signal]:
    """With no RPC over MQTT, each component has a topic of its own."""
    source = Source(name, "mqtt", {}, "Shelly")
    for signal in status_signals(source, statuses):
        component, *path = signal.keys["value"].split(".")
        known = Known(signal.label, signal.unit, signal.nature, flaw=signal.flaw)
        own = signal_at(source, tuple(path), signal.samples).meaning(known)
        yield own.pushed_on(f"{name}/status/{component}")


def status_signals(source: Source, statuses: Sequence[object]) -> Iterator[Signal]:
    found = {
        path: samples
        for path, samples in samples_by_path(statuses).items()
        if path[1:] and ":" in path[0]
    }
    is_meter = _METER_MODELS.search(source.name) or any(p[0].startswith("em") for p in found)
    for path, samples in found.items():
        field = ".".join([path[0].partition(":")[0], *path[1:]])
        known = look_up(_FIELDS, field)
        # A meter's first thermometer is inside its case. Those of an add-on count from 100.
        if known and is_meter and path[0] == "temperature:0":
            known = OWN_TEMPERATURE
        if known:
            yield signal_at(source, path, samples).meaning(known)
