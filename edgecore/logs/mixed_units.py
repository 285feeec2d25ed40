"""One column that different files write in different units, brought to one unit and one name."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edgecore.logs.notes import Notes, quoted
from edgecore.logs.numbers import missing_codes
from edgecore.logs.options import ReadOptions
from edgecore.logs.quantities import quantity_in
from edgecore.logs.series import Series
from edgecore.logs.units import conversion, standard_unit
from edgecore.logs.vocabulary import fold, without_unit, words


def _bare_column(series: Series) -> str:
    """The same for `temp (°C)`, `Temperature [F]` and `temp_f`."""
    name = without_unit(series.column) if series.unit else series.column
    return (len(words(name)) == 1 and quantity_in(name)) or fold(name)


def in_one_unit(found: Sequence[Series], options: ReadOptions, notes: Notes) -> list[Series]:
    """`found`, with each column in the unit that most of its readings have."""
    groups: dict[tuple[str, str], list[Series]] = {}
    for series in found:
        groups.setdefault((series.key, _bare_column(series)), []).append(series)
    changed: dict[Series, Series] = {}
    for group in groups.values():
        columns = {(series.origin, series.column) for series in group}
        if len(columns) > len({series.origin for series in group}):
            continue  # one file has both, so they are two sensors
        readings: Counter[str] = Counter()
        for series in group:
            if series.unit:
                readings[standard_unit(series.unit)] += len(series.times)
        if not readings or (len(readings) == 1 and len({s.column for s in group}) == 1):
            continue
        unit = readings.most_common(1)[0][0]
        column = next(s.column for s in group if s.unit and standard_unit(s.unit) == unit)
        for series in group:
            changed[series] = _converted(series, column, unit, options, notes)
    return [changed.get(series, series) for series in found]


def _converted(
    series: Series, column: str, unit: str, options: ReadOptions, notes: Notes
) -> Series:
    if not series.unit or standard_unit(series.unit) == unit:
        return replace(series, column=column)
    if not (factors := conversion(series.unit, unit)):
        same = fold(series.column) == fold(column)
        return replace(series, column=f"{column} ({series.unit})") if same else series
    notes.warnings.append(
        f"{series.origin.name}: {quoted(series.name)} was converted from {series.unit} to {unit}, "
        f"the unit of most such readings: a gateway must then read it in {unit} too"
    )
    # A code such as -999 must stay as it is, to be known later.
    owner = series.key or series.origin.label
    names = series.name, series.column, column, owner, f"{owner}/{column}"
    coded = missing_codes(series.values, names, options)
    values = np.where(coded, series.values, series.values * factors[0] + factors[1])
    return replace(series, column=column, values=values, unit=unit)
