"""Series that a file tells apart by labels, as time-series databases do."""

from array import array
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from edgecore.errors import InputError, unknown_name
from edgecore.logs import limits
from edgecore.logs.entity_fields import attributes_to_drop
from edgecore.logs.layout import naming_rank
from edgecore.logs.notes import Notes, counted, listed
from edgecore.logs.options import ReadOptions
from edgecore.logs.series import ALWAYS, Series
from edgecore.logs.table import Origin, tidy
from edgecore.logs.timing import in_calendar, unix_unit_seconds
from edgecore.logs.vocabulary import VALUE

_MOST_LABELS = 100


@dataclass(frozen=True, eq=False)
class Labelled:
    """The readings of one quantity under one set of labels."""

    origin: Origin
    labels: Mapping[str, str]
    quantity: str
    group: str = ""  # joins the quantity's name, where two groups have the same quantity
    unit: str | None = None
    on_change: bool = False
    of_entity: bool = False  # one of the fields that Home Assistant writes to InfluxDB
    times: "array[float]" = field(default_factory=lambda: array("d"))  # Unix, in any one unit
    values: "array[float]" = field(default_factory=lambda: array("d"))

    def add(self, time: float, value: float) -> None:
        self.times.append(time)
        self.values.append(value)


def check_series_count(origin: Origin, count: int) -> None:
    limits.check_sensors(origin.name, count, limits.MAX_SERIES, "export fewer")


def named_series(found: Sequence[Labelled], options: ReadOptions, notes: Notes) -> list[Series]:
    """`found`, each named by the fewest labels that tell them all apart."""
    attributes = attributes_to_drop({s.quantity for s in found if s.of_entity}, options, notes)
    found = [s for s in found if not (s.of_entity and s.quantity in attributes)]
    if not (found := _wanted(found, options.value_column)):
        return []
    check_series_count(found[0].origin, len(found))
    naming = _naming_labels(found, options.sensor_column)
    if naming:
        notes.understood.append(f"sensors named by {listed(naming)}")
    keys = ["/".join(filter(None, (tidy(s.labels.get(n, "")) for n in naming))) for s in found]
    names = {(key, s.quantity, s.group) for key, s in zip(keys, found, strict=True)}
    if not options.columns:
        cure = "choose some with --columns"
        limits.check_sensors(found[0].origin.name, len(names), limits.MAX_COLUMNS, cure)
    needs_group = len({name[:2] for name in names}) < len(names)
    sensors = []
    for key, series in zip(keys, found, strict=True):
        column = tidy(f"{series.group}/{series.quantity}" if needs_group else series.quantity)
        sensors += _timed(series, key, column or "value", options, notes)
    # Beside an attribute, a state needs its field's name too.
    with_attributes = {s.key for s in sensors if s.column not in VALUE}
    entities = {key for key, s in zip(keys, found, strict=True) if s.of_entity} & with_attributes
    return [replace(s, key_is_name=False) if s.key in entities else s for s in sensors]


def _wanted(found: Sequence[Labelled], quantities: Sequence[str]) -> list[Labelled]:
    known = dict.fromkeys(series.quantity for series in found)
    if found and (unknown := [name for name in quantities if name not in known]):
        cause = unknown_name("field", unknown[0], known)
        raise InputError(f"{found[0].origin.name}: --value-column: {cause}")
    return [s for s in found if s.times and (not quantities or s.quantity in quantities)]


def _naming_labels(found: Sequence[Labelled], given: Sequence[str]) -> list[str]:
    source = found[0].origin.name
    labels = sorted({name for s in found for name in s.labels}, key=lambda n: (naming_rank(n), n))
    if unknown := [name for name in given if name not in labels]:
        raise InputError(f"{source}: --sensor-column: {unknown_name('label', unknown[0], labels)}")
    if given:
        return list(given)
    if len(labels) > _MOST_LABELS:
        raise InputError(
            f"{source}: {len(labels):,} labels are over the limit of {_MOST_LABELS}: "
            "give those that name a sensor with --sensor-column"
        )

    def distinct(names: Sequence[str]) -> int:
        return len({tuple(map(series.labels.get, names)) for series in found})

    chosen: list[str] = []
    for name in sorted(labels, key=lambda name: -distinct([name])):
        if distinct([*chosen, name]) > distinct(chosen):
            chosen.append(name)
    only_values = all(series.quantity in VALUE or series.of_entity for series in found)
    return sorted(chosen, key=labels.index) or labels[: int(only_values)]


def _timed(
    series: Labelled, key: str, column: str, options: ReadOptions, notes: Notes
) -> list[Series]:
    written = np.frombuffer(series.times)
    middle = float(np.median(written))
    if not (unit := unix_unit_seconds(middle, options.time_unit)):
        raise InputError(
            f"{series.origin.name}: {middle:.15g} is no Unix time from 1979 to 2103: "
            "give its unit with --time-unit, such as s or ms"
        )
    times = np.round(written * unit, 6)
    if not (timed := in_calendar(times)).all():
        what = f"{counted(int(np.sum(~timed)), 'reading')} of {series.origin.name}"
        notes.leave_out(what, "the time is not on the calendar; check --time-unit", warn=True)
    if not timed.any():
        return []
    times = times[timed]
    return [
        Series(
            key,
            column,
            series.origin,
            times,
            np.frombuffer(series.values)[timed],
            (float(times.min()), float(times.max())),
            series.unit,
            dated=True,
            zoned=True,
            held=ALWAYS if series.on_change else None,
            key_is_name=bool(key) and column in VALUE,
        )
    ]
