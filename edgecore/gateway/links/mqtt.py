"""Sensors behind an MQTT broker: polls, their replies, and pushes."""

import asyncio
import math
import secrets
from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import dataclass, field

from edgecore.gateway.links.connection import Message, MqttConnection
from edgecore.gateway.links.events import Clock, Dropped, DropReason, Event, Loss, Reading, Report
from edgecore.gateway.links.freshness import Freshness
from edgecore.gateway.links.payloads import (
    MISSING,
    Path,
    as_number,
    find,
    find_value,
    parse,
    split_path,
)
from edgecore.gateway.links.presets import route_to
from edgecore.gateway.links.settings import MqttAddress

SHORTEST_TIMEOUT, LONGEST_TIMEOUT = 0.5, 5.0  # seconds; between them the default is one slot
REMEMBERED_POLLS = 16
LONGEST_QUIET = 16  # quiet times, for a device whose replies keep coming late
TIMELY_REPLIES_TO_FORGET = 8
EXCERPT_BYTES = 200
ID_LIMIT = 2**24  # exact even in firmware that keeps JSON numbers as float32


class MqttLink:
    def __init__(
        self,
        name: str,
        address: MqttAddress,
        connection: MqttConnection,
        report: Report,
        clock: Clock,
        slot: float,
    ) -> None:
        self.name = name
        self.address = address
        self.route = route_to(address)
        self.timeout = address.timeout_or(min(max(slot, SHORTEST_TIMEOUT), LONGEST_TIMEOUT))
        self.freshness = Freshness(split_path(address.stamp), self.route.cached, self.timeout)
        self.exchange: _Exchange | None = None
        self._connection = connection
        self._report = report
        self._clock = clock
        if self.route.topic and self.route.topic != self.route.reply:
            connection.subscribe(self.route.topic, self._receive_push, address.qos)

    @property
    def pollable(self) -> bool:
        return self.exchange is not None

    @property
    def ready(self) -> bool:
        return self.exchange is not None and self.exchange.idle and self.problem is None

    @property
    def problem(self) -> str | None:
        if not self._connection.connected:
            return self._connection.problem or "not connected"
        topic = self.route.reply or self.route.topic or ""
        if self._connection.refused(topic):
            return f"the broker refused a subscription to {topic}: check its ACL"
        return None

    def poll(self) -> None:
        if self.exchange is None:
            raise RuntimeError(f"sensor {self.name!r} only pushes, and cannot be polled")
        self.exchange.ask(self)

    def value_in(self, document: object, path: Path) -> float | None:
        number = as_number(find_value(document, path))
        return None if number is None else self.address.in_units(number)

    def discard(self, document: object, path: Path, reason: DropReason) -> None:
        if (value := self.value_in(document, path)) is not None:
            self.freshness.remember(value, document)
        self._report(Dropped(self.name, reason))

    def take_unasked(self, document: object, path: Path) -> None:
        if find_value(document, path) is MISSING:
            return  # a report about something else
        value, now = self.value_in(document, path), self._clock()
        if value is None:
            self._report(Dropped(self.name, DropReason.UNREADABLE))
        elif verdict := self.freshness.judge(value, document, now, asked=False):
            self._report(Dropped(self.name, verdict))
        else:
            self._report(Reading(self.name, value, now, polled=False))

    def _receive_push(self, message: Message) -> None:
        if message.retained:
            self.discard(parse(message.payload), self.route.topic_path, DropReason.RETAINED)
        else:
            self.take_unasked(parse(message.payload), self.route.topic_path)


@dataclass
class _Poll:
    id: str
    asked_at: float
    timer: asyncio.TimerHandle
    waiting: list[MqttLink] = field(default_factory=list)


