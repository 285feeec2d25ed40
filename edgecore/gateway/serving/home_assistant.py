"""Home Assistant's MQTT discovery: one sensor entity for each answer, or each point."""

import asyncio
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version

import msgspec

from edgecore.gateway.serving.dispatcher import QueryDispatcher
from edgecore.gateway.serving.entity_classes import classes_by_quantity, classes_of_point, is_total
from edgecore.gateway.serving.guesses import without_guesses
from edgecore.gateway.serving.topics import Topics, identifier
from edgecore.gateway.view import Listing, LiveAnswer, LivePoint, SlotReport
from edgecore.links.mqtt.connection import Message, MqttConnection
from edgecore.site.serving import ClientServing, ServingSettings

UPDATE_SECONDS = 10.0  # the shortest gap, since Home Assistant writes every update to disk
UNKNOWN_SECONDS = 1.0  # between looks at an answer that is still unknown
POINTS_AT_A_TIME = 10
_NO_STATE = {"value": None, "low": None, "high": None, "stale": True}


@dataclass(frozen=True)
class _Entity:
    id: str
    name: str
    state: Mapping[str, object]
    quantity: str | None = None  # for a part of `state`


class HomeAssistant:
    """Announcements and states are retained, so Home Assistant finds them whenever it starts."""

    def __init__(
        self,
        dispatcher: QueryDispatcher,
        connection: MqttConnection,
        topics: Topics,
        settings: ServingSettings,
        clients: Mapping[str, ClientServing],
    ) -> None:
        self._dispatcher = dispatcher
        self._connection = connection
        self._topics = topics
        self._clients = clients
        self._node = identifier(topics.prefix)
        discovery_prefix, gateway = settings.discovery_prefix, dispatcher.gateway
        self._birth_topic = f"{discovery_prefix}/status"
        self._root = f"{discovery_prefix}/sensor/{self._node}"
        self._alerts_root = f"{discovery_prefix}/binary_sensor/{self._node}"
        shown = gateway.status(Listing()).clients if settings.home_assistant else []
        self._alerts = {
            identifier(name): name
            for name, each in clients.items()
            if each.alert and settings.home_assistant
        }
        self._version = version("edgecore")
        self._declared = {client.name: client.declared for client in shown}
        self._ours = {
            entity.id
            for client in self._declared
            for entity in _entities(client, gateway.answer(client))
        }
        self._shows_points = settings.home_assistant_points
        if self._shows_points:
            self._ours |= {_point_id(label.name) for label in gateway.points().labels}
        self._points_due: float | None = None  # None until the first slot has finished
        self._points_pending = False
        self._started_at = time.monotonic()
        self._point_states: dict[str, Mapping[str, object]] = {}  # as last sent
        self._announced: dict[str, Mapping[str, str]] = {}  # the classes of each entity
        self._shown: dict[str, set[str]] = {}  # each client's entities at its last update
        self._site = dispatcher.gateway.site
        self._checked: set[str] = set()  # the entities whose classes are those of this site
        self._next_update: dict[str, float] = {}  # empty until the first slot has finished
        self._resting_until: dict[str, float] = {}  # for the known entities beside unknown ones
        self._unknown: set[str] = set()  # the entities whose last state said so
        self._pending: set[str] = set()
        self._wake = asyncio.Event()

    async def run(self) -> None:
        """Announces and updates the entities, until cancelled."""
        self._connection.subscribe(f"{self._root}/+/config", self._remove_if_gone)
        self._connection.subscribe(f"{self._alerts_root}/+/config", self._remove_alert_if_gone)
        self._connection.subscribe(self._birth_topic, self._greet)
        self._connection.on_connect(self._start_over)
        while True:
            await self._wake.wait()
            self._wake.clear()
            clients, self._pending = self._pending, set()
            for client in sorted(clients):
                await self._update(client)
            if self._points_pending:
                self._points_pending = False
                await self._update_points()

    def slot_finished(self, report: SlotReport) -> None:
        now = time.monotonic()
        for client, declared in self._declared.items():
            timely = client in report.due or not declared
            if client not in self._next_update or (timely and now >= self._next_update[client]):
                self._next_update[client] = now + UPDATE_SECONDS
                self._pending.add(client)
                self._wake.set()
        if self._shows_points and now >= (self._points_due or now):
            self._points_due, self._points_pending = now + UPDATE_SECONDS, True
            self._wake.set()

    def _start_over(self) -> None:
        """A broker that has restarted may have forgotten everything."""
        self._announced.clear()
        self._checked.clear()
        self._unknown.clear()
        self._resting_until.clear()
        self._pending.update(self._declared)
        self._point_states.clear()
        self._points_pending = self._shows_points
        self._wake.set()
        for entity_id, client in self._alerts.items():
            announcement = self._common(f"{client} alert", f"alert.{entity_id}") | {
                "state_topic": self._topics.alerts(client),
                "value_template": "{{ value_json.state }}",
                "payload_on": "on",
                "payload_off": "off",
                "device_class": "problem",
            }
            self._retain(
                f"{self._alerts_root}/{entity_id}/config", msgspec.json.encode(announcement)
            )

    def _remove_alert_if_gone(self, message: Message) -> None:
        if message.retained and message.topic.split("/")[-2] not in self._alerts:
            self._retain(message.topic, b"")

    def _greet(self, message: Message) -> None:
        """On a broker that retains nothing, this is how a restarted Home Assistant finds us."""
        if message.payload == b"online" and not message.retained:
            self._start_over()

    def _remove_if_gone(self, message: Message) -> None:
        """Withdraws what an earlier run announced for a client that the site no longer has."""
        entity_id = message.topic.split("/")[-2]
        if message.retained and entity_id not in self._ours:
            for topic in (message.topic, self._topics.entity(entity_id)):
                self._retain(topic, b"")

    async def _update(self, client: str) -> None:
        has_state = client in self._next_update
        answer = await self._complete_answer(client)
        values = answer.value if isinstance(answer.value, list) else [answer.value]
        is_early = time.monotonic() < self._resting_until.get(client, 0.0)
        if has_state and None in values:
            if not is_early:
                self._resting_until[client] = time.monotonic() + UPDATE_SECONDS
            self._next_update[client] = time.monotonic() + UNKNOWN_SECONDS
        entities = {entity.id: entity for entity in _entities(client, answer)}
        await self._announce_changes(client, answer, entities)
        states = {entity.id: entity.state for entity in entities.values()}
        states |= await self._readings_of_totals(entities.values())
        states |= dict.fromkeys(self._shown.get(client, set()) - entities.keys(), _NO_STATE)
        self._shown[client] = set(entities)
        for entity_id, state in states.items() if has_state else ():
            is_unknown = state["value"] is None
            if not (is_unknown if entity_id in self._unknown else is_early):
                (self._unknown.add if is_unknown else self._unknown.discard)(entity_id)
                topic, payload = self._topics.entity(entity_id), msgspec.json.encode(state)
                await self._dispatcher.turns.take("entity", partial(self._retain, topic, payload))

    async def _readings_of_totals(
        self, entities: Iterable[_Entity]
    ) -> dict[str, Mapping[str, object]]:
        """Home Assistant takes each fall of a total for a reset, so it must get no estimate."""
        totals = [e for e in entities if e.quantity and is_total(self._announced.get(e.id, {}))]
        points = {each.name: each for each in await self._dispatcher.points()} if totals else {}
        return {
            each.id: {**each.state, "value": points[each.quantity].reading}
            for each in totals
            if each.quantity in points
        }

    async def _update_points(self) -> None:
        has_state = self._points_due is not None
        points, take = await self._dispatcher.points(), self._dispatcher.turns.take
        labels = (await self._dispatcher.point_table()).labels
        natures = {label.name: label.nature for label in labels}
        gone = set(self._point_states)
        for first in range(0, len(points), POINTS_AT_A_TIME):
            piece = points[first : first + POINTS_AT_A_TIME]
            gone.difference_update(
                await take("entities", partial(self._show_points, piece, natures, has_state))
            )
        for entity_id in gone:
            await take("entity", partial(self._send_point_state, entity_id, _NO_STATE))

    def _show_points(
        self, points: Iterable[LivePoint], natures: Mapping[str, str | None], has_state: bool
    ) -> list[str]:
        """Returns their entities' ids."""
        shown = []
        for point in points:
            classes = classes_of_point(point, natures.get(point.name))
            entity = _Entity(_point_id(point.name), point.name, _state_of(point, classes))
            if self._announced.get(entity.id) != classes:
                self._announce(entity, classes)
            if has_state and self._points_due is not None:
                self._send_point_state(entity.id, entity.state)
                if point.stale and point.reading is None and self._may_be_read_soon:
                    self._points_due = min(self._points_due, time.monotonic() + UNKNOWN_SECONDS)
            shown.append(entity.id)
        return shown

    @property
    def _may_be_read_soon(self) -> bool:
        return time.monotonic() < self._started_at + UPDATE_SECONDS

    def _send_point_state(self, entity_id: str, state: Mapping[str, object]) -> None:
        if state != self._point_states.get(entity_id) and self._retain(
            self._topics.entity(entity_id), msgspec.json.encode(state)
        ):
            self._point_states[entity_id] = state

    async def _complete_answer(self, client: str) -> LiveAnswer:
        answer = await self._dispatcher.peek(client)
        if not answer.stale_sensors or answer.value is None:
            return answer
        sensors = (await self._dispatcher.status()).sensors
        return without_guesses(await self._dispatcher.peek(client), sensors)  # no older than those

    async def _announce_changes(
        self, client: str, answer: LiveAnswer, entities: Mapping[str, _Entity]
    ) -> None:
        """Announces new entities, and those whose unit or class a reload has changed."""
        if (site := self._dispatcher.gateway.site) is not self._site:
            self._site = site
            self._checked.clear()
        if unchecked := [each for each in entities.values() if each.id not in self._checked]:
            classes = await self._classes(client, answer)
            for entity in unchecked:
                self._checked.add(entity.id)
                if self._announced.get(entity.id) != (own := classes[entity.quantity]):
                    await self._dispatcher.turns.take(
                        "entity", partial(self._announce, entity, own)
                    )

    async def _classes(self, client: str, answer: LiveAnswer) -> dict[str | None, dict[str, str]]:
        sensors = (await self._dispatcher.status()).sensors
        return classes_by_quantity(answer, self._clients.get(client, ClientServing()), sensors)

    def _announce(self, entity: _Entity, classes: Mapping[str, str]) -> None:
        self._ours.add(entity.id)
        announcement = msgspec.json.encode(self._announcement(entity, classes))
        if self._retain(f"{self._root}/{entity.id}/config", announcement):
            self._announced[entity.id] = classes
        else:
            self._checked.discard(entity.id)

    def _retain(self, topic: str, payload: bytes) -> bool:
        return self._connection.publish(topic, payload, qos=1, retain=True)

    def _announcement(self, entity: _Entity, classes: Mapping[str, str]) -> dict[str, object]:
        return self._common(entity.name, entity.id) | {
            "state_topic": self._topics.entity(entity.id),
            "json_attributes_topic": self._topics.entity(entity.id),
            # Templates are code, so no name ever goes into one.
            "value_template": "{{ value_json.value }}",
            "suggested_display_precision": 2,
            **classes,
        }

    def _common(self, name: str, entity_id: str) -> dict[str, object]:
        return {
            "name": name,
            "unique_id": f"edgecore.{self._node}.{entity_id}",
            "availability_topic": self._topics.status,
            "device": {
                "identifiers": [f"edgecore.{self._node}"],
                "name": self._topics.prefix,
                "model": "edgecore gateway",
                "sw_version": self._version,
            },
            "origin": {"name": "edgecore", "sw_version": self._version},
        }


