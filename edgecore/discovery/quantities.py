"""What a number measures and in which unit, or why it measures nothing.

A number gets a kind's own name, such as `temperature`, only if its label says nothing more than
that. A query over that name then covers like things.
"""

import re
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from edgecore.common.natures import Nature
from edgecore.discovery.signals import DIAGNOSTIC, SETTING, Signal, is_on_or_off
from edgecore.discovery.units import ENERGY_UNITS, LONGEST_UNIT, suffix_of, usual_spelling

_FEWEST_RISES = 5


class _Kind(NamedTuple):
    name: str
    words: str
    units: tuple[str, ...]  # the usual one first


_KINDS = (
    _Kind("dew_point", r"dew_?point", ("°C", "°F", "K")),
    _Kind("temperature", r"temp[cf]?|temperature|t_[cf]|celsius|fahrenheit", ("°C", "°F", "K")),
    _Kind("soil_moisture", r"(soil_)?moisture", ("%",)),
    _Kind("humidity", r"hum|humidity|rh", ("%",)),
    _Kind("pressure", r"pressure", ("hPa", "Pa", "kPa", "mbar", "bar", "psi", "mmHg", "inHg")),
    _Kind("co2", r"e?co2|carbon_?dioxide", ("ppm",)),
    _Kind("pm25", r"pm_?2_?5", ("µg/m³",)),
    _Kind("pm10", r"pm_?10", ("µg/m³",)),
    _Kind("illuminance", r"illuminance|lux", ("lx",)),
    _Kind("apparent_power", r"(apparent|aprt)_?power|power_apparent", ("VA", "kVA")),
    _Kind("reactive_power", r"reactive_?power|power_reactive", ("var", "kvar")),
    _Kind("power_factor", r"power_?factor|pf", ()),
    _Kind("energy", r"energy", ENERGY_UNITS),
    _Kind("power", r"a?power|watts?", ("W", "kW", "mW")),
    _Kind("voltage", r"voltage|volts?", ("V", "mV", "kV")),
    _Kind("current", r"current|amps", ("A", "mA")),
    _Kind("frequency", r"freq|frequency", ("Hz",)),
)
_NARROWER_THAN_THEIR_CLASS = ("dew_point", "soil_moisture", "apparent_power", "reactive_power")
# Beside a kind's word, these leave it the same kind: a place, a channel or a make of sensor.
_HARMLESS = re.compile(
    r"|room|air|ambient|indoor|inside|local|ext|external|probe|sensor|value|measured|current|"
    r"relative|atmospheric|act|active|ac|phase|ch|channel|[abcl]|sht|dht|bm[ep]|aht|ds(18b)?"
)
_SET_APART = (
    r"total|sum|min|max|minimum|maximum|avg|average|mean|peak|raw|adc|delta|diff|index|"
    r"absolute|feels|today|daily|monthly|yesterday|neutral|returned|exported|net|balance"
)
_MACHINE = r"cpu|gpu|chip|soc|mcu|esp|core|board|pcb|heatsink|nvme|batt?|battery|wifi"
_FLAWS = (
    ("link quality", r"rssi|lqi|link_?quality|snr|signal|wifi|noise_floor|tx_?power"),
    (DIAGNOSTIC, rf"{_MACHINE}|internal|device_temp(erature)?|vcc|vbatt?|vdd|supply_voltage"),
    (SETTING, r"calibration|set_?point|target|limit|threshold|offset|colou?r|brightness|precision"),
)
# These may also qualify a measurement, as in load_power.
_FLAWS_OF_NO_KIND = (
    (
        DIAGNOSTIC,
        r"heap|mem|ram|load|version|channel|port|online|connected|available|availability|lwt|"
        r"alive|updates?|seq|sequence|f_?cnt|packets?|retain|qos",
    ),
    ("a time or a name", r"up_?time|time|timestamp|ts|epoch|date|last_seen|id|address|serial|mac"),
    (SETTING, r"interval|timeout|enabled?|config"),
)
_COUNTERS = r"counter|cumulative|lifetime|odometer|pulses"
_STATES = r"state|status|code|mode|error|fault|alarm"
_ONLY_UNITS = {"humidity": ("%", 1.5, 100.0), "co2": ("ppm", 300.0, 10_000.0)}  # and its range
_LETTER_UNITS = {
    "temperature": {"c": "°C", "tempc": "°C", "f": "°F", "tempf": "°F", "k": "K"},
    "dew_point": {"c": "°C", "f": "°F"},
    "power": {"w": "W", "watt": "W", "watts": "W"},
    "voltage": {"v": "V", "volt": "V", "volts": "V"},
    "current": {"amps": "A"},  # not a, which is also a phase
}


class Meaning(NamedTuple):
    name: str
    unit: str | None
    nature: Nature | None
    is_comparable: bool  # with others of this name, unit and nature


@lru_cache(maxsize=4096)
def plain_name(text: str) -> str:
    """Lower case, with underscores, so that a query can name it without quotes."""
    whole = re.sub(r"(?<![a-z])(k|m|h)(Wh|W|V|A|Pa)(?![a-z])", lambda u: u[0].lower(), text)
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", whole)
    return re.sub(r"[\W_]+", "_", parted.lower())[:60].strip("_")


@lru_cache(maxsize=2**14)
def _has_word(name: str, words: str) -> bool:
    return bool(re.search(rf"(^|_)({words})\d*(_|$)", name))


@lru_cache(maxsize=4096)
def _kind_in(name: str) -> _Kind | None:
    return next((kind for kind in _KINDS if _has_word(name, kind.words)), None)


def names_a_kind(label: str) -> bool:
    return _kind_in(plain_name(label)) is not None


