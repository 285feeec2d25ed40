"""Sends a request over MQTT, and tells its replies from late ones, repeats and pushes."""

import asyncio
import math
import secrets
from collections import OrderedDict, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

from edgecore.links.devices import Measurement
from edgecore.links.events import DropReason
from edgecore.links.link import Channel, Link, LinkContext
from edgecore.links.mqtt.connection import Message
from edgecore.links.mqtt.key_turns import KeyTurns
from edgecore.links.mqtt.presets import Route
from edgecore.links.mqtt.settings import MqttAddress
from edgecore.links.mqtt.topic_reader import TopicReader, matches
from edgecore.links.news import News
from edgecore.links.payloads import find, parse

REMEMBERED_POLLS = 16
ID_LIMIT = 2**24  # exact even in firmware that keeps JSON numbers as float32
UNANSWERED_POLLS = 2  # in a row; after so many, a message shows a device that keeps its own time
FIRST_WAIT, LONGEST_WAIT = 8, 3600.0  # quiet times and seconds, for such a device's next message

_Link = Link[MqttAddress]


@dataclass
class _Poll:
    """A request that is waiting for its replies."""

    id: str
    asked_at: float
    timer: asyncio.TimerHandle
    silent_topics: set[str]
    waiting: list[_Link] = field(default_factory=list)
    news: dict[_Link, list[News]] = field(default_factory=lambda: defaultdict(list))


