"""Queries, replies and scheduled answers over MQTT."""

import asyncio
import time
from collections import deque
from collections.abc import Coroutine, Iterable
from dataclasses import dataclass
from functools import partial

import msgspec

from edgecore.gateway.serving.dispatcher import MAX_WAITING, QueryDispatcher
from edgecore.gateway.serving.limits import Rate, RefusalBody, RefusedError
from edgecore.gateway.serving.topics import MAX_TOPIC_LENGTH, OFFLINE, ONLINE, Topics
from edgecore.gateway.view import LiveAnswer, SlotReport
from edgecore.links.mqtt.connection import Message, MqttConnection

REFUSALS_PER_SECOND = 20  # beyond it they are only counted, so that a flood is not doubled
MOST_HELD_ASKS = 64  # beyond it the oldest is answered, though a slot is due


class MqttRequest(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A query's JSON form. It is flat, so the decoder stops at the first nested value."""

    query: str = ""
    reply_to: str | None = None  # MQTT 3.1.1's stand-in for the response topic
    id: str | int | None = None  # and for the correlation data


@dataclass
class _ReturnAddress:
    topic: str
    correlation: bytes | None = None
    id: str | int | None = None


class MqttService:
    def __init__(
        self,
        dispatcher: QueryDispatcher,
        connection: MqttConnection,
        topics: Topics,
        published: Iterable[str],
    ) -> None:
        self._dispatcher = dispatcher
        self._connection = connection
        self._topics = topics
        self._schedule = {client: topics.answers(client) for client in published}
        self._rate = Rate(dispatcher.limits.requests_per_second)
        self._refusal_rate = Rate(REFUSALS_PER_SECOND)
        self._tasks: set[asyncio.Task[None]] = set()
        self._held_asks: deque[tuple[str, _ReturnAddress]] = deque()  # behind a slot that is due
        self._awaiting_points: list[_ReturnAddress] = []
        self._open = False
        self._own_onlines = 0  # published, and yet to come back
        self._has_twin = False

    def open(self) -> None:
        self._open = True
        self._connection.set_will(self._topics.status, OFFLINE)
        self._connection.subscribe(self._topics.any_ask, self._receive)
        self._connection.subscribe(self._topics.query, self._receive)
        self._connection.subscribe(self._topics.ask_points, self._receive)
        self._connection.subscribe(self._topics.status, self._receive_status)
        self._connection.on_connect(self._announce)
        self._connection.watch(self._report_access)

    def close(self) -> None:
        self._open = False
        for task in self._tasks:
            task.cancel()
        self._publish_status()  # the broker discards the will when we leave in good order

    def slot_finished(self, report: SlotReport) -> None:
        for client in report.due:
            if topic := self._schedule.get(client):
                answer = self._dispatcher.gateway.answer(client)
                self._connection.publish(topic, msgspec.json.encode(answer))

    async def keep_publishing_points(self, period: float) -> None:
        """Until cancelled."""
        due = time.monotonic()
        while True:
            due = max(due + period, time.monotonic())
            await asyncio.sleep(due - time.monotonic())
            self._publish_points(self._topics.points, await self._dispatcher.points_as_json())

    def _publish_points(self, topic: str, payload: bytes, correlation: bytes | None = None) -> None:
        is_sent = self._connection.publish(topic, payload, correlation=correlation)
        is_refused = not (is_sent or self._connection.problem)
        warning = "the broker does not take the list of points: raise its largest packet size"
        self._dispatcher.gateway.warn("points", warning if is_refused else None)

    def _announce(self) -> None:
        self._own_onlines = 0
        self._publish_status()

    def _publish_status(self) -> None:
        status = ONLINE if self._open else OFFLINE
        self._own_onlines += self._connection.publish(
            self._topics.status, status, qos=1, retain=True
        )

    def _receive_status(self, message: Message) -> None:
        if message.retained or not self._open:
            return
        if message.payload == OFFLINE.encode():
            # The will of this gateway's last run, which a power cut ended, or a twin's goodbye.
            self._set_twin(False)
        elif message.payload == ONLINE.encode() and self._own_onlines:
            self._own_onlines -= 1
        elif message.payload == ONLINE.encode() and not self._has_twin:
            self._set_twin(True)

    def _set_twin(self, has_twin: bool) -> None:
        self._has_twin = has_twin
        warning = (
            f"another gateway serves under {self._topics.prefix!r} on this broker: "
            "give each its own `prefix` in [serving]"
        )
        self._dispatcher.gateway.warn("prefix", warning if has_twin else None)
        self._publish_status()  # from which a twin learns of us too

    def _report_access(self) -> None:
        self._dispatcher.gateway.warn("broker access", self._connection.access_problem)

    def _receive(self, message: Message) -> None:
        if message.retained or not self._open:
            return  # whoever left it with the broker is no longer waiting
        address = _ReturnAddress(self._topics.replies)
        try:
            request = self._read(message, address)
            self._rate.spend("requests_per_second")
            if message.topic == self._topics.query:
                self._start(self._answer_one_off(request.query, address))
            elif message.topic == self._topics.ask_points:
                self._ask_for_points(address)
            else:
                self._ask(self._topics.asking_client(message.topic), address)
        except RefusedError as refusal:
            self._refuse(address, refusal.problem)

    def _read(self, message: Message, address: _ReturnAddress) -> MqttRequest:
        """Fills in `address` as it goes, so that a refusal gets as near to the asker as it can."""
        self._dispatcher.check_size("correlation data", len(message.correlation or b""))
        address.correlation = message.correlation
        self._redirect(address, message.response_topic)
        self._dispatcher.check_size("payload", len(message.payload))
        request = _decode(message.payload)
        address.id = request.id
        if message.response_topic is None:
            self._redirect(address, request.reply_to)
        return request

    def _redirect(self, address: _ReturnAddress, topic: str | None) -> None:
        if topic is None:
            return
        if not self._topics.may_reply_to(topic):
            raise RefusedError(
                "forbidden",
                f"replies go only under {self._topics.replies}/: choose a topic there, "
                f"without wildcards and of at most {MAX_TOPIC_LENGTH} characters",
            )
        address.topic = topic

    def _start(self, job: Coroutine[None, None, None]) -> None:
        task = asyncio.create_task(job)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def _ask(self, client: str, address: _ReturnAddress) -> None:
        if not self._held_asks:
            if not self._dispatcher.turns.slot_is_due:
                self._answer_client(client, address)
                return
            self._start(self._answer_held_asks())
        if len(self._held_asks) >= MOST_HELD_ASKS:
            self._answer_client(*self._held_asks.popleft())
        self._held_asks.append((client, address))

    async def _answer_held_asks(self) -> None:
        while self._held_asks:
            await self._dispatcher.turns.let_slot_open()
            self._answer_client(*self._held_asks.popleft())

    def _answer_client(self, client: str, address: _ReturnAddress) -> None:
        try:
            self._answer(address, self._dispatcher.ask(client))
        except RefusedError as refusal:
            self._refuse(address, refusal.problem)

    def _ask_for_points(self, address: _ReturnAddress) -> None:
        """Those who ask at about the same time share one list."""
        if len(self._awaiting_points) >= MAX_WAITING:
            raise RefusedError("busy", f"{MAX_WAITING} are waiting for it: try again shortly")
        self._awaiting_points.append(address)
        if len(self._awaiting_points) == 1:
            self._start(self._answer_with_points())

    async def _answer_with_points(self) -> None:
        while count := len(self._awaiting_points):
            points = msgspec.Raw(await self._dispatcher.points_as_json())
            for address in self._awaiting_points[:count]:
                await self._dispatcher.turns.take(
                    "JSON", partial(self._send_points, address, points)
                )
            del self._awaiting_points[:count]

    def _send_points(self, address: _ReturnAddress, points: msgspec.Raw) -> None:
        self._dispatcher.requests["mqtt", "ok"] += 1
        body = points if address.id is None else {"id": address.id, "points": points}
        self._publish_points(address.topic, msgspec.json.encode(body), address.correlation)

    async def _answer_one_off(self, query: str, address: _ReturnAddress) -> None:
        try:
            self._answer(address, await self._dispatcher.one_off(query))
        except RefusedError as refusal:
            self._refuse(address, refusal.problem)

    def _answer(self, address: _ReturnAddress, answer: LiveAnswer) -> None:
        self._dispatcher.requests["mqtt", "ok"] += 1
        self._reply(address, answer)

    def _refuse(self, address: _ReturnAddress, problem: RefusalBody) -> None:
        self._dispatcher.requests["mqtt", problem.error] += 1
        if self._refusal_rate.allows():
            self._reply(address, problem)

    def _reply(self, address: _ReturnAddress, content: LiveAnswer | RefusalBody) -> None:
        body = content if address.id is None else {"id": address.id} | msgspec.to_builtins(content)
        self._connection.publish(
            address.topic, msgspec.json.encode(body), correlation=address.correlation
        )


def _decode(payload: bytes) -> MqttRequest:
    try:
        text = payload.decode().strip()
        return (
            msgspec.json.decode(text, type=MqttRequest)
            if text[:1] in ("{", "[")
            else MqttRequest(text)
        )
    except (UnicodeError, msgspec.DecodeError) as error:
        raise RefusedError(
            "bad_request",
            f"send UTF-8 text, or one JSON object with query, reply_to and id, unnested: {error}",
        ) from None
