"""The fields of dates to seconds, with day against month settled for a whole column."""

import numpy as np
from numpy.typing import ArrayLike

from edgecore.errors import InputError
from edgecore.logs.notes import Notes, quoted
from edgecore.logs.stamps import Kind, Stamps
from edgecore.logs.table import Column, Floats, Table

DAY = 86400.0
_LAST_SHORT_YEAR = 50  # 50 is 2050, and 51 is 1951
_YEAR_MONTH_DAY = {"dmy": [2, 1, 0], "mdy": [2, 0, 1], "ymd": [0, 1, 2]}
_IN_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def midnight(year: ArrayLike, month: ArrayLike, day: ArrayLike) -> Floats:
    """The Unix time at which each date starts, or NaN where there is no such date."""
    years, months, days = (np.asarray(field, np.float64) for field in (year, month, day))
    years = years + np.where(years <= _LAST_SHORT_YEAR, 2000, np.where(years < 100, 1900, 0))
    valid = (years >= 1000) & (years < 9999) & (months >= 1) & (months <= 12) & (days >= 1)
    count = np.where(valid, (years - 1970) * 12 + months - 1, 0).astype(np.int64)
    first, following = (
        (count + ahead).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
        for ahead in (0, 1)
    )
    return np.where(valid & (days <= following - first), (first + days - 1) * DAY, np.nan)


def seconds_of(stamps: Stamps, order: str) -> Floats:
    """Each stamp's time on its own clock, with dates in `order` where they do not show theirs."""
    kind, fields = stamps["kind"], stamps["date"]
    fields = np.where((kind == Kind.YMD)[:, None], fields, fields[:, _YEAR_MONTH_DAY[order]])
    seconds = midnight(*fields.T) + np.nan_to_num(stamps["clock"])
    misfit = (kind == Kind.YEAR_LAST) & (order == "ymd")
    return np.where((kind >= Kind.YMD) & ~misfit, seconds, np.nan)


def settle_order(stamps: Stamps, column: Column, table: Table, notes: Notes) -> str:
    """The one order that makes sense of all the rows' `stamps`."""
    rows = np.flatnonzero(stamps["kind"] > Kind.YMD)
    if not len(rows):
        return "ymd"
    times = {order: seconds_of(stamps[rows], order) for order in _YEAR_MONTH_DAY}
    failures = {order: int(np.isnan(seconds).sum()) for order, seconds in times.items()}
    fewest = min(failures.values())
    if fewest == len(rows):
        return "dmy"
    # One mistyped date must not decide for all the others.
    orders = [order for order in times if failures[order] <= fewest + len(rows) // 200]
    orders = _without_unlikely(orders, times, bool(stamps["dotted"][rows].all()))
    best = min(orders, key=failures.__getitem__)
    contrary = rows[np.isnan(times[best]) & ~np.isnan(np.fmax(times["dmy"], times["mdy"]))]
    if len(contrary) > max(1, len(rows) / 100):
        row = int(contrary[0])
        raise InputError(
            f"{table.place(row)}: {quoted(column.cell(row))} is not {_IN_WORDS[best]}, as other "
            "dates are: write them one way, or keep one kind with --date-order"
        )
    rivals = [o for o in orders if not np.array_equal(times[o], times[best], equal_nan=True)]
    if rivals:
        flowing = [order for order in (best, *rivals) if _runs_through_midnight(times[order])]
        if len(flowing) == 1:
            best = flowing[0]
        elif any(failures[order] == failures[best] for order in rivals):
            row = int(rows[np.argmax(times[best] != times[rivals[0]])])
            raise InputError(
                f"{table.place(row)}: {quoted(column.cell(row))} may be {_IN_WORDS[best]} or "
                f"{_IN_WORDS[rivals[0]]}, and no other row settles it: "
                f"give --date-order {best} or --date-order {rivals[0]}"
            )
    notes.understood.append(f"dates are {_IN_WORDS[best]} (--date-order {best})")
    return best


def _without_unlikely(orders: list[str], times: dict[str, Floats], dotted: bool) -> list[str]:
    if "ymd" in orders and len(orders) > 1:
        # Taking the day for the year stretches a log 365 times.
        spans = {order: np.nanmax(times[order]) - np.nanmin(times[order]) for order in orders}
        year_last = min(spans[order] for order in orders if order != "ymd")
        if 10 * spans["ymd"] < year_last:
            return ["ymd"]
        if 10 * year_last < spans["ymd"] or dotted:
            orders = [order for order in orders if order != "ymd"]
    return ["dmy"] if dotted and "dmy" in orders else orders


def _runs_through_midnight(seconds: Floats) -> bool:
    """Whether each day's rows lead into the next day's, as they do under the right order."""
    times = np.unique(seconds[~np.isnan(seconds)])
    gaps, new_day = np.diff(times), np.diff(times // DAY) > 0
    if new_day.all() or not new_day.any():
        return False
    return bool(np.mean(gaps[new_day] < DAY) > 0.5)
