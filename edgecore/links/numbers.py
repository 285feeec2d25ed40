"""Numbers as devices write them: bare, in quotes, with a unit or a comma, or as on and off."""

import math
import re
from typing import Literal

DecimalMark = Literal[".", ","]

LONGEST_TEXT = 64
_STATES = {
    **dict.fromkeys(("on", "true", "yes", "open", "opened", "active"), 1.0),
    **dict.fromkeys(("off", "false", "no", "closed", "close", "inactive"), 0.0),
}
_PLAIN = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_WITH_UNIT = re.compile(
    r"(?P<digits>[+-]?[0-9.,]*[0-9][.,]?)(?P<power>e[+-]?[0-9]+)?\s*"
    r"(?!x|e$|err|fail|nan)(?:[°º%\ufffd] ?|deg(?:rees?)? )?"
    r"(?:[^\W\d_]|[°%‰/·²³℃℉\ufffd]|(?<=m)[23]){0,8}(?:\([a-z]\))?",
    re.IGNORECASE,
)
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def as_number(item: object) -> float | None:
    """A finite number, written bare or in quotes. Booleans, words and null are not numbers."""
    if isinstance(item, str) and _PLAIN.fullmatch(item.strip()):
        item = float(item.strip())
    if isinstance(item, bool) or not isinstance(item, int | float):
        return None
    try:
        return float(item) if math.isfinite(item) else None
    except OverflowError:
        return None


def read_number(item: object, decimal: DecimalMark | None = None) -> float | None:
    """A finite number in any of the usual forms. `1,234` needs `decimal` to say which it is."""
    if isinstance(item, bool):
        return float(item)
    if not isinstance(item, str) or len(item) > LONGEST_TEXT:
        return as_number(item)
    text = item.strip().replace("−", "-")
    if not (match := _WITH_UNIT.fullmatch(text)):
        return _STATES.get(text.lower())
    digits = match["digits"]
    if decimal is None and _EITHER_WAY.fullmatch(digits):
        return None
    for mark, grouped in _GROUPED.items():
        is_plain_point = decimal is None and "," not in digits and digits.count(".") == 1
        if decimal in (None, mark) and grouped.fullmatch(digits) and not is_plain_point:
            digits = digits.replace("," if mark == "." else ".", "")
            break
    else:
        if decimal == "." and "," in digits:
            return None
    return as_number(digits.replace(",", ".") + (match["power"] or ""))


def is_ambiguous(item: object) -> bool:
    """Whether only `decimal` is missing for `item` to be read."""
    return read_number(item) is None and read_number(item, ",") is not None