class Exchange(Channel[_Link]):
    """One request and its reply on each of some topics, shared by the devices that they carry.

    A reply that repeats the poll's id, in its JSON or as correlation data, is matched by it.
    Any other is matched by time alone, so a timeout is followed by a quiet time, in which
    the late reply can arrive and be dropped. A device that speaks, but never in time, keeps its
    own time: its messages count as pushes, and it gets about one request for each of them.
    """

    def __init__(self, route: Route, context: LinkContext) -> None:
        super().__init__()
        assert context.mqtt is not None
        self._connection = context.mqtt
        self._clock = context.clock
        self._route = route
        self._readers: dict[str, dict[_Link, TopicReader]] = defaultdict(dict)
        self._timeouts: dict[_Link, float] = {}
        self._key_payloads: dict[_Link, Mapping[str, str]] = {}
        self._payloads: dict[str, str] = {}  # of all the links' keys
        self._turns = KeyTurns(self._clock)
        self._next_id = secrets.randbelow(ID_LIMIT)
        self.echoes_ids = bool(route.id_path)
        self._poll: _Poll | None = None
        self._past: OrderedDict[str, DropReason] = OrderedDict()  # what a reply to each would be
        self._owed_topics: set[str] = set()
        self._quiet: asyncio.TimerHandle | None = None
        self._last_reply: dict[str, bytes] = {}
        self._unanswered = 0
        self._wait: float | None = None  # in quiet times, while the device keeps its own time
        self._has_heard = False

    @property
    def busy(self) -> bool:
        return self._poll is not None or self._quiet is not None

    def add_readers(
        self,
        link: _Link,
        readers: Mapping[str, TopicReader],
        timeout: float,
        key_payloads: Mapping[str, str],
    ) -> None:
        self._timeouts[link], self._key_payloads[link] = timeout, key_payloads
        self._payloads |= key_payloads
        for topic, reader in readers.items():
            self._readers[topic][link] = reader
            self._connection.subscribe(topic, self._receive, link.address.qos)

    def leave(self, link: _Link) -> None:
        super().leave(link)
        del self._timeouts[link], self._key_payloads[link]
        for topic, readers in self._readers.items():
            del readers[link]
            if not self.links:
                self._connection.unsubscribe(topic, self._receive)
        if self._poll and not self.links:
            self._poll.timer.cancel()

    def ask(self, link: _Link) -> None:
        self._turns.add(self._key_payloads[link])
        if self._poll is None:
            self._next_id = self._next_id % ID_LIMIT + 1
            poll_id, asked_at = str(self._next_id), self._clock()
            self._turns.advance()
            self._poll = _Poll(poll_id, asked_at, self._send(poll_id), set(self._readers))
        self._poll.waiting.append(link)

    def _send(self, poll_id: str) -> asyncio.TimerHandle:
        """Publishes the request, or that for the key whose turn it is. Returns its timeout."""
        key = self._turns.current
        payload = self._route.payload if key is None else self._payloads[key]
        # Only above QoS 0 does a broker say that its ACL denies a topic, so that is tried once.
        asks_broker = self._unanswered == 1 and not self._has_heard and self._connection.version_5
        sent = self._connection.publish(
            self._route.request or "",
            payload.replace("{id}", poll_id),
            qos=max(int(asks_broker), *(link.address.qos for link in self.links)),
            response_topic=self._route.reply if len(self._readers) == 1 else None,
            correlation=poll_id.encode(),
        )
        timeout = max(self._timeouts.values()) if sent else 0
        return asyncio.get_running_loop().call_later(timeout, self._give_up, sent)

    def _ask_next_key(self, poll: _Poll, *, answered: bool) -> bool:
        if has_next := self._turns.advance(answered):
            poll.timer.cancel()
            poll.timer = self._send(poll.id)
        return has_next

    def _give_up(self, sent: bool) -> None:
        poll = self._poll
        assert poll is not None
        if not sent:
            reason = self._connection.problem or "the broker is not keeping up"
            self._finish(poll, DropReason.LATE, reason)
            return
        if self._ask_next_key(poll, answered=False):
            return
        self._unanswered = 0 if poll.news else self._unanswered + 1
        if not self.echoes_ids:
            self._keep_quiet(poll.silent_topics)
        topics, timeout = ", ".join(sorted(poll.silent_topics)), max(self._timeouts.values())
        reason = f"no reply on {topics} within {timeout:.3g}s{self._advice()}"
        is_denied = self._route.request in self._connection.denied_topics
        self._finish(poll, DropReason.LATE, reason, unanswered=not (poll.news or is_denied))

    def _advice(self) -> str:
        request = self._route.request or ""
        if request in self._connection.denied_topics:
            return f": the broker's ACL denies publishing to {request}"
        if self._wait is not None:
            return ": it sends in its own time: set `push_only = true`, or a longer `timeout`"
        if self._has_heard:
            return ""
        if self._route.silence_hint:
            return f": nothing has come there yet; {self._route.silence_hint}"
        return (
            f": nothing has come there yet. Check the topics, and that the broker's ACL allows "
            f"them and {request}. For a device that sleeps, set `push_only = true`"
        )

    def _keep_quiet(self, silent_topics: set[str]) -> None:
        seconds = max(link.address.quiet_time_or(self._timeouts[link]) for link in self.links)
        if self._wait is None:
            self._owed_topics = {each for each in silent_topics if not self._carries_pushes(each)}
        else:
            seconds = max(min(self._wait * seconds, LONGEST_WAIT), seconds)
            self._wait = min(2 * self._wait, 2**32)
        self._end_quiet()
        if self._owed_topics or self._wait is not None:
            self._quiet = asyncio.get_running_loop().call_later(seconds, self._end_quiet)

    def _end_quiet(self) -> None:
        if self._quiet:
            self._quiet.cancel()
            self._quiet = None
            self.report_states()

    def _finish(
        self, poll: _Poll, later_replies_are: DropReason, reason: str, unanswered: bool = False
    ) -> None:
        """Reports what came. `reason` is for what did not."""
        poll.timer.cancel()
        self._poll = None
        self._turns.end_poll()
        self._past[poll.id] = later_replies_are
        if len(self._past) > REMEMBERED_POLLS:
            self._past.popitem(last=False)
        for link in tuple(self.links):
            self._report(link, poll, reason, unanswered)
        self.report_states()

    def _report(self, link: _Link, poll: _Poll, reason: str, unanswered: bool) -> None:
        polled, news = link in poll.waiting, poll.news.get(link, [])
        measured = {sensor: each for part in news for sensor, each in part.measurements.items()}
        repeats_for = min((part.repeats_for for part in news), default=0.0)
        if measured:
            # A key that got no reply may be one that the device only reports by itself.
            is_owed = polled and not self._key_payloads[link]
            for topic in poll.silent_topics if is_owed else ():
                for each in self._readers[topic][link].paths:
                    measured[each.sensor] = Measurement(math.nan, reason)
            stamps = (part.stamped_at for part in news if part.stamped_at is not None)
            link.report_reading(measured, min([poll.asked_at, *stamps]), polled)
        elif polled and repeats_for:
            link.rest(repeats_for)
            link.report_reading({}, poll.asked_at, polled)
        elif polled:
            link.report_loss(poll.asked_at, reason, unanswered)

    def _receive(self, message: Message) -> None:
        if not matches(message, self._route.match):
            return
        topic, reply_id, poll = message.topic, self._id_of(message), self._poll
        awaited = poll is not None and topic in poll.silent_topics
        self._has_heard |= not message.retained
        if message.retained:
            self._discard(message, DropReason.RETAINED)
        elif reply_id is not None and reply_id in self._past:
            self.echoes_ids, self._owed_topics = True, set()
            self._end_quiet()
            self._discard(message, self._past[reply_id])
        elif poll and awaited and reply_id == poll.id:
            self.echoes_ids = True
            self._answer(poll, message)
        elif reply_id is not None or (self._route.id_path and not self._carries_pushes(topic)):
            return  # the reply to someone else's request
        elif poll and awaited and not self._route.id_path:
            self._answer(poll, message)
        else:
            self._take_unasked(message)

    def _id_of(self, message: Message) -> str | None:
        if not self._route.id_path:
            return message.correlation.decode(errors="replace") if message.correlation else None
        found = find(parse(message.payload), self._route.id_path)
        return str(found) if isinstance(found, int | str) else None

    def _carries_pushes(self, topic: str) -> bool:
        return any(reader.carries_pushes for reader in self._readers[topic].values())

    def _take_unasked(self, message: Message) -> None:
        topic = message.topic
        if self._unanswered >= UNANSWERED_POLLS and not self.echoes_ids:
            self._wait, self._owed_topics = FIRST_WAIT, set()
        is_late = topic in self._owed_topics
        self._owed_topics.discard(topic)
        if not self._owed_topics:
            self._end_quiet()
        only_replies = self._wait is None and not self._carries_pushes(topic)
        if is_late:
            self._last_reply[topic] = message.payload
            self._discard(message, DropReason.LATE)
        elif only_replies and message.payload == self._last_reply.get(topic):
            self._discard(message, DropReason.DUPLICATE)
        else:
            for reader in tuple(self._readers[topic].values()):
                reader.take_unasked(message)

    def _discard(self, message: Message, reason: DropReason) -> None:
        for reader in self._readers[message.topic].values():
            reader.discard(message, reason)

    def _answer(self, poll: _Poll, message: Message) -> None:
        readers, key = self._readers[message.topic], self._turns.current
        news = {
            link: reader.measure(message, asked=True, owed=link in poll.waiting, key=key)
            for link, reader in readers.items()
        }
        answered = any(
            readers[link].answers(news[link], key) for link in poll.waiting if link in news
        )
        if self._carries_pushes(message.topic) and not answered:
            # A report about another attribute: the reply is yet to come.
            for link, each in news.items():
                readers[link].report_unasked(each)
            return
        for link, each in news.items():
            poll.news[link].append(each)
        self._last_reply[message.topic] = message.payload
        if self._ask_next_key(poll, answered=True):
            return
        poll.silent_topics.remove(message.topic)
        if not poll.silent_topics:
            self._owed_topics, self._unanswered, self._wait = set(), 0, None
            reason = f"no new value in the reply on {message.topic}"
            self._finish(poll, DropReason.DUPLICATE, reason)
