"""The parts of a gateway's status."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from edgecore import Engine
from edgecore.common.checks import Floats
from edgecore.engine.results import Suspect
from edgecore.errors import first_few
from edgecore.gateway.answers import known_numbers
from edgecore.gateway.clock.timetable import Timetable
from edgecore.gateway.sensors import HEALTHS, NAMES_LISTED, Sensors
from edgecore.gateway.slots import Slots
from edgecore.gateway.view import (
    ClientStatus,
    LearningSummary,
    Listing,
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
    compute_median, compute_p99 = slots.costs.percentiles()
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
        compute_max=slots.costs.worst,
        jitter_median=jitter_median,
        jitter_p99=jitter_p99,
        jitter_max=timetable.jitter.worst,
    )


def sensor_health(sensors: Sensors, healths: NDArray[np.intp]) -> dict[str, int]:
    counts = np.bincount(healths, minlength=len(HEALTHS))
    counts[0] = len(sensors) - counts[1:].sum()
    return dict(zip(HEALTHS, counts.tolist(), strict=True))


def sensor_statuses(
    sensors: Sensors,
    engine: Engine,
    healths: NDArray[np.intp],
    estimates: Sequence[Floats],
    suspects: Sequence[Suspect],
    listing: Listing | None,
) -> list[SensorStatus]:
    """`estimates` are by row of `sensors`, and `healths` by the model's sensors."""
    names, indices = list(sensors), sensors.indices
    figures = engine.sensor_figures()
    last_values, losses = figures.last_value[indices], figures.loss[indices]
    ages, health = np.where(np.isnan(last_values), np.nan, engine.ages[indices]), healths[indices]
    rows = np.arange(len(names))
    if listing is not None:
        is_suspect = np.isin(indices, [sensors[each.sensor].index for each in suspects])
        keys = {
            "estimate": estimates[0],
            "age": ages,
            "loss": losses,
            "health": -2 * health - is_suspect,
            "": 1 * (~is_suspect & (health == 0)),
        }
        rows = _listed(names, listing, keys.get(listing.sort))
    problems = sensors.link_problems
    return [
        SensorStatus(
            name=names[row],
            health="rechecking" if is_rechecking and not code else HEALTHS[code],
            push_only=(sensor := sensors[names[row]]).push_only,
            estimate=estimate,
            low=low,
            high=high,
            last_value=last_value,
            age=None if age is None else int(age),
            loss=loss,
            counts=replace(sensor.counts),
            problem=problems.get(sensor.device) or sensor.problem,
            device=sensor.device,
            unit=sensor.unit,
            nature=sensor.nature,
            link_down=sensor.device in problems,
        )
        for row, code, is_rechecking, loss, age, last_value, estimate, low, high in zip(
            rows.tolist(),
            *(each[rows].tolist() for each in (health, figures.rechecking[indices], losses)),
            *(known_numbers(each[rows]) for each in (ages, last_values, *estimates)),
            strict=True,
        )
    ]


def _listed(names: list[str], listing: Listing, keys: NDArray[Any] | None) -> NDArray[np.intp]:
    """Their rows. With no `keys` they go by name. A NaN comes last, whichever way they go."""
    rows = np.arange(len(names))
    if part := listing.find.casefold():
        rows = rows[[part in name.casefold() for name in names]]
    if keys is None:
        by_name = list(map(_in_natural_order, names))
        rows = np.array(
            sorted(rows.tolist(), key=by_name.__getitem__, reverse=listing.reverse), np.intp
        )
    elif listing.sort or len(rows) > listing.most:
        rows = rows[np.argsort(-keys[rows] if listing.reverse else keys[rows], kind="stable")]
    return rows[: listing.most]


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
