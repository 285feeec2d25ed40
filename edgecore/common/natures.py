"""How a sensor's readings move: freely, only upward, or between a few values."""

import re
from typing import Literal, get_args

Nature = Literal["level", "counter", "state"]
NATURES: tuple[str, ...] = get_args(Nature)

# Not kWh, pulses or count, which may be amounts per interval. Nor total, which may be over phases.
_COUNTER = re.compile(r"\b(?:counter|cumulative|lifetime|odometer)\b")
_STATE = re.compile(
    r"bool(?:ean)?|binary|state|status|code|enum|on/off|off/on|open/closed|true/false|0/1"
)


def nature_of_unit(unit: str) -> Nature | None:
    """The nature that a unit plainly names, as `kWh (cumulative)` and `on/off` do."""
    text = unit.strip().lower()
    if _STATE.fullmatch(text):
        return "state"
    return "counter" if _COUNTER.search(text) and "/" not in text else None
