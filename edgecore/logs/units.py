"""One spelling for each unit, and conversion between the units of one quantity."""

import re
import unicodedata
from functools import lru_cache

from edgecore.common import units

_SPELLINGS = {
    "°C": r"(?:°|o|deg(?:rees?)?[ _]?)?c(?:elsius)?",
    "°F": r"(?:°|o|deg(?:rees?)?[ _]?)?f(?:ahrenheit)?",
    "K": r"(?:°|deg(?:rees?)?[ _]?)?k(?:elvin)?",
    "°": r"°t?|deg(?:rees?)?(?:[ _]?t(?:rue)?)?",
    "%": r"% ?(?:rh)?|rh ?%|percent",
    "lx": r"lu?x",
    "kn": r"kts?|knots?",
    "km/h": r"km/h|kph",
    "inHg": r"in ?hg",
    "mmHg": r"mm ?hg",
    **{
        unit: unit for unit in ("hPa", "kPa", "mbar", "kW", "Wh", "kWh", "ppm", "ppb", "psi", "mph")
    },
}
_PREFIXES = {"μ": 1e-6, "m": 1e-3, "c": 1e-2, "h": 1e2, "k": 1e3, "M": 1e6}


@lru_cache(maxsize=1024)
def standard_unit(unit: str) -> str:
    """The usual spelling of `unit`: °C for `degC`, `C` and `℃`."""
    text = unicodedata.normalize("NFKC", unit).strip()
    usual = (name for name, forms in _SPELLINGS.items() if re.fullmatch(forms, text, re.IGNORECASE))
    return next(usual, text)


def _without_prefix(unit: str) -> tuple[str, float]:
    has_prefix = unit[1:2].isalpha() and unit[0] in _PREFIXES
    return (unit[1:], _PREFIXES[unit[0]]) if has_prefix else (unit, 1.0)


def conversion(source: str, target: str) -> tuple[float, float] | None:
    """The scale and then the offset from `source` to `target`. None if they measure two things.

    Within one sensor's column, a prefix is trusted even on a unit that is not known, as in μS/cm.
    """
    source, target = standard_unit(source), standard_unit(target)
    (base, scale), (target_base, target_scale) = _without_prefix(source), _without_prefix(target)
    by_prefix = (scale / target_scale, 0.0) if base == target_base else None
    return units.conversion(source, target) or by_prefix
