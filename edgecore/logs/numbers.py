"""Cells to numbers: decimal marks, thousands, units, and words and codes for a missing value."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edgecore.errors import InputError
from edgecore.logs.missing import given_for
from edgecore.logs.notes import Notes, quoted
from edgecore.logs.options import ReadOptions
from edgecore.logs.table import Column, Floats, Mask, Table
from edgecore.logs.vocabulary import as_unit, is_missing


def _spelling(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{group} ']\d{{3}}){{1,3}}|\d+"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?")


_WITH_POINT, _WITH_COMMA = _spelling(".", ","), _spelling(",", ".")
_TYPOGRAPHY = str.maketrans("\N{MINUS SIGN}\N{RIGHT SINGLE QUOTATION MARK}", "-'")
_FROM_POINT = str.maketrans("", "", ", '")
_FROM_COMMA = str.maketrans(",", ".", ". '")
_NUMBER_AND_REST = re.compile(r"([+-]?[\d.,][\d.,' ]*(?:[eE][+-]?\d+)?)(.*)")

# These are taken for codes anywhere outside the range of the other readings.
_SURE_CODES = (-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999, -6999, -7999)
# These can be true readings, so they must lie far from the others.
_LIKELY_CODES = (
    *(-99, -99.9, -99.99, -127, -200, -888, -8888, -32767, -32768),
    *(999, 999.9, 999.99, 6999, 7999, 9999, 9999.9, 9999.99, 99999, 999999, 32767, 65535),
)
_FILL_VALUES_FROM = 1e30  # netCDF and float32 mark a gap with a value near their largest


class Spelled(NamedTuple):
    """A cell's value under each decimal mark, NaN where that mark does not fit it."""

    point: float
    comma: float
    unit: str = ""


def spelled(cell: str) -> Spelled | None:
    text = unicodedata.normalize("NFKC", cell).strip().lstrip("'").translate(_TYPOGRAPHY)
    if not (match := _NUMBER_AND_REST.fullmatch(text)):
        return None
    digits, unit = match[1].strip(), as_unit(match[2]) if match[2] else ""
    point = float(digits.translate(_FROM_POINT)) if _WITH_POINT.fullmatch(digits) else math.nan
    comma = float(digits.translate(_FROM_COMMA)) if _WITH_COMMA.fullmatch(digits) else math.nan
    if unit is None or (math.isnan(point) and math.isnan(comma)):
        return None
    return Spelled(point, comma, unit)


@dataclass(frozen=True)
class Numbers:
    values: Floats
    unreadable: Mask  # filled, yet neither a number nor a word for a missing one
    units: Sequence[str]  # the unit written after each of the column's texts

    @property
    def is_numeric(self) -> bool:
        count = np.count_nonzero(~np.isnan(self.values))
        return bool(count and count >= self.unreadable.sum())

    @property
    def is_whole(self) -> bool:
        return self.is_numeric and not np.any(self.values[np.isfinite(self.values)] % 1)


class NumberReader:
    """Reads a table's columns. A cell such as 1,234 takes its meaning from the cells around it."""

    def __init__(self, table: Table, options: ReadOptions, notes: Notes) -> None:
        self._table, self._options, self._notes = table, options, notes
        self._read: dict[Column, Numbers] = {}
        self._spellings: dict[Column, tuple[Floats, Floats, list[str]]] = {}
        self._votes: dict[Column, Counter[str]] = {}

    def __call__(self, column: Column) -> Numbers:
        if column not in self._read:
            point, comma, units = self._spell(column)
            two_ways = np.flatnonzero((point != comma) & ~np.isnan(point) & ~np.isnan(comma))
            if len(two_ways) and self._mark(column, two_ways[0]) == "comma":
                point, comma = comma, point
            elif self._vote(column)["comma"]:
                self._notes.understood.append("decimal comma")
            per_text = np.where(np.isnan(point), comma, point)
            unreadable = np.isnan(per_text)
            given = given_for([column.name], self._options.missing)
            missing = {word.strip().casefold() for word in given}
            for code in np.flatnonzero(unreadable).tolist():
                text = column.texts[code]
                unreadable[code] = not (is_missing(text) or text.strip().casefold() in missing)
            values = np.where(column.codes < 0, column.numbers, column.spread(per_text, np.nan))
            self._read[column] = Numbers(values, column.spread(unreadable, False), units)
        return self._read[column]

    def _spell(self, column: Column) -> tuple[Floats, Floats, list[str]]:
        if column not in self._spellings:
            point, comma = np.full((2, len(column.texts)), np.nan)
            units = [""] * len(column.texts)
            for code, text in enumerate(column.texts):
                if ":" not in text and (number := spelled(text)):
                    point[code], comma[code], units[code] = number
            self._spellings[column] = point, comma, units
        return self._spellings[column]

    def _vote(self, column: Column) -> Counter[str]:
        """How many cells fit only one of the marks."""
        if column not in self._votes:
            point, comma, _ = self._spell(column)
            fractions = np.count_nonzero(column.numbers[np.isfinite(column.numbers)] % 1)
            self._votes[column] = Counter(
                point=int(fractions + np.sum(~np.isnan(point) & np.isnan(comma))),
                comma=int(np.sum(np.isnan(point) & ~np.isnan(comma))),
            )
        return self._votes[column]

    def _mark(self, column: Column, code: int) -> str:
        if self._options.decimal:
            return self._options.decimal
        example = column.texts[code]
        votes = +self._vote(column) or sum(map(self._vote, self._table.columns), Counter())
        if votes:
            mark = votes.most_common(1)[0][0]
        elif "," not in example:
            mark = "point"
        elif self._table.separator == ";":
            mark = "comma"
        else:
            place = self._table.place(int(np.argmax(column.codes == code)))
            raise InputError(
                f"{place}: {quoted(example)} may hold a decimal comma or a thousands comma: "
                "give --decimal comma or --decimal point"
            )
        if mark == "comma":
            self._notes.understood.append("decimal comma")
        if ("." if mark == "comma" else ",") in example and not +self._vote(column):
            self._notes.warnings.append(
                f"{self._table.source}: {quoted(example)} in {quoted(column.name)} was read as "
                f"thousands, since other columns have a decimal {mark}: --decimal changes that"
            )
        return mark


def missing_codes(values: Floats, names: Collection[str], options: ReadOptions) -> Mask:
    """Which `values` stand for a missing reading, in the sensor known by any of `names`."""
    given = [
        number.comma if math.isnan(number.point) else number.point
        for number in map(spelled, given_for(names, options.missing))
        if number
    ]
    coded: Mask = np.isin(values, given) | np.isinf(values)
    if options.keep_codes:
        return coded
    coded |= np.abs(values) >= _FILL_VALUES_FROM
    sure, likely = np.isin(values, _SURE_CODES), np.isin(values, _LIKELY_CODES)
    others = values[~(coded | sure | likely | np.isnan(values))]
    if not len(others):
        return coded | sure
    low, high = others.min(), others.max()
    distance = np.maximum(low - values, values - high)
    far = distance > np.maximum(high - low, np.abs(values) / 2)
    coded |= (sure & (distance > np.abs(values) / 20)) | (likely & far)
    return coded
