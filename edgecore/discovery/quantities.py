"""What a number measures and in which unit, or why it measures nothing."""

import re
from itertools import pairwise
from typing import NamedTuple

from edgecore.discovery.signals import Signal
from edgecore.links.numbers import read_number

_FEWEST_RISES = 5
# Each kind, the words that name it, and its unit where that is the same nearly everywhere.
_KINDS = (
    ("dew_point", r"dew_?point", "°C"),
    ("temperature", r"temp|temperature|celsius|fahrenheit", "°C"),
    ("soil_moisture", r"moisture", "%"),
    ("humidity", r"hum|humidity|rh", "%"),
    ("pressure", r"pressure", None),
    ("co2", r"e?co2|carbon_?dioxide", "ppm"),
    ("pm25", r"pm_?2_?5", "µg/m³"),
    ("pm10", r"pm_?10", "µg/m³"),
    ("illuminance", r"illuminance|lux", "lx"),
    ("apparent_power", r"apparent_power", "VA"),
    ("reactive_power", r"reactive_power", "var"),
    ("power_factor", r"factor|pf", None),
    ("power", r"power|watts?", "W"),
    ("voltage", r"voltage", "V"),
    ("current", r"current", "A"),
)
_FLAWS = (
    ("link quality", r"rssi|lqi|link_?quality|snr|signal|wifi|noise_floor"),
    ("a diagnostic", r"batt?|battery|heap|mem|ram|cpu|load|version|error|code|channel|port"),
    ("a counter", r"total|today|yesterday|period|a?energy|k?wh|count|counter|cnt|seq|sequence"),
    ("a time or a name", r"up_?time|time|timestamp|ts|epoch|date|last_seen|id|address|serial"),
    ("a setting", r"calibration|setpoint|target|brightness|interval|timeout"),
)
_UNITS = {
    **dict.fromkeys(("c", "°c", "ºc", "℃", "celsius", "degc"), "°C"),
    **dict.fromkeys(("f", "°f", "ºf", "℉", "fahrenheit", "degf"), "°F"),
    **{unit.lower(): unit for unit in ("hPa", "kPa", "Pa", "kW", "mV", "mA", "ppm", "ppb", "mm")},
}


class Meaning(NamedTuple):
    kind: str
    unit: str | None
    is_unit_guessed: bool


def plain_name(text: str) -> str:
    """Lower case, with underscores, so that a query can name it without quotes."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", text)
    return re.sub(r"[\W_]+", "_", parted).strip("_").lower()[:60]


def _has_word(name: str, words: str) -> bool:
    return bool(re.search(rf"(^|_)({words})\d*(_|$)", name))


def _written_unit(signal: Signal) -> str | None:
    text = signal.samples[-1] if signal.samples else None
    beside = re.sub(r"^[\d\s.,+−eE-]+", "", text) if isinstance(text, str) else None
    return beside or _UNITS.get(plain_name(signal.label).rpartition("_")[2])


def meaning_of(signal: Signal) -> Meaning:
    name = plain_name(signal.label) or "value"
    known = ((kind, unit) for kind, words, unit in _KINDS if _has_word(name, words))
    kind, usual = next(known, (name, None))
    if stated := signal.unit or _written_unit(signal):
        return Meaning(kind, _UNITS.get(stated.lower(), stated), False)
    return Meaning(kind, usual, usual is not None and not signal.source.firmware)


def flaw_of(signal: Signal) -> str | None:
    """A number that the user has asked for by its address has none."""
    if signal.flaw or signal.source.protocol == "modbus":
        return signal.flaw
    name = plain_name(signal.label)
    if not any(_has_word(name, words) for _, words, _ in _KINDS) or _has_word(name, _FLAWS[1][1]):
        for flaw, words in _FLAWS:
            if _has_word(name, words):
                return flaw
        numbers = [read_number(each) or 0.0 for each in signal.samples]
        rises = [a < b and b.is_integer() for a, b in pairwise(numbers)]
        return "a counter" if len(rises) >= _FEWEST_RISES and all(rises) else None
    return "a setting" if _has_word(name, _FLAWS[-1][1]) else None
