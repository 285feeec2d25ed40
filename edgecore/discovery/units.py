"""Units as devices write them."""

import re

LONGEST_UNIT = 32  # characters, in a site file
ENERGY_UNITS = ("kWh", "Wh", "MWh")
_AS_WRITTEN = (
    *("%", "K", "V", "A", "W", "VA", "var", "Hz", "lx", "m", "L", "g", "s", "°", "dB", "dBm"),
    *("hPa", "kPa", "Pa", "mbar", "bar", "psi", "mmHg", "inHg", "ppm", "ppb", "µg/m³", "m³"),
    *("kW", "kVA", "kvar", "kV", "mV", "mA", "kWh", "Wh", "mm", "cm", "km", "kg", "rpm"),
    *("m/s", "km/h", "mph", "L/min", "m³/h", "W/m²"),
)
_SPELLINGS = {
    **{unit.lower(): unit for unit in _AS_WRITTEN},
    **dict.fromkeys(("c", "°c", "ºc", "℃", "celsius", "degc"), "°C"),
    **dict.fromkeys(("f", "°f", "ºf", "℉", "fahrenheit", "degf"), "°F"),
    **dict.fromkeys(("%rh", "percent", "pct"), "%"),
    **dict.fromkeys(("μg/m³", "µg/m3", "ug/m3", "ug/m³"), "µg/m³"),
    "lux": "lx",
    "m3": "m³",
}
# Milli or mega; and siemens, gauss and molar, which are no seconds, grams and metres.
_BY_CASE = ("mW", "MW", "mWh", "MWh", "MV", "MA", "S", "G", "M")


def usual_spelling(text: str) -> str | None:
    """None if it is no unit that is known here."""
    return text if text in _BY_CASE else _SPELLINGS.get(text.replace(" ", "").lower())


def suffix_of(sample: object) -> str | None:
    """What follows the number in text such as `21.5 °C`."""
    found = isinstance(sample, str) and re.fullmatch(
        r"[\s\d.,+−-]*\d[.,]?([eE][+-]?\d+)?(.*)", sample
    )
    return found[2].strip() or None if found else None
