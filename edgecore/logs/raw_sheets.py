"""Finds the sheets that repeat another sheet's rows as a logger's raw, unconverted values."""

from collections.abc import Mapping
from itertools import combinations, product

import numpy as np

from edgecore.logs.dates import seconds_of
from edgecore.logs.stamps import parse_stamps
from edgecore.logs.table import Floats, Table
from edgecore.logs.timing import holds_times
from edgecore.logs.vocabulary import names_time, words

_RAW = {"raw", "uncalibrated", "unprocessed", "adc", "roh", "rohdaten", "rohwerte", "brutes"}
_PLAIN = {"processed", "calibrated", "converted", "data", "values", "counts", "readings", "sheet"}
_FAR = 10  # times the other sheet's level
_MOST_SHEETS = 30  # each pair is compared


def raw_sheets(sheets: Mapping[str, Table]) -> dict[str, str]:
    """Each raw sheet, and the sheet that holds its readings."""
    raw: dict[str, str] = {}
    for first, second in combinations(list(sheets)[:_MOST_SHEETS], 2):
        if first in raw or second in raw:
            continue
        is_raw = _which_is_raw(first, second, sheets)
        if is_raw and _have_the_same_rows(sheets[first], sheets[second]):
            raw[is_raw] = first if is_raw == second else second
    return raw


def _which_is_raw(first: str, second: str, sheets: Mapping[str, Table]) -> str | None:
    for one, other in ((second, first), (first, second)):
        if _is_named_raw(one, other) and 2 * len(sheets[other].columns) > len(sheets[one].columns):
            return one
    ours, theirs = _readings(sheets[first]), _readings(sheets[second])
    if not ours or ours.keys() != theirs.keys():
        return None
    far = [name for name in ours if _are_far_apart(ours[name], theirs[name])]
    if 2 * len(far) <= len(ours):
        return None
    whole = [not any(np.any(sheet[name] % 1) for name in far) for sheet in (ours, theirs)]
    if whole[0] != whole[1]:
        return first if whole[0] else second
    # One column alone may be a large meter's beside a small one's.
    return second if len(far) > 1 else None


def _is_named_raw(name: str, other: str) -> bool:
    """True of `Raw data` beside `Soil`, but not of `Raw water` beside `Treated water`."""
    own, others = set(words(name)) - _PLAIN, set(words(other)) - _PLAIN
    return bool(own & _RAW) and not others & _RAW and own - _RAW in (set(), others)


def _readings(table: Table) -> dict[str, Floats]:
    columns = (column for column in table.columns if not names_time(column.name))
    numbers = {column.name: column.numbers[np.isfinite(column.numbers)] for column in columns}
    return {name: values for name, values in numbers.items() if len(values)}


def _are_far_apart(first: Floats, second: Floats) -> bool:
    small, large = sorted((np.abs(first), np.abs(second)), key=lambda v: float(np.median(v)))
    return bool(0 < _FAR * np.median(small) < np.median(large) and small.max() < np.median(large))


def _times(table: Table) -> list[set[object]]:
    """The rows' times, under each way to read them. Two sheets may spell theirs differently."""
    timed = (column for column in table.columns if holds_times(column) or names_time(column.name))
    texts = next(timed, table.columns[0]).as_texts().texts
    stamps = parse_stamps(texts)
    seconds = (seconds_of(stamps, order) for order in ("dmy", "mdy", "ymd"))
    return [set(texts), *(set(times[~np.isnan(times)].tolist()) for times in seconds)]


def _have_the_same_rows(first: Table, second: Table) -> bool:
    fewer, more = sorted((len(first), len(second)))
    if 2 * fewer <= more:
        return False
    ours, theirs = _times(first), _times(second)
    shared = max(len(one & other) for one, other in product(ours, theirs))
    return 2 * shared > max(len(ours[0]), len(theirs[0]))