class _Exchange:
    """One request and its reply, shared by all the sensors that the reply carries.

    A reply that repeats the poll's id, in its JSON or as correlation data, is matched by it.
    Any other is matched by time alone, so a timeout is followed by a quiet time, in which
    the late reply can arrive and be dropped. Each late reply doubles the next quiet time.
    """

    def __init__(
        self, links: list[MqttLink], connection: MqttConnection, report: Report, clock: Clock
    ) -> None:
        self._links = links
        self._connection = connection
        self._report = report
        self._clock = clock
        self._route = links[0].route
        self._qos = max(link.address.qos for link in links)
        self._timeout = max(link.timeout for link in links)
        self._quiet_time = max(link.address.quiet_time_or(link.timeout) for link in links)
        self._shared_with_pushes = self._route.topic == self._route.reply
        self._next_id = secrets.randbelow(ID_LIMIT)
        self._echoes_ids = bool(self._route.id_path)
        self._poll: _Poll | None = None
        self._past: OrderedDict[str, DropReason] = OrderedDict()  # what a reply to each would be
        self._reply_owed = False
        self._quiet_until = -math.inf
        self._slowness = 1
        self._timely_replies = 0
        self._last_reply: bytes | None = None
        for link in links:
            link.exchange = self
        connection.subscribe(self._route.reply or "", self._receive, self._qos)

    @property
    def idle(self) -> bool:
        return self._poll is None and not self._keeping_quiet

    @property
    def _keeping_quiet(self) -> bool:
        return self._reply_owed and asyncio.get_running_loop().time() < self._quiet_until

    def ask(self, link: MqttLink) -> None:
        if self._poll is None:
            self._poll = self._send()
        self._poll.waiting.append(link)

    def close(self) -> None:
        if self._poll:
            self._poll.timer.cancel()
            self._poll = None

    def _send(self) -> _Poll:
        self._next_id = self._next_id % ID_LIMIT + 1
        poll_id, asked_at = str(self._next_id), self._clock()
        sent = self._connection.publish(
            self._route.request or "",
            self._route.payload.replace("{id}", poll_id),
            qos=self._qos,
            response_topic=self._route.reply,
            correlation=poll_id.encode(),
        )
        loop = asyncio.get_running_loop()
        timer = loop.call_later(self._timeout if sent else 0, self._give_up, sent)
        return _Poll(poll_id, asked_at, timer)

    def _finish(self, poll: _Poll, later_replies_are: DropReason) -> None:
        self.close()
        self._past[poll.id] = later_replies_are
        if len(self._past) > REMEMBERED_POLLS:
            self._past.popitem(last=False)

    def _give_up(self, sent: bool) -> None:
        assert self._poll is not None
        poll = self._poll
        self._finish(poll, DropReason.LATE)
        self._reply_owed = sent and not self._echoes_ids
        self._quiet_until = asyncio.get_running_loop().time() + self._quiet_time * self._slowness
        reason = f"no reply on {self._route.reply} within {self._timeout:.3g}s"
        if not sent:
            reason = self._connection.problem or "the broker is not keeping up"
        for link in poll.waiting:
            self._report(Loss(link.name, poll.asked_at, reason))

    def _receive(self, message: Message) -> None:
        document = parse(message.payload)
        reply_id = self._id_of(message, document)
        poll = self._poll
        if message.retained:
            self._discard(document, DropReason.RETAINED)
        elif reply_id is not None and reply_id in self._past:
            self._echoes_ids, self._reply_owed = True, False
            self._discard(document, self._past[reply_id])
        elif poll and reply_id == poll.id:
            self._echoes_ids = True
            self._answer(poll, message, document)
        elif reply_id is not None or (self._route.id_path and not self._shared_with_pushes):
            return  # the reply to someone else's request
        elif poll and not self._route.id_path:
            self._answer(poll, message, document)
        else:
            self._take_unasked(message, document)

    def _id_of(self, message: Message, document: object) -> str | None:
        if not self._route.id_path:
            return message.correlation.decode(errors="replace") if message.correlation else None
        found = find(document, self._route.id_path)
        return str(found) if isinstance(found, int | str) else None

    def _take_unasked(self, message: Message, document: object) -> None:
        if self._keeping_quiet or (self._reply_owed and not self._shared_with_pushes):
            self._reply_owed, self._last_reply = False, message.payload
            self._slowness, self._timely_replies = min(2 * self._slowness, LONGEST_QUIET), 0
            self._discard(document, DropReason.LATE)
        elif message.payload == self._last_reply and not self._shared_with_pushes:
            self._discard(document, DropReason.DUPLICATE)
        else:
            for link in self._links:
                link.take_unasked(document, link.route.reply_path)

    def _discard(self, document: object, reason: DropReason) -> None:
        for link in self._links:
            link.discard(document, link.route.reply_path, reason)

    def _answer(self, poll: _Poll, message: Message, document: object) -> None:
        events = {link: self._read(link, poll, message, document) for link in self._links}
        if self._shared_with_pushes and all(
            isinstance(events[link], Dropped | None) for link in poll.waiting
        ):
            # A report about another attribute: the reply is yet to come.
            poll_is_over = False
        else:
            self._finish(poll, DropReason.DUPLICATE)
            self._reply_owed, self._last_reply, poll_is_over = False, message.payload, True
            self._timely_replies += 1
            if self._timely_replies == TIMELY_REPLIES_TO_FORGET:
                self._slowness = 1
        for link, event in events.items():
            if event:
                self._report(event)
            if poll_is_over and link in poll.waiting and isinstance(event, Dropped | None):
                reason = f"no new value in the reply on {self._route.reply}"
                self._report(Loss(link.name, poll.asked_at, reason))

    def _read(
        self, link: MqttLink, poll: _Poll, message: Message, document: object
    ) -> Event | None:
        path, polled = link.route.reply_path, link in poll.waiting
        if (value := link.value_in(document, path)) is not None:
            if verdict := link.freshness.judge(value, document, self._clock(), asked=True):
                return Dropped(link.name, verdict)
            return Reading(link.name, value, poll.asked_at, polled)
        if not polled or (self._shared_with_pushes and find_value(document, path) is MISSING):
            return None
        place = f"at {'.'.join(path)}" if path else "(set `value` for JSON)"
        excerpt = message.payload[:EXCERPT_BYTES].decode(errors="replace")
        return Loss(link.name, poll.asked_at, f"no number {place} in the reply {excerpt!r}")


class MqttLinks:
    """Every MQTT sensor of a site."""

    def __init__(
        self,
        addresses: Mapping[str, MqttAddress],
        connection: MqttConnection,
        report: Report,
        clock: Clock,
        slot: float,
    ) -> None:
        self.links = {
            name: MqttLink(name, address, connection, report, clock, slot)
            for name, address in addresses.items()
        }
        sharing: dict[object, list[MqttLink]] = {}
        for link in self.links.values():
            if (route := link.route).request:
                sharing.setdefault((route.request, route.payload, route.reply), []).append(link)
        self._exchanges = [_Exchange(each, connection, report, clock) for each in sharing.values()]

    async def run(self) -> None:
        try:
            await asyncio.Event().wait()
        finally:
            for exchange in self._exchanges:
                exchange.close()
