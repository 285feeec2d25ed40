"""Logs from and to pandas DataFrames."""

from typing import Any

import numpy as np
import pandas as pd

from edgecore.errors import InputError
from edgecore.logs.log import Log

_MOST_CELLS = 200_000_000
_LARGEST_JITTER = 0.25  # of a step


def as_log(given: Log | pd.DataFrame) -> Log:
    """A frame has a column for each sensor. Its index is its rows' times, or else counts slots."""
    if isinstance(given, Log):
        return given
    if not isinstance(given, pd.DataFrame):
        raise InputError(f"a log is a Log or a pandas DataFrame, not a {type(given).__name__}")
    names = tuple(map(_name, given.columns))
    if given.empty or len(set(names)) < len(names):
        raise InputError("the DataFrame needs some rows, and a column of its own for each sensor")
    for name, kind in zip(names, given.dtypes, strict=True):
        if not pd.api.types.is_numeric_dtype(kind):
            raise InputError(f"the column {name!r} holds {kind}: drop it, or make it the index")
    values = given.to_numpy(np.float64, na_value=np.nan)
    index = given.index.to_timestamp() if isinstance(given.index, pd.PeriodIndex) else given.index
    if not isinstance(index, pd.DatetimeIndex):
        if not pd.api.types.is_numeric_dtype(index.dtype):
            raise InputError("the index holds no times: convert it with pandas.to_datetime")
        return Log(names, values, 1.0, source="DataFrame")
    if len(index) < 2 or index.hasnans or not index.is_unique:
        raise InputError("the index needs two times or more, each once: use DataFrame.resample")
    seconds = index.as_unit("us").asi8 / 1e6
    step, offsets = float(np.median(np.diff(np.sort(seconds)))), seconds - seconds.min()
    step = round(step, 3) or step
    rows = np.rint(offsets / step).astype(np.int64)
    is_regular = np.abs(offsets / step - rows).max() <= _LARGEST_JITTER
    if not is_regular or rows.max() * len(names) > _MOST_CELLS:
        raise InputError(f"the times are not about whole steps of {step:g} s apart: resample them")
    grid = np.full((rows.max() + 1, len(names)), np.nan)
    grid[rows] = values
    return Log(names, grid, step, float(seconds.min()), index.tz, "DataFrame")


def _name(column: Any) -> str:
    """Two levels of columns are a device and its quantity."""
    return ".".join(map(str, column)) if isinstance(column, tuple) else str(column)


def time_index(log: Log, rows: np.ndarray) -> pd.Index:
    """The times of these rows, or their numbers in a log with no dates."""
    if log.start is None:
        return pd.Index(rows, name="slot")
    microseconds = np.rint(1e6 * (log.start + log.step * rows)).astype(np.int64)
    times = pd.DatetimeIndex(microseconds.view("datetime64[us]"), name="time")
    return times.tz_localize("UTC").tz_convert(log.zone) if log.zone else times


def to_frame(log: Log) -> pd.DataFrame:
    return pd.DataFrame(log.values, time_index(log, np.arange(len(log.values))), list(log.names))
