"""Doubts about the chosen sensors: a maximum or a count needs them to measure one thing."""

from collections.abc import Iterator, Sequence

import numpy as np

from edgecore.logs.log import Log
from edgecore.logs.notes import listed, quoted
from edgecore.logs.table import Floats
from edgecore.logs.vocabulary import words

_QUANTITY_WORDS = {
    "temperature": "t temp tmp temperature temperatur temperatura température",
    "humidity": "rh hum humid humidity feuchte luftfeuchte luftfeuchtigkeit humedad humidité",
    "pressure": "press pressure baro druck luftdruck",
    "voltage": "volt volts voltage vbat",
    "power": "power watts",
    "energy": "energy kwh",
    "light": "lux light illuminance",
    "carbon dioxide": "co",
    "speed": "speed windspeed",
    "direction": "direction",
    "moisture": "moisture vwc",
}
_QUANTITY_OF = {word: name for name, text in _QUANTITY_WORDS.items() for word in text.split()}
_FAULT_DISTANCE = 5  # in widths of the range of the other readings


def quantity_in(name: str) -> str | None:
    return next(filter(None, map(_QUANTITY_OF.get, reversed(words(name)))), None)


def mixed_quantities(log: Log, columns: Sequence[int]) -> str | None:
    """Why the `columns` that one query takes seem to measure different things, if they do."""
    every_unit = log.units
    units = {every_unit[column] for column in columns}
    kinds = {quantity_in(log.names[column]) for column in columns}
    if len(stated := sorted(filter(None, units))) > 1:
        return f"their units are {listed(stated)}"
    if len(named := sorted(filter(None, kinds))) > 1:
        return f"their names speak of {', '.join(named)}"
    return _far_apart(log, columns, 20.0 if all(units) or all(kinds) else 2.0)


def _far_apart(log: Log, columns: Sequence[int], ratio: float) -> str | None:
    """Names two sensors on either side of a wide band of values that no sensor visits."""
    if not (read := [n for n in columns if np.isfinite(log.values[:, n]).any()]):
        return None
    ranges = np.array([np.nanpercentile(log.values[:, n], [2, 98]) for n in read])
    order = np.argsort(ranges[:, 0])
    below = order[0]
    for above in order[1:]:
        gap = ranges[above, 0] - ranges[below, 1]
        small, large = sorted(np.abs(ranges[[below, above]]).max(axis=1))
        if gap > np.ptp(ranges[below]) and large > ratio * small:
            return " but ".join(
                f"{quoted(log.names[read[n]])} reads {ranges[n, 0]:.4g} to {ranges[n, 1]:.4g}"
                for n in (below, above)
            )
        if ranges[above, 1] > ranges[below, 1]:
            below = above
    return None


def error_codes(values: Floats) -> Iterator[float]:
    """A sensor's far values that come again and again, as a DS18B20's 85 does."""
    for extreme in (values.min(), values.max()):
        others = values[values != extreme]
        is_habit = len(values) - len(others) >= 3 and len(np.unique(others[:1000])) >= 10
        if is_habit and np.abs(others - extreme).min() > _FAULT_DISTANCE * np.ptp(others):
            yield float(extreme)
