"""Doubts about the chosen sensors: a maximum or a count needs them to measure one thing."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from edgecore.logs.notes import listed, quoted
from edgecore.logs.series import Series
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
_DEGREES = re.compile(
    r"^(?:°|º|o(?=c)|deg(?:rees?)?[ _]?)(?=[cf])|(?<=%) ?rh|(?<=^[cf])(?:els|ahr).*"
)
_FAULT_DISTANCE = 5  # in widths of the range of the other readings


def _unit(series: Series) -> str | None:
    return _DEGREES.sub("", series.unit.casefold()) if series.unit else None


def _quantity(series: Series) -> str | None:
    return next(filter(None, map(_QUANTITY_OF.get, reversed(words(series.name)))), None)


def _examples(sensors: Sequence[Series], kind: Callable[[Series], str | None]) -> list[Series]:
    """One sensor of each kind."""
    return list({kind(series): series for series in reversed(sensors) if kind(series)}.values())


def mixed_quantities(sensors: Sequence[Series]) -> str | None:
    """A warning, if units, names or sizes say that `sensors` measure different things."""
    if len(units := _examples(sensors, _unit)) > 1:
        cause = f"their units are {listed(sorted(series.unit or '' for series in units))}"
    elif len(kinds := _examples(sensors, _quantity)) > 1:
        cause = f"their names speak of {', '.join(sorted(_quantity(s) or '' for s in kinds))}"
    else:
        said_alike = all(map(_unit, sensors)) or all(map(_quantity, sensors))
        cause = _far_apart(sensors, 20.0 if said_alike else 2.0)
    if not cause:
        return None
    return f"the sensors do not look like one quantity ({cause}): choose some with --columns"


def _far_apart(sensors: Sequence[Series], ratio: float) -> str:
    """Names two sensors on either side of a wide band of values that no sensor visits."""
    ranges = np.array([np.nanpercentile(series.values, [2, 98]) for series in sensors])
    order = np.argsort(ranges[:, 0])
    below = order[0]
    for above in order[1:]:
        gap = ranges[above, 0] - ranges[below, 1]
        small, large = sorted(np.abs(ranges[[below, above]]).max(axis=1))
        if gap > np.ptp(ranges[below]) and large > ratio * small:
            return " but ".join(
                f"{quoted(sensors[n].name)} reads {ranges[n, 0]:.4g} to {ranges[n, 1]:.4g}"
                for n in (below, above)
            )
        if ranges[above, 1] > ranges[below, 1]:
            below = above
    return ""


def suspected_codes(sensors: Sequence[Series]) -> list[str]:
    """Warnings of one far value that comes again and again, as a DS18B20's 85 does."""
    suspects: dict[float, list[str]] = {}
    for series in sensors:
        values = series.values[~np.isnan(series.values)]
        for extreme in (values.min(), values.max()):
            others = values[values != extreme]
            if len(values) - len(others) < 3 or len(np.unique(others[:1000])) < 10:
                continue
            if np.abs(others - extreme).min() > _FAULT_DISTANCE * np.ptp(others):
                suspects.setdefault(float(extreme), []).append(series.name)
    return [
        f"{value:.12g} comes often in {listed(names)}, far from every other reading: "
        f"if it marks a fault, give --missing={value:.12g}"
        for value, names in suspects.items()
    ]
