"""Conversion between units that differ only by a factor or an offset."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple


class _Unit(NamedTuple):
    """A value v is size · v + zero in `base`. Fractions keep 12 in at exactly 1 ft."""

    base: str
    size: Fraction = Fraction(1)
    zero: Fraction = Fraction(0)


_PREFIXES = {"u": "1e-6", "m": "1e-3", "": "1", "k": "1e3", "M": "1e6", "G": "1e9"}
_PREFIXED = {
    **{name: (name, "1") for name in ("W", "VA", "var", "VAh", "varh", "V", "A", "Ah", "Hz")},
    **{name: (name, "1") for name in ("J", "Pa", "L")},
    "Wh": ("J", "3600"),
    "bar": ("Pa", "1e5"),
}
# By base: each unit's spellings, and its size. Gallons are those of the US.
_SIZES = {
    "W": {"watt watts": "1", "kilowatt kilowatts": "1e3"},
    "J": {"Ws": "1", "cal": "4.184", "kcal": "4184", "Gcal": "4.184e9", "BTU": "1055.05585262"},
    "V": {"volt volts": "1"},
    "A": {"amp amps": "1"},
    "Pa": {
        "hPa mb": "100",
        "cbar": "1e3",
        "atm": "101325",
        "psi": "6894.757293168",
        "mmHg": "133.322387415",
        "inHg": "3386.388640341",
        "mmH2O": "9.80665",
        "inH2O": "249.08891",
    },
    "L": {
        "l litre litres liter liters dm3": "1",
        "ml cm3": "1e-3",
        "hL": "100",
        "m3": "1e3",
        "gal gallon gallons": "3.785411784",
        "ft3 cuft": "28.316846592",
        "CCF": "2831.6846592",
    },
    "m": {
        "m metre metres meter meters": "1",
        "um": "1e-6",
        "mm": "1e-3",
        "cm": "1e-2",
        "km": "1e3",
        "in inch inches": "0.0254",
        "ft foot feet": "0.3048",
        "yd": "0.9144",
        "mi mile miles": "1609.344",
        "nmi": "1852",
    },
    "m2": {"m2": "1", "cm2": "1e-4", "ft2": "0.09290304"},
    "g": {"ug": "1e-6", "mg": "1e-3", "g": "1", "kg": "1e3", "t": "1e6", "lb lbs": "453.59237"},
    "s": {"ms": "1e-3", "s sec": "1", "min": "60", "h hr hour": "3600", "d day": "86400"},
    "ppm": {"ppm": "1", "ppb": "1e-3"},
    "%": {"% percent %RH RH%": "1"},
    "lx": {"lx lux": "1", "klx klux": "1e3"},
}
_TEMPERATURES = {
    "c(?:elsius)?": _Unit("K", zero=Fraction("273.15")),
    "f(?:ahrenheit)?": _Unit("K", Fraction(5, 9), Fraction("459.67") * 5 / 9),
    "k(?:elvin)?": _Unit("K"),
}
_DEGREES = "(?:°|o|deg(?:rees?)?)?"  # º becomes o
_QUOTIENTS = {
    "mph": "mi/h",
    "lpm": "L/min",
    "gpm": "gal/min",
    "cfm": "ft3/min",
    **dict.fromkeys(("kph", "kmh"), "km/h"),
    **dict.fromkeys(("kn", "kt", "kts", "knot", "knots"), "nmi/h"),
}


def _spellings() -> Iterator[tuple[str, _Unit]]:
    for name, (base, size) in _PREFIXED.items():
        for prefix, factor in _PREFIXES.items():
            yield prefix + name, _Unit(base, Fraction(factor) * Fraction(size))
    for base, sizes in _SIZES.items():
        for names, size in sizes.items():
            yield from ((name, _Unit(base, Fraction(size))) for name in names.split())


_UNITS = dict(_spellings())
_MEANINGS = Counter(name for name, _ in {(name.lower(), unit) for name, unit in _UNITS.items()})
# KWH can only be kWh, but mw may be mW or MW.
_IN_ANY_CASE = {name.lower(): unit for name, unit in _UNITS.items() if _MEANINGS[name.lower()] == 1}


def _simple_unit(text: str) -> _Unit:
    """One that is not known is a base of its own."""
    return _UNITS.get(text) or _IN_ANY_CASE.get(text.lower()) or _Unit(f"?{text}")


@lru_cache(maxsize=1024)
def _unit(written: str) -> _Unit:
    text = re.sub(r"[\s_^·]", "", unicodedata.normalize("NFKC", written)).replace("μ", "u")
    for scale, unit in _TEMPERATURES.items():
        if re.fullmatch(_DEGREES + scale, text, re.IGNORECASE):
            return unit
    above, slash, below = _QUOTIENTS.get(text.lower(), text).partition("/")
    if not slash:
        return _simple_unit(text)
    top, bottom = _simple_unit(above), _simple_unit(below)
    return _Unit(f"{top.base}/{bottom.base}", top.size / bottom.size)


@lru_cache(maxsize=1024)
def conversion(source: str, target: str) -> tuple[float, float] | None:
    """The factor and then the offset from `source` to `target`, or None if there is no way."""
    start, end = _unit(source), _unit(target)
    if start.base != end.base:
        return None
    return float(start.size / end.size), float((start.zero - end.zero) / end.size)


def is_other_unit(before: str | None, after: str | None) -> bool:
    """Whether a number means something else now. A unit that is added or respelled does not."""
    return bool(before and after and conversion(before, after) != (1.0, 0.0))