def usual_unit(name: str) -> str | None:
    return next((kind.units[0] for kind in _KINDS if kind.name == name and kind.units), None)


def is_set_apart(label: str) -> bool:
    """Whether it is a total, an extreme, a raw count or a diagnostic of its kind."""
    name = plain_name(label)
    return _has_word(name, _SET_APART) or _flaw_in(name) is not None


def _flaw_in(name: str) -> str | None:
    flaws = _FLAWS if _kind_in(name) else (*_FLAWS, *_FLAWS_OF_NO_KIND)
    return next((flaw for flaw, words in flaws if _has_word(name, words)), None)


def label_for_class(device_class: str | None, name: str) -> str | None:
    """A device class is the better label, unless the entity's name says what it leaves out."""
    if device_class in (None, "enum"):
        return name or None
    own = _kind_in(plain_name(name))
    if is_set_apart(name):
        return name if own else f"{name} {device_class}"
    return name if own and own.name in _NARROWER_THAN_THEIR_CLASS else device_class


def _unit_of_word(word: str, kind: _Kind | None) -> str | None:
    letters = _LETTER_UNITS.get(kind.name, {}) if kind else {}
    unit = letters.get(word) or (usual_spelling(word) if len(word) > 1 else None)
    # In bar_temperature it is a room. But `power` and `current` are said of much else.
    is_foreign = kind and kind.name not in ("power", "current") and unit not in kind.units
    return None if is_foreign else unit


def _unit(signal: Signal, name: str, kind: _Kind | None) -> str | None:
    """One that is stated, in its name or beside its number, or the only one that it can be."""
    if stated := signal.unit or (suffix_of(signal.samples[-1]) if signal.samples else None):
        return usual_spelling(stated) or stated
    if (signal.scale, signal.offset) == (1, 0) and not _has_word(name, "raw|adc"):
        words = (_unit_of_word(word, kind) for word in reversed(name.split("_")))
        if written := next(filter(None, words), None):
            return written
    if kind and kind.name in _ONLY_UNITS and signal.readings and _is_only(name, kind):
        unit, low, high = _ONLY_UNITS[kind.name]
        return unit if all(low <= each <= high for each in signal.readings) else None
    return None


def _is_only(name: str, kind: _Kind) -> bool:
    rest = re.sub(rf"(^|_)({kind.words})\d*(?=_|$)", "", name).split("_")
    return all(
        _HARMLESS.fullmatch(word.rstrip("0123456789")) or _unit_of_word(word, kind) for word in rest
    )


def _rises(signal: Signal) -> list[float]:
    """Its steps, if it has risen in whole numbers at each of enough messages."""
    steps = [b - a for a, b in pairwise(signal.readings)]
    is_rising = len(steps) >= _FEWEST_RISES and all(s > 0 and s.is_integer() for s in steps)
    return steps if is_rising else []


def _nature(signal: Signal, name: str, kind: _Kind | None, unit: str | None) -> Nature | None:
    is_energy = unit in ENERGY_UNITS or (kind is not None and kind.name == "energy")
    # Home Assistant's `total` may fall, as a net meter does while the roof feeds the grid.
    may_fall = _has_word(name, "net|balance") or min(signal.readings, default=0) < 0
    if may_fall and (is_energy or signal.nature == "counter"):
        return "level"
    if signal.nature:
        return signal.nature if signal.nature != "level" or is_energy else None
    if signal.samples and all(map(is_on_or_off, signal.samples)):
        return "state"
    if is_energy:
        is_level = _has_word(name, "stored|remaining|capacity|yesterday|last|period|interval")
        return None if is_level else "counter"
    if kind:
        return None
    if _has_word(name, _COUNTERS) or _rises(signal):
        return "counter"
    is_whole = all(each.is_integer() for each in signal.readings)
    return "state" if is_whole and not unit and _has_word(name, _STATES) else None


def meaning_of(signal: Signal) -> Meaning:
    name = plain_name(signal.label) or "value"
    kind = _kind_in(name)
    unit = _unit(signal, name, kind)
    nature = _nature(signal, name, kind, unit)
    if nature == "state":
        return Meaning(f"{name}_state" if kind else name, None, nature, False)
    if kind and kind.name == "power" and _is_only(name, kind):  # its unit may say which power
        kind = next((k for k in _KINDS if k.name.endswith("power") and unit in k.units), kind)
        name = kind.name
    if kind and _is_only(name, kind):
        if unit is None or unit in kind.units or not kind.units:
            return Meaning(kind.name, unit, nature, nature is None)
        return Meaning(f"{kind.name}_in_{plain_name(unit) or 'other_unit'}", unit, nature, False)
    is_comparable = bool(unit) and not nature and name != "value" and not is_set_apart(name)
    return Meaning(name, unit, nature, is_comparable)


def flaw_of(signal: Signal) -> str | None:
    """A number that the user has asked for by its address has none."""
    if signal.flaw or signal.source.protocol == "modbus":
        return signal.flaw
    name, unit = plain_name(signal.label), signal.unit or ""
    if len(unit) > LONGEST_UNIT or not unit.isprintable():
        return "its unit is not understood"
    suffix = suffix_of(signal.samples[-1]) if signal.samples else None
    if suffix and not (unit or usual_spelling(suffix)):
        return "text, not a number"
    if flaw := _flaw_in(name):
        return flaw
    if re.fullmatch(rf"({_MACHINE}|sys|system)_?\d*", plain_name(signal.part_of)):
        return DIAGNOSTIC
    counts_messages = not (_kind_in(name) or signal.nature) and set(_rises(signal)) == {1}
    return "it counts the messages" if counts_messages else None
