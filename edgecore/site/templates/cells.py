"""A spreadsheet's cell as the value that its key takes.

Text that is no such value is passed on as it is, and the site's own checks then refuse it.
"""

import re
from collections.abc import Iterable
from typing import Any

from edgecore.common.cells import from_text
from edgecore.errors import InputError
from edgecore.links.numbers import DecimalMark, read_number
from edgecore.site.templates.key_types import KeyType

# A spreadsheet saves TRUE and FALSE in its own language.
_FLAGS = {
    **dict.fromkeys(("true", "yes", "on", "1", "wahr", "vrai", "verdadero", "vero", "waar"), True),
    **dict.fromkeys(("false", "no", "off", "0", "falsch", "faux", "falso", "onwaar"), False),
}
_NOTHING = ("", "-", "–", "—", "n/a", "na", "null")
_FORMULA_ERROR = re.compile(r"#(?:[A-Z/0]+[!?]|N/A|NV)")
_KEPT_AS_TEXT = re.compile(r'="(.*)"')
_HEX = re.compile(r"0x([0-9a-f]{1,16})|([0-9][0-9a-f]{0,16})h", re.IGNORECASE)
_WHOLE = re.compile(r"[+-]?[0-9]{1,20}")
_DECIMAL = re.compile(r"[+-]?[0-9.,]{0,40}[0-9][.,]?(e[+-]?[0-9]{1,3})?", re.IGNORECASE)
_GROUPED_BY_SPACES = re.compile(
    r"[+-]?[0-9]{1,3}(?:[ \u00a0\u202f'\u2019][0-9]{3})+(?:[.,][0-9]+)?"
)
# Not a no-break space before three digits, with which a spreadsheet groups them.
_BETWEEN_ITEMS = re.compile(r"\.\.+|…|[;|]|,(?![0-9])|\sto\s|(?![\u00a0\u202f][0-9]{3})\s")
_MARKS: tuple[DecimalMark, ...] = (".", ",")


def plain_text(cell: str) -> str:
    """Without stray spaces, and without what makes a spreadsheet keep it as text."""
    text = cell.replace("\u200b", "").replace("\ufeff", "").strip()
    return (kept[1] if (kept := _KEPT_AS_TEXT.fullmatch(text)) else from_text(text)).strip()


def is_formula_error(text: str) -> bool:
    return bool(_FORMULA_ERROR.fullmatch(text))


def _readings(text: str) -> dict[DecimalMark, float]:
    """The number that `text` is under each decimal mark that fits it."""
    numbers = {mark: read_number(text, mark) for mark in _MARKS if _DECIMAL.fullmatch(text)}
    return {mark: number for mark, number in numbers.items() if number is not None}


def decimal_mark(numbers: Iterable[str]) -> DecimalMark | None:
    """The one that these cells plainly use, as 0,1 does and 1,000 does not."""
    plain = (text for text in numbers if len(set(_readings(text).values())) == 1)
    used = {mark for text in plain for mark in _MARKS if text.count(mark) == 1}
    return used.pop() if len(used) == 1 else None


def _number(text: str, wanted: KeyType, mark: DecimalMark | None) -> float | str:
    digits = text.replace("−", "-").strip()
    if _GROUPED_BY_SPACES.fullmatch(digits):
        digits = re.sub(r"[^0-9.,+-]", "", digits)
    if hexadecimal := _HEX.fullmatch(digits):
        return int(hexadecimal[1] or hexadecimal[2], 16)
    if _WHOLE.fullmatch(digits):
        return int(digits)
    is_whole = float not in wanted.kinds
    if is_whole and re.fullmatch(r"[0-9a-f]{1,8}", digits, re.IGNORECASE):  # 00E0 is not 0 × 10⁰
        raise InputError(f"got {text!r}: if that is hexadecimal, write 0x{text}")
    readings = _readings(digits)
    possible = sorted({each for each in readings.values() if each.is_integer() or not is_whole})
    if len(possible) > 1 and mark is None:
        low, high = possible
        small = f"{low:g}" if low.is_integer() else f"{digits}0"
        raise InputError(f"{text} may be {low:g} or {high:g}: write {small} or {high:.0f}")
    if not possible:
        return text
    number = readings[mark] if mark and len(possible) > 1 else possible[0]
    return int(number) if is_whole else number


def _items(text: str, length: int | None, mark: DecimalMark | None) -> list[str]:
    inner = text.strip("[]()")
    items = [each for each in _BETWEEN_ITEMS.split(inner) if each]
    if length is not None and len(items) >= length:
        return items
    if length is not None or (inner != text and mark != ","):
        return [part for each in items for part in each.split(",")]
    return [part for each in items for part in _at_commas(each, mark)]


def _at_commas(item: str, mark: DecimalMark | None) -> list[str]:
    """A comma between digits may part two numbers, or be in one."""
    readings = _readings(item)
    if "," not in item or (mark == "," and mark in readings):
        return [item]
    if readings and (mark is None or mark in readings):
        one, two = readings.get(".", readings.get(",")), item.replace(",", " ")
        raise InputError(f"{item} may be one number or two: write {one:.15g} or {two}")
    return item.split(",")


def cell_value(text: str, wanted: KeyType, mark: DecimalMark | None) -> Any:
    """None for a cell that says nothing. `mark` is the file's decimal mark, if it is known."""
    if is_formula_error(text):
        raise InputError(f"got {text}, a spreadsheet's error: mend the formula")
    for choice in wanted.choices:
        if str(choice).lower() == text.lower():
            return choice
    # As text, nA is a unit.
    if text.lower() in _NOTHING and not (str in wanted.kinds and text.isalpha()):
        return None
    if list in wanted.kinds:
        return [_number(each, wanted.inside(), mark) for each in _items(text, wanted.length, mark)]
    if bool in wanted.kinds and text.lower() in _FLAGS:
        return _FLAGS[text.lower()]
    return _number(text, wanted, mark) if wanted.takes_numbers else text