def _point_id(name: str) -> str:
    """A client's entity is named by one word or two, so three never clash with it."""
    return identifier("point", "", name)


def _state_of(point: LivePoint, classes: Mapping[str, str]) -> Mapping[str, object]:
    """A total is its last reading. A point that was never read is unknown, whatever the model."""
    value = point.reading if is_total(classes) else point.value
    if value is None or (point.stale and point.reading is None):
        return _NO_STATE
    attributes = ("low", "high", "stale", "measured", "read_at")
    return {"value": value} | {key: getattr(point, key) for key in attributes}


def _entities(client: str, answer: LiveAnswer) -> Iterator[_Entity]:
    """The answer's one entity, or for `state` one for each quantity.

    Home Assistant shows a null as unknown, and leaves it out of its statistics.
    """
    parts = {"value": answer.value, "low": answer.low, "high": answer.high}
    if answer.quantities is None:
        likeliest = {"likeliest": answer.likeliest} if answer.likeliest else {}
        yield _Entity(identifier(client), client, parts | {"stale": answer.stale} | likeliest)
        return
    lists = {key: numbers for key, numbers in parts.items() if isinstance(numbers, list)}
    stale = set(answer.stale_sensors)
    for index, quantity in enumerate(answer.quantities):
        state: dict[str, object] = {key: numbers[index] for key, numbers in lists.items()}
        state["stale"] = state["value"] is None or quantity in stale
        yield _Entity(identifier(client, quantity), f"{client} {quantity}", state, quantity)
