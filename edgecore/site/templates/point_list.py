"""Reads the CSV file that `points` names, as spreadsheets save it."""

import csv
import io
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

from edgecore.common.tables import decode_unicode, read_settings_file, unknown_key
from edgecore.errors import InputError
from edgecore.links.numbers import DecimalMark
from edgecore.model.factors import MOST_SENSORS
from edgecore.site.templates.cells import cell_value, decimal_mark, is_formula_error, plain_text
from edgecore.site.templates.key_types import KeyType, quantity_type

_NAME = "name"
_REMARKS = re.compile(r"#.*|(description|comment|note|remark)s?")  # columns that are for people
_SEPARATORS = ",;\t|"
_SEPARATOR_LINE = re.compile(r'"?sep=([^"\r\n])"?[^\w\r\n]*$', re.IGNORECASE | re.MULTILINE)
_HEADER_WITHIN = 100  # rows; a title may come first
_END = "\0"  # put after the last row, where only an open quote takes it into a cell
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

_Row = tuple[int, list[str]]


@dataclass
class PointList:
    """The `quantities` that a file gives, less its bad rows."""

    name: str  # as the site file has it
    quantities: dict[str, dict[str, Any]] = field(default_factory=dict)
    rows: dict[str, int] = field(default_factory=dict)  # of each quantity, from 1
    errors: list[str] = field(default_factory=list)

    def place_of(self, quantity: str, *keys: str) -> str:
        return ", ".join([f"{self.name}, row {self.rows[quantity]} ({quantity[:60]})", *keys])


def read_point_list(name: str, path: Path, protocol: str | None) -> PointList:
    """Its columns are the keys that a quantity has under `protocol`."""
    points, keys = PointList(name), quantity_type(protocol).keys
    try:
        text = _text(name, path)
        separator = _separator(text, keys)
        rows = _rows(name, text, separator)
        columns = _columns(name, rows, keys)
        body = (row for row in rows if list(map(_heading, row[1])) != columns)
        listed = list(islice(body, MOST_SENSORS + 1))
    except InputError as error:
        return PointList(name, errors=[str(error)])
    if not 0 < len(listed) <= MOST_SENSORS:
        return PointList(name, errors=[f"{name}: list 1 to {MOST_SENSORS:,} quantities, one a row"])
    numeric = [at for at, key in enumerate(columns) if key in keys and keys[key].takes_numbers]
    mark = decimal_mark(cells[at] for _, cells in listed for at in numeric if at < len(cells))
    for row in listed:
        _add_row(points, row, columns, keys, mark, separator)
    return points


def _text(name: str, path: Path) -> str:
    content = read_settings_file(path)
    if content.startswith(_WORKBOOKS):
        raise InputError(f"{name} is a workbook: save its sheet as CSV")
    try:
        text = decode_unicode(content)
    except UnicodeDecodeError:
        text = content.decode("cp1252", "replace")  # Excel's plain "CSV" in the West
    if "\0" in text:
        raise InputError(f"{name} is not text in a known encoding: save it as CSV in UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _heading(cell: str) -> str:
    return re.sub(r"[\s_-]+", "_", cell.lower())


def _rows(name: str, text: str, separator: str) -> Iterator[_Row]:
    """Those that are neither blank nor remarks, without their empty last cells."""
    reader = csv.reader(io.StringIO(f"{text}\n{_END}"), delimiter=separator, skipinitialspace=True)
    number = 0
    try:
        for number, written in enumerate(reader, 1):
            if written == [_END]:
                return
            if any(_holds_rows(cell, separator, len(written)) for cell in written):
                number -= 1
                raise csv.Error
            cells = list(map(plain_text, written))
            while cells and not cells[-1]:
                cells.pop()
            if cells and not _is_remark(cells):
                yield number, cells
    except csv.Error:
        cause = "a quote is not closed, or a cell is very long"
        raise InputError(f"{name}, row {number + 1}: {cause}: mend that row") from None


def _holds_rows(cell: str, separator: str, columns: int) -> bool:
    """A remark may hold a line break, but an open quote takes in the rows after it."""
    return _END in cell or cell.partition("\n")[2].count(separator) >= max(columns - 1, 1)


def _is_remark(cells: list[str]) -> bool:
    is_header = _NAME in map(_heading, cells)  # whose first column may be a row number, headed #
    return cells[0].startswith("#") and not (is_formula_error(cells[0]) or is_header)


def _known_columns(cells: list[str], keys: Mapping[str, KeyType]) -> int:
    """How much a row looks like the header."""
    headings = list(map(_heading, cells))
    return 1 + sum(each in keys for each in headings) if _NAME in headings else 0


def _separator(text: str, keys: Mapping[str, KeyType]) -> str:
    if stated := _SEPARATOR_LINE.match(text):
        return stated[1]
    lines = [line[:10_000] for line in text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN]]

    def likeness(separator: str) -> int:
        rows = ([plain_text(c).strip('"') for c in line.split(separator)] for line in lines)
        return max(_known_columns(cells, keys) for cells in rows)

    return max(_SEPARATORS, key=likeness)


def _columns(name: str, rows: Iterator[_Row], keys: Mapping[str, KeyType]) -> list[str]:
    """Takes `rows` up to the header."""
    for number, cells in islice(rows, _HEADER_WITHIN):
        if not _known_columns(cells, keys):
            continue
        columns = list(map(_heading, cells))
        for cell, key in zip(cells, columns, strict=True):
            if not key or _REMARKS.fullmatch(key):
                continue
            if key != _NAME and key not in keys:
                cure = f"{unknown_key(key, list(keys))} A heading that starts with # is passed over"
                raise InputError(f"{name}, row {number}, {cell[:60]}: {cure}")
            if columns.count(key) > 1:
                raise InputError(f"{name}, row {number}: two columns are `{key}`: keep one")
        return columns
    raise InputError(f"{name}: start it with a row of headings, such as name,input_register,unit")


def _add_row(
    points: PointList,
    row: _Row,
    columns: list[str],
    keys: Mapping[str, KeyType],
    mark: DecimalMark | None,
    separator: str,
) -> None:
    number, cells = row
    pairs = list(zip_longest(columns, cells, fillvalue=""))
    given = {key: cell for key, cell in pairs if cell and not _REMARKS.fullmatch(key)}
    where, name = f"{points.name}, row {number}", " ".join(given.pop(_NAME, "").split())
    if "" in given:
        cure = f"give its column a heading, or put quotes round a cell that holds {separator!r}"
        points.errors.append(f"{where}: {given[''][:60]!r} is under no heading: {cure}")
    elif name in points.rows:
        points.errors.append(f"{where}: row {points.rows[name]} is {name[:60]!r} too: rename one")
    elif is_formula_error(name) or (given and not name):
        points.errors.append(f"{where}: give the quantity a name")
    elif name:
        points.rows[name], points.quantities[name] = number, {}
        for key, cell in given.items():
            # Between commas, the 1.125 of a key that takes fractions is what it seems.
            is_plain = separator == "," and "," not in cell and float in keys[key].kinds
            try:
                value = cell_value(cell, keys[key], mark or ("." if is_plain else None))
            except InputError as error:
                points.errors.append(f"{points.place_of(name, key)}: {error}")
            else:
                points.quantities[name] |= {} if value is None else {key: value}
