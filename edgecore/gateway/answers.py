"""Answers as clients get them: with their slot, their staleness and the likeliest sensor."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgecore import Model, Query
from edgecore.errors import unknown_name
from edgecore.gateway.sensors import Sensors
from edgecore.gateway.slots import Slots
from edgecore.gateway.view import LiveAnswer, Numbers

_QUERIES_KEPT = 64


class _Scope(NamedTuple):
    """What a query covers."""

    text: str
    members: NDArray[np.intp]
    names: list[str]  # of those
    sensors: NDArray[np.bool_]  # whether each is behind them
    unit: str | None


class AnswerCache:
    """The answers from every reading so far. Each client's is computed once, and only if wanted."""

    def __init__(self, slots: Slots, sensors: Sensors) -> None:
        self._slots, self._sensors = slots, sensors
        self._revision = self._quantities_revision = -1
        self._answers: dict[str, LiveAnswer] = {}
        self._scope = lru_cache(_QUERIES_KEPT)(_scope)

    def forget(self) -> None:
        """Call when the engine has been replaced."""
        self._scope.cache_clear()

    def of_quantities(self) -> tuple[NDArray[np.float64], ...]:
        """The value, low and high of each of the model's quantities, with NaN where unknown."""
        if self._quantities_revision != self._slots.revision:
            answer = self._slots.engine.estimate(Query("state"))
            self._quantities = answer.value, answer.low, answer.high
            self._quantities_revision = self._slots.revision
        return self._quantities

    def for_client(self, name: str) -> LiveAnswer:
        queries = {client.name: client.query for client in self._slots.engine.clients}
        if name not in queries:
            raise unknown_name("client", name, queries)
        return self._cached(name, queries[name])

    def for_query(self, query: Query, client: str | None = None) -> LiveAnswer:
        engine = self._slots.engine
        model, scope = engine.model, self._scope(query, engine.model)
        answer = engine.estimate(query)
        numbers, quantities, left_out = (answer.value, answer.low, answer.high), None, []
        kept: slice | NDArray[np.bool_] = slice(None)
        if (unknown := self.given_up()) is not None:
            kept = ~unknown[scope.members]
            left_out = _names_at(model.quantities, scope.members[~kept])
        if query.is_of_every_point:
            numbers = tuple(column[kept] for column in numbers)
            quantities = (
                _names_at(model.quantities, scope.members[kept]) if left_out else scope.names
            )
        stale = _names_at(model.sensors, np.flatnonzero(self._sensors.healths() * scope.sensors))
        suspects = [
            name
            for name, *_ in engine.suspects()
            if name in self._sensors and scope.sensors[self._sensors[name].index]
        ]
        value, low, high = map(_known, numbers)
        has_winner = query.kind in ("max", "min") and value is not None
        winner, chance = engine.likeliest(query) if has_winner else (None, None)
        unitless = self._sensors.unitless if query.is_of_every_point and not query.in_unit else None
        has_one_unit = not unitless or unitless.isdisjoint(scope.names)
        start, end = (query.kind == "increase" and engine.period(query)) or (None, None)
        return LiveAnswer(
            client=client,
            query=scope.text,
            value=value,
            low=low,
            high=high,
            mse=_known(answer.mse),
            slot=self._slots.answered_slot,
            time=self._slots.answered_time,
            stale=bool(stale) or value is None or (query.kind == "increase" and end is None),
            stale_sensors=stale,
            left_out=left_out,
            suspects=suspects,
            quantities=quantities,
            likeliest=None if winner is None else model.quantities[winner],
            likeliest_chance=chance,
            unit=scope.unit if has_one_unit else None,
            period_start=start,
            period_end=end,
        )

    def read_members(self, query: Query) -> NDArray[np.intp] | None:
        """Those that have been read, or None if no other may yet be. Each must be a sensor."""
        engine = self._slots.engine
        members, unknown = self._scope(query, engine.model).members, self.given_up()
        if unknown is not None:
            members = members[~unknown[members]]
        was_read = engine.sensor_flags().was_read[members]
        return None if was_read.all() else members[was_read]

    def given_up(self) -> NDArray[np.bool_] | None:
        """Whether the engine leaves out each quantity for good. None if it leaves out none.

        Those whose first reading may yet come keep their place in `state`, or Home Assistant would
        see their entities come and go.
        """
        engine = self._slots.engine
        if not (left_out := engine.left_out()):
            return None
        flags = np.zeros(len(engine.model.quantities), bool)
        flags[left_out] = True
        sensors = self._sensors
        flags[sensors.quantities[(sensors.quantities >= 0) & ~sensors.dead_by_row()]] = False
        return flags

    def sets_a_reading_aside(self, query: Query) -> bool:
        """Whether the latest reading of a sensor behind `query` plays no part in the answer."""
        sensors = self._scope(query, self._slots.engine.model).sensors
        return any(sensors[index] for index in self._sensors.set_aside())

    def _cached(self, client: str, query: Query) -> LiveAnswer:
        if self._revision != self._slots.revision:
            self._revision, self._answers = self._slots.revision, {}
        if client not in self._answers:
            self._answers[client] = self.for_query(query, client)
        return self._answers[client]


def _names_at(names: Sequence[str], places: NDArray[np.intp]) -> list[str]:
    return list(map(names.__getitem__, places.tolist()))


def _known(numbers: float | NDArray[np.float64]) -> Numbers:
    """None in place of the engine's NaN."""
    if not isinstance(numbers, np.ndarray):
        return None if math.isnan(numbers) else numbers
    return known_numbers(numbers)


def known_numbers(numbers: NDArray[np.float64]) -> list[float | None]:
    unknown = np.isnan(numbers)
    return list((np.where(unknown, np.array(None), numbers) if unknown.any() else numbers).tolist())


def _scope(query: Query, model: Model) -> _Scope:
    members = np.array(query.members(model.quantities))
    if model.quantities == model.sensors:
        sensors = np.isin(np.arange(len(model.sensors)), members)
    else:
        sensors = model.sensors_behind(members)
    names = _names_at(model.quantities, members)
    return _Scope(str(query), members, names, sensors, query.unit(model))
