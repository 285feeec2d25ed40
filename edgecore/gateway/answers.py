"""Answers as clients get them: with their slot, their staleness and the likeliest sensor."""

import numpy as np

from edgecore import Model, Query
from edgecore.errors import unknown_name
from edgecore.gateway.sensors import Sensors
from edgecore.gateway.tracker import Tracker
from edgecore.gateway.view import LiveAnswer, Numbers


class Answers:
    """The answers from one published state of `tracker`. Each client's is computed once."""

    def __init__(self, tracker: Tracker, sensors: Sensors) -> None:
        self._tracker = tracker
        self._sensors = sensors
        self._publication = tracker.publications
        self._state: LiveAnswer | None = None
        self._by_client: dict[str, LiveAnswer] = {}

    def are_from(self, tracker: Tracker) -> bool:
        return tracker is self._tracker and tracker.publications == self._publication

    def state(self) -> LiveAnswer:
        self._state = self._state or self.for_query(Query("state"))
        return self._state

    def for_client(self, name: str) -> LiveAnswer:
        if name not in self._by_client:
            queries = {client.name: client.query for client in self._tracker.scenario.clients}
            if name not in queries:
                raise unknown_name("client", name, queries)
            self._by_client[name] = self.for_query(queries[name], name)
        return self._by_client[name]

    def for_query(self, query: Query, client: str | None = None) -> LiveAnswer:
        engine = self._tracker.answerer
        names = engine.model.quantities
        members = query.members(names)
        answer = engine.estimate(query)
        stale = [
            name
            for name in _sensors_behind(members, engine.model)
            if name in self._sensors and self._sensors.health(name, self._tracker.age(name)) != "ok"
        ]
        winner, chance = engine.likeliest(query) if query.kind in ("max", "min") else (None, None)
        return LiveAnswer(
            client=client,
            query=str(query),
            value=_plain(answer.value),
            low=_plain(answer.low),
            high=_plain(answer.high),
            mse=answer.mse,
            slot=engine.slot,
            time=self._tracker.published_time,
            stale=bool(stale),
            stale_sensors=stale,
            quantities=[names[member] for member in members] if query.kind == "state" else None,
            likeliest=None if winner is None else names[winner],
            likeliest_chance=chance,
        )


def _sensors_behind(members: list[int], model: Model) -> list[str]:
    if model.quantities == model.sensors:
        return [model.sensors[member] for member in members]
    states = model.readout[members].any(axis=0)
    return [model.sensors[n] for n in np.flatnonzero(model.observation[:, states].any(axis=1))]


def _plain(numbers: float | np.ndarray) -> Numbers:
    return numbers.tolist() if isinstance(numbers, np.ndarray) else numbers
