"""Values that may stand for a missing reading, though they could be true ones."""

import shlex
from collections.abc import Iterator, Sequence

import numpy as np

from edgecore.errors import first_few
from edgecore.logs.notes import listed
from edgecore.logs.quantities import error_codes, quantity_in
from edgecore.logs.series import Series
from edgecore.logs.table import Floats

# Fixed-width formats fill an empty field with as many nines as it has room for.
_NINES = [float(f"{'9' * whole}.{'9' * part}") for whole in range(2, 7) for part in range(4)]
_FEWEST_READINGS = 10
_MOST_FLAGS = 20


def _readings(series: Series) -> Floats:
    return series.values[~np.isnan(series.values)]


def _has_far_nines(values: Floats) -> bool:
    """Whether the highest value is all nines, and further from the others than they spread."""
    if not len(values) or values.max() not in _NINES:
        return False
    others = values[values != values.max()]
    if len(values) - len(others) < 2 or len(np.unique(others[:1000])) < 4:
        return False
    return bool(values.max() - others.max() > np.ptp(others))


def is_all_nines(series: Series) -> bool:
    values = _readings(series)
    if len(values) < _FEWEST_READINGS or values[0] not in _NINES or np.ptp(values):
        return False
    # A full battery or saturated air does stay at 99.
    is_share = series.unit == "%" or quantity_in(series.name) == "humidity"
    return bool(values[0] > 100 or not (is_share or "batt" in series.name.casefold()))


def marks_gaps_with_nines(sensors: Sequence[Series]) -> bool:
    return any(_has_far_nines(_readings(series)) for series in sensors)


def _suspects(series: Series) -> Iterator[float]:
    values = _readings(series)
    yield from error_codes(values)
    if _has_far_nines(values):
        yield float(values.max())


def suspected_codes(sensors: Sequence[Series]) -> list[str]:
    """Warnings, each with the flags that would drop a code and no other sensor's readings."""
    far: dict[float, list[str]] = {}
    constant: dict[float, list[str]] = {}
    for series in sensors:
        for code in dict.fromkeys(_suspects(series)):
            far.setdefault(code, []).append(series.name)
        if is_all_nines(series):
            constant.setdefault(float(_readings(series)[0]), []).append(series.name)
    return [
        f"{code:.12g} {finding.format(listed(names))}: "
        f"if it marks a fault, give {_flags(code, names, sensors)}"
        for finding, found in (
            ("comes often in {}, far from every other reading", far),
            ("is the only value of {}", constant),
        )
        for code, names in found.items()
    ]


def _flags(code: float, names: Sequence[str], sensors: Sequence[Series]) -> str:
    is_true_elsewhere = sum(code in series.values for series in sensors) > len(names)
    if len(names) == len(sensors) or (len(names) > _MOST_FLAGS and not is_true_elsewhere):
        return f"--missing={code:.12g}"
    flags = (f"--missing={shlex.quote(f'{name}={code:.12g}')}" for name in names)
    return first_few(flags, _MOST_FLAGS, " ")
