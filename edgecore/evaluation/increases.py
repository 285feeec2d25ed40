"""A replay's answers to `increase`, beside what the whole log shows."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from pandas import DataFrame

from edgecore.common.checks import Floats
from edgecore.logs import Log

_ROUNDING = 1e-9  # of a reading


@dataclass(frozen=True)
class Increases:
    """One client's answers, with an entry for each period and counter."""

    rows: NDArray[np.intp]  # in which the period closed
    sensors: NDArray[np.intp]  # the log's columns
    start: Floats  # Unix times
    end: Floats
    value: Floats
    low: Floats
    high: Floats
    truth: Floats  # NaN unless the log has a reading at each edge, and no fall between them
    covered: Floats

    @property
    def periods(self) -> int:
        return len(np.unique(self.end))

    @property
    def error(self) -> float:
        """The mean absolute one."""
        return _mean_of_known(np.abs(self.value - self.truth))

    @property
    def coverage(self) -> float:
        return _mean_of_known(self.covered)

    @property
    def width(self) -> float:
        return _mean_of_known(self.high - self.low)


def _mean_of_known(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else np.nan


def increases(answers: Floats, log: Log, readings: Floats) -> Increases:
    """`answers` has the columns of `Trace.increases`."""
    rows, _, sensors = answers[:, :3].T.astype(np.intp)
    start, end, value, low, high = answers[:, 3:].T
    places = (np.array([start, end]) - (log.start or 0.0)) / log.step
    edges = np.clip(np.round(places), 0, len(readings) - 1).astype(np.intp)
    falls = np.cumsum(DataFrame(readings).ffill().diff().to_numpy() < 0, axis=0)
    (first, last), (falls_before, falls_after) = readings[edges, sensors], falls[edges, sensors]
    is_plain = (np.abs(places - edges) < 1e-3).all(axis=0) & (falls_before == falls_after)
    truth, slack = np.where(is_plain, last - first, np.nan), _ROUNDING * np.abs(last)
    covered = np.where(np.isnan(truth), np.nan, (low - slack <= truth) & (truth <= high + slack))
    return Increases(rows, sensors, start, end, value, low, high, truth, covered)
