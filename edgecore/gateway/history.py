"""The last hour, day and week of every point and answer, at the fineness of a chart.

Nothing is averaged, since the mean of a code or of a counter around a reset is no value at all.
Each stretch of time keeps its last estimate, and the extremes of its intervals and its readings.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

HOUR = 3600.0
# Each span's length, and that of its stretches, in seconds.
SPANS = {"hour": (HOUR, 30.0), "day": (24 * HOUR, 600.0), "week": (168 * HOUR, HOUR)}
FINE_UP_TO = 1000  # series; with more the stretches are longer, so that the memory stays bounded
PARTS = ("value", "low", "high", "least_read", "most_read")

Cells = NDArray[np.float64]  # PARTS × series, with NaN for what is unknown


class Series(NamedTuple):
    """A change of unit or query makes another series, so that no chart joins the two."""

    kind: str  # point or answer
    name: str
    unit: str
    query: str = ""


class Stretch(NamedTuple):
    """It is replaced and never changed, so another thread may write it to a file."""

    time: float  # of its last estimate
    cells: Cells  # of the series that were known then


class History:
    def __init__(self) -> None:
        self.places: dict[Series, int] = {}
        self.stretches: dict[str, list[Stretch]] = {span: [] for span in SPANS}  # oldest first

    def places_of(self, series: Iterable[Series]) -> NDArray[np.intp]:
        places = self.places
        return np.array([places.setdefault(each, len(places)) for each in series], np.intp)

    def stretch_seconds(self, span: str) -> float:
        return SPANS[span][1] * max(math.ceil(len(self.places) / FINE_UP_TO), 1)

    def add(self, time: float, places: NDArray[np.intp], numbers: Cells) -> None:
        """`numbers` is PARTS × `places`: the estimates at `time`, and the readings before it."""
        cells = np.full((len(PARTS), len(self.places)), np.nan)
        cells[:, places] = np.where(np.isfinite(numbers), numbers, np.nan)
        for span, stretches in self.stretches.items():
            width = self.stretch_seconds(span)
            if stretches and math.ceil(stretches[-1].time / width) == math.ceil(time / width):
                stretches[-1] = Stretch(time, _joined(stretches[-1].cells, cells))
            else:
                stretches.append(Stretch(time, cells))
                # By count and not by age, so that a wrong clock wipes nothing at once.
                del stretches[: -math.ceil(SPANS[span][0] / width) - 1]

    def chart(self, series: Series, span: str, now: float) -> list[list[float]]:
        """A row for each stretch of the span: its time, and then its PARTS."""
        place, since = self.places.get(series, len(self.places)), now - SPANS[span][0]
        return sorted(
            [time, *cells[:, place].tolist()]
            for time, cells in self.stretches[span]
            if since <= time <= now and place < cells.shape[1]
        )

    def take_up(self, series: Sequence[Series], stretches: dict[str, list[Stretch]]) -> None:
        """Starts from an earlier run's, less the series of which nothing is left."""
        is_kept = np.zeros(len(series), bool)
        for _, cells in (each for own in stretches.values() for each in own):
            is_kept[: cells.shape[1]] |= np.isfinite(cells).any(axis=0)
        self.places = {}
        self.places_of(each for each, kept in zip(series, is_kept, strict=True) if kept)
        for span in SPANS:
            self.stretches[span] = [
                Stretch(time, cells[:, is_kept[: cells.shape[1]]])
                for time, cells in stretches.get(span, ())
            ]


def _joined(earlier: Cells, later: Cells) -> Cells:
    joined = later.copy()
    value, low, high, least, most = joined[:, : earlier.shape[1]]
    np.copyto(value, earlier[0], where=np.isnan(value))
    np.fmin(low, earlier[1], out=low)
    np.fmax(high, earlier[2], out=high)
    np.fmin(least, earlier[3], out=least)
    np.fmax(most, earlier[4], out=most)
    return joined
