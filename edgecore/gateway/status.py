"""The parts of a gateway's status."""

import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from copy import copy
from functools import cache
from typing import Any

import numpy as np

from edgecore import Engine
from edgecore.engine.results import Suspect
from edgecore.errors import first_few
from edgecore.gateway.clock.timetable import Timetable
from edgecore.gateway.sensors import HEALTHS, NAMES_LISTED, Sensors
from edgecore.gateway.slots import Slots
from edgecore.gateway.view import (
    ClientStatus,
    LearningSummary,
    Listing,
    LiveAnswer,
    SensorStatus,
    SlotStatus,
)
from edgecore.queries.timing import Every

_FAULTS = {
    "stuck": "is stuck, and its readings count unless it has `ignore_stuck`",
    "drifting": "is drifting away from the others, and its readings still count",
    "wild": "is wild, and is believed if it repeats: set `valid` to refuse such readings",
}


def slot_status(slots: Slots, timetable: Timetable) -> SlotStatus:
    compute_median, compute_p99 = slots.compute.percentiles()
    jitter_median, jitter_p99 = timetable.jitter.percentiles()
    return SlotStatus(
        length=timetable.length,
        budget=slots.budget.seconds,
        run=timetable.jitter.count,
        missed=timetable.missed,
        overruns=slots.budget.overruns,
        step_downs=slots.budget.step_downs,
        effort=slots.engine.effort.name.lower(),
        compute_median=compute_median,
        compute_p99=compute_p99,
        compute_max=slots.compute.worst,
        jitter_median=jitter_median,
        jitter_p99=jitter_p99,
        jitter_max=timetable.jitter.worst,
    )


def sensor_health(sensors: Sensors, healths: Sequence[int]) -> dict[str, int]:
    counts = np.bincount(healths, minlength=len(HEALTHS))
    counts[0] = len(sensors) - counts[1:].sum()
    return dict(zip(HEALTHS, counts.tolist(), strict=True))


def sensor_statuses(
    sensors: Sensors,
    healths: Sequence[int],
    state: LiveAnswer,
    suspects: Collection[str],
    listing: Listing | None,
) -> list[SensorStatus]:
    columns = [each for each in (state.value, state.low, state.high) if isinstance(each, list)]
    places = {name: place for place, name in enumerate(state.quantities or ())}
    names = list(sensors)
    if listing is not None:
        keys: dict[str, Callable[[str], Any]] = {
            "name": _in_natural_order,
            "estimate": lambda name: columns[0][places[name]] if name in places else None,
            "age": lambda name: sensors.age(sensors.record(name)),
            "loss": lambda name: sensors.record(name).loss,
            "health": lambda name: (-healths[sensors[name].index], name not in suspects),
            "": lambda name: name not in suspects and not healths[sensors[name].index],
        }
        names = _listed(names, listing, keys[listing.sort])
    statuses = []
    for name in names:
        sensor, record = sensors[name], sensors.record(name)
        estimate, low, high = (each[places[name]] if name in places else None for each in columns)
        health = HEALTHS[healths[sensor.index]]
        statuses.append(
            SensorStatus(
                name=name,
                health="rechecking" if health == "ok" and record.rechecking else health,
                push_only=sensor.push_only,
                estimate=estimate,
                low=low,
                high=high,
                last_value=record.last_value,
                age=sensors.age(record),
                loss=record.loss,
                counts=copy(sensor.counts),
                problem=sensors.link_problems.get(sensor.device) or sensor.problem,
                device=sensor.device,
                unit=sensor.unit,
                nature=sensor.nature,
                link_down=sensor.device in sensors.link_problems,
            )
        )
    return statuses


def _listed(names: list[str], listing: Listing, key: Callable[[str], Any]) -> list[str]:
    """Those whose `key` is None come last, whichever way they are sorted."""
    part = listing.find.casefold()
    names = [name for name in names if part in name.casefold()]
    if listing.sort or len(names) > listing.most:
        keys = {name: found for name in names if (found := key(name)) is not None}
        known = sorted(keys, key=keys.__getitem__, reverse=listing.reverse)
        names = known + [name for name in names if name not in keys]
    return names[: listing.most]


@cache
def _in_natural_order(name: str) -> str:
    """A key by which flat2 comes before flat10."""
    return re.sub("[0-9]+", lambda digits: digits[0].zfill(20), name.casefold())


def client_statuses(engine: Engine, queries: Counter[str]) -> list[ClientStatus]:
    statuses = []
    for client in engine.clients:
        timing = engine.timing(client.name)
        is_known = timing.kind not in ("unknown", "quiet") and math.isfinite(timing.period)
        statuses.append(
            ClientStatus(
                name=client.name,
                query=str(client.query),
                declared=isinstance(client.timing, Every),
                timing=timing.kind,
                period=timing.period if is_known else None,
                queries=queries[client.name],
            )
        )
    return statuses


def learning_status(engine: Engine) -> LearningSummary | None:
    if (status := engine.learning) is None:
        return None
    sensors = len(engine.model.sensors)
    if not status.known_sensors:
        summary = "It has read no sensor often enough to learn from it."
    else:
        known = "all" if status.known_sensors == sensors else f"{status.known_sensors:,} of"
        summary = (
            f"It knows {known} {sensors:,} sensors, and has learned from {status.readings:,} "
            f"readings. It predicts new ones with {status.error_ratio:.0%} of the squared error "
            "of their last values."
        )
    modelled = 1 - status.fallback_share
    shares = {
        "what it has learned": modelled * status.learned_share * bool(status.known_sensors),
        "the site's model": modelled * (1 - status.learned_share),
    }
    shares["the last values"] = 1 - sum(shares.values())
    parts = [f"{share:.0%} on {source}" for source, share in shares.items() if share >= 0.005]
    return LearningSummary(
        summary=f"{summary} Answers rest {', '.join(parts)}.", **status._asdict()
    )


def suspect_warning(suspects: Sequence[Suspect]) -> str | None:
    parts = []
    for kind, fault in _FAULTS.items():
        if names := [repr(each.sensor) for each in suspects if each.kind == kind]:
            parts.append(f"{'each of ' * (len(names) > 1)}{first_few(names, NAMES_LISTED)} {fault}")
    return f"suspect sensors: {'; '.join(parts)}" if parts else None
