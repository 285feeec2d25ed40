"""The gateway's one connection to the broker, for sensors and clients alike.

paho does the network's work in a thread. Everything here that others call, and every handler,
runs on the event loop. Each attempt gets a new paho client, so that nothing queued before an
outage goes out after it.
"""

import asyncio
import contextlib
import logging
import re
import secrets
import socket
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from edgecore.common.durations import parse_duration
from edgecore.links.credentials import connection_failure
from edgecore.links.mqtt.outbox import BrokerLimits, Outbox
from edgecore.links.mqtt.settings import MQTT_PORTS, MqttSettings
from edgecore.links.retry import Retry
from edgecore.links.threads import in_daemon_thread

log = logging.getLogger(__name__)

MAX_PACKET_BYTES = 1 << 20  # an MQTT 5 broker is asked to withhold anything larger
MAX_BACKLOG = 32  # messages waiting for the event loop; beyond it the socket is left unread
GOODBYE_SECONDS = 1.0
VERSION_5_PATIENCE = 2.0  # seconds without an answer, before 3.1.1 is tried
NOTICE_SECONDS = 0.2  # in which changes of access are gathered, for the watchers
ECHO_SECONDS = 5.0  # for a retained message to come back through our own subscription
UNSUPPORTED_VERSION, NOT_AUTHORIZED, NO_RETAIN, NO_SUCH_QOS = 132, 135, 154, 155
BARE_LIMITS = BrokerLimits(retain=False, qos=0)
_IS_VERSION_5 = {"auto": (True, False), "5": (True,), "3.1.1": (False,)}  # in the order tried


@dataclass(frozen=True, slots=True)
class Message:
    topic: str
    payload: bytes
    retained: bool = False  # stored by the broker before we subscribed, so of unknown age
    response_topic: str | None = None
    correlation: bytes | None = None


Handler = Callable[[Message], None]
_Ending = asyncio.Future[str | None]


class _NotUnderstoodError(Exception):
    """The other end did not take our CONNECT packet for one."""


class MqttConnection:
    """A connection to a broker that is made again whenever it breaks.

    Use it with `async with`. Entering never waits for the broker; it connects when it can.
    Subscriptions are renewed after each reconnect. Paths in `settings` start from `folder`.
    """

    def __init__(self, settings: MqttSettings, folder: Path = Path()) -> None:
        self.settings = settings
        self._password = settings.read_password(folder)
        self._tls = settings.load_tls(folder)
        self._client_id = settings.client_id or f"edgecore{secrets.token_hex(6)}"
        self._versions = _IS_VERSION_5[settings.version]
        self._version_5 = self._versions[0]
        self._retry = Retry(settings.url, self._notify)
        self._watchers: dict[Callable[[], None], None] = {}
        self._notice: asyncio.TimerHandle | None = None
        self._handlers: dict[str, dict[Handler, None]] = {}  # each in order, and once
        self._wildcards: dict[str, str] = {}  # each with what its topics start with
        self._latest: dict[str, Message] = {}  # by topic, for those subscribed to by name
        self._qos: dict[str, int] = {}
        self._unconfirmed: dict[int | None, str] = {}
        self._refused: set[str] = set()
        self._hooks: list[Callable[[], None]] = []
        self._will: tuple[str, bytes | str, bool] | None = None
        self._outbox: Outbox | None = None  # set while the broker has accepted us
        self._limits = BrokerLimits()  # as far as they are known before the broker says
        self.denied_topics: set[str] = set()  # the broker said that we may not publish there
        self.unheard_topics: set[str] = set()  # it said nothing, but our message never came back
        self._echo_timers: dict[str, asyncio.TimerHandle] = {}
        self._settled = asyncio.Event()
        self._backlog = threading.Semaphore(MAX_BACKLOG)

    @property
    def _client(self) -> paho.Client | None:
        return self._outbox.client if self._outbox else None

    @property
    def connected(self) -> bool:
        return self._outbox is not None

    @property
    def problem(self) -> str | None:
        """Why there is no connection, or None while there is one."""
        return self._retry.problem

    @property
    def version_5(self) -> bool:
        """Whether response topics and correlation data get through."""
        return self._version_5

    @property
    def access_problem(self) -> str | None:
        """The signs that the broker's ACL is in the way, if there are any."""
        signs = {
            "refused a subscription to": self._refused,
            "denies publishing to": self.denied_topics,
            "did not pass on what was published to": self.unheard_topics - self.denied_topics,
        }
        found = [f"{sign} {min(topics)}" for sign, topics in signs.items() if topics]
        return f"the broker {' and '.join(found)}: check its ACL" if found else None

    def refused(self, topic_filter: str) -> bool:
        """Whether the broker turned down this subscription."""
        return topic_filter in self._refused

    async def wait_connected(self) -> None:
        """Returns once the broker has answered the connection and every subscription."""
        await self._settled.wait()

    def subscribe(self, topic_filter: str, handler: Handler, qos: int = 0) -> None:
        """A broker sends a retained message once, so a later handler gets the latest from here."""
        is_new = topic_filter not in self._handlers
        if (latest := self._latest.get(topic_filter)) and handler not in self._handlers[
            topic_filter
        ]:
            self._loop.call_soon(self._repeat, latest, handler)
        if is_new and ("+" in topic_filter or "#" in topic_filter):
            self._wildcards[topic_filter] = re.split("/?[+#]", topic_filter)[0]
        self._handlers.setdefault(topic_filter, {})[handler] = None
        if is_new or qos > self._qos[topic_filter]:
            self._qos[topic_filter] = qos
            self._send_subscription(topic_filter)

    def unsubscribe(self, topic_filter: str, handler: Handler) -> None:
        del self._handlers[topic_filter][handler]
        if not self._handlers[topic_filter]:
            del self._handlers[topic_filter], self._qos[topic_filter]
            self._refused.discard(topic_filter)
            self._latest.pop(topic_filter, None)
            self._wildcards.pop(topic_filter, None)
            if self._client:
                self._client.unsubscribe(topic_filter)

    def watch(self, watcher: Callable[[], None]) -> Callable[[], None]:
        """Calls `watcher` when a problem comes or goes, until the result is called."""
        self._watchers[watcher] = None
        return lambda: self._watchers.pop(watcher)

    def on_connect(self, hook: Callable[[], None]) -> None:
        """Calls `hook` after each connect, and at once if already connected."""
        self._hooks.append(hook)
        if self.connected:
            hook()

    def set_will(self, topic: str, payload: bytes | str, *, retain: bool = True) -> None:
        """What the broker publishes if we vanish. A live connection is made anew to carry it."""
        self._will = (topic, payload, retain)
        if self.connected and not self._ended.done():
            self._ended.set_result(None)

    def publish(
        self,
        topic: str,
        payload: bytes | str,
        *,
        qos: int = 0,
        retain: bool = False,
        response_topic: str | None = None,
        correlation: bytes | None = None,
    ) -> bool:
        """False if the message was dropped, because the broker is away or too slow."""
        if self._outbox is None:
            return False
        properties = None
        if self._version_5 and (response_topic or correlation is not None):
            properties = _properties(
                PacketTypes.PUBLISH, ResponseTopic=response_topic, CorrelationData=correlation
            )
        content = payload.encode() if isinstance(payload, str) else payload
        if not self._outbox.publish(topic, content, qos, retain, properties):
            return False
        if retain and topic not in self._echo_timers and any(self._filters_of(topic)):
            self._echo_timers[topic] = self._loop.call_later(ECHO_SECONDS, self._miss_echo, topic)
        return True

    async def __aenter__(self) -> Self:
        self._loop = asyncio.get_running_loop()
        self._task = asyncio.create_task(self._stay_connected())
        return self

    async def __aexit__(self, *_: object) -> None:
        deadline = self._loop.time() + GOODBYE_SECONDS
        while self._outbox and self._outbox.unsent and self._loop.time() < deadline:
            await asyncio.sleep(0.005)
        self._task.cancel()
        await asyncio.wait([self._task])

    def _notify(self) -> None:
        if self._notice:
            self._notice.cancel()
            self._notice = None
        for watcher in tuple(self._watchers):
            watcher()

    def _notify_soon(self) -> None:
        """For a change in one topic. A wrong ACL brings one for each device, and each watches."""
        if self._notice is None:
            self._notice = self._loop.call_later(NOTICE_SECONDS, self._notify)

    async def _stay_connected(self) -> None:
        while True:
            try:
                reason = await self._run_any_version()
            except (OSError, ValueError) as error:
                reason = connection_failure(error)
            if reason:
                await self._retry.failed(reason)

    async def _run_any_version(self) -> str | None:
        attempts = [(version_5, self._limits) for version_5 in self._versions]
        if self._will and False in self._versions:
            # Before MQTT 5, a broker that cannot keep a will as asked just hangs up.
            attempts.append((False, BARE_LIMITS))
        for self._version_5, self._limits in dict.fromkeys(attempts):
            try:
                return await self._run_session()
            except _NotUnderstoodError:
                self._limits = BrokerLimits()
        return "no MQTT answer: check the port, mqtt:// against mqtts://, and `version`"

    async def _run_session(self) -> str | None:
        """Connects, and returns why the connection ended: None if it should be made again now."""
        self._ended: _Ending = self._loop.create_future()
        ended = self._ended
        client = self._new_client(ended)
        await in_daemon_thread(client.reconnect)
        handshake = self._loop.call_later(self._handshake_seconds(), self._check_accepted, ended)
        try:
            client.loop_start()
            return await ended
        finally:
            handshake.cancel()
            self._end_session()
            self._settled.clear()
            client.disconnect()
            await asyncio.wait([in_daemon_thread(client.loop_stop)], timeout=GOODBYE_SECONDS)

    def _end_session(self) -> None:
        outbox, self._outbox = self._outbox, None
        self._latest.clear()
        if outbox:
            # An old broker also just hangs up on a message whose QoS or retain flag it lacks.
            was_refused = outbox.expects_acks and not outbox.has_been_acknowledged
            self._limits = BARE_LIMITS if was_refused and not self._version_5 else BrokerLimits()
        while self._echo_timers:
            self._echo_timers.popitem()[1].cancel()

    def _handshake_seconds(self) -> float:
        if self._version_5 and len(self._versions) > 1:
            return VERSION_5_PATIENCE
        return parse_duration(self.settings.keepalive)

    def _new_client(self, ended: _Ending) -> paho.Client:
        url = self.settings.split_url()
        client = paho.Client(
            CallbackAPIVersion.VERSION2,
            self._client_id,
            protocol=paho.MQTTv5 if self._version_5 else paho.MQTTv311,
            transport="websockets" if url.scheme.startswith("ws") else "tcp",
            reconnect_on_failure=False,
        )
        if url.path:
            client.ws_set_options(url.path)
        if self.settings.username:
            client.username_pw_set(self.settings.username, self._password)
        if self._tls:
            client.tls_set_context(self._tls)
        if will := self._will:
            qos, retain = min(1, self._limits.qos), will[2] and self._limits.retain
            client.will_set(will[0], will[1], qos, retain)
        limits = _properties(PacketTypes.CONNECT, MaximumPacketSize=MAX_PACKET_BYTES)
        client.connect_async(
            url.hostname or "",
            url.port or MQTT_PORTS[url.scheme],
            round(parse_duration(self.settings.keepalive)),
            properties=limits if self._version_5 else None,
        )
        client.on_socket_open = _send_without_delay
        client.on_connect = lambda _, __, ___, code, accepted: self._to_loop(
            self._connack, Outbox(client, self._limits.stated_in(accepted)), will, code, ended
        )
        client.on_disconnect = lambda _, __, ___, code, ____: self._to_loop(self._lost, code, ended)
        client.on_subscribe = lambda _, __, mid, codes, ___: self._to_loop(self._suback, mid, codes)
        client.on_publish = self._note_sent
        client.on_message = self._receive
        return client

    def _to_loop(self, call: Callable[..., None], *arguments: object) -> None:
        with contextlib.suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(call, *arguments)

    def _connack(self, outbox: Outbox, will: object, code: ReasonCode, ended: _Ending) -> None:
        if ended.done():
            return
        if code.value == UNSUPPORTED_VERSION:
            ended.set_exception(_NotUnderstoodError())
        elif code.value == NO_RETAIN and self._limits.retain:
            self._limits = self._limits._replace(retain=False)
            ended.set_result(None)
        elif code.value == NO_SUCH_QOS and self._limits.qos:
            self._limits = self._limits._replace(qos=0)
            ended.set_result(None)
        elif code.is_failure:
            ended.set_result(f"the broker refused: {code}: check the [mqtt] table")
        elif will is not self._will:
            ended.set_result(None)
        else:
            self._begin(outbox)

    def _check_accepted(self, ended: _Ending) -> None:
        # Old brokers may hang up on MQTT 5, or fall silent, instead of refusing it.
        if not (self.connected or ended.done()):
            ended.set_exception(_NotUnderstoodError())

    def _begin(self, outbox: Outbox) -> None:
        self._outbox = outbox
        if self._version_5:
            self._versions = (True,)  # so that a restarting broker is not taken for an old one
        for known in (self._unconfirmed, self._refused, self.denied_topics, self.unheard_topics):
            known.clear()
        for topic_filter in self._handlers:
            self._send_subscription(topic_filter)
        if not self._unconfirmed:
            self._settled.set()
        self._retry.succeeded()
        for hook in self._hooks:
            hook()

    def _lost(self, code: ReasonCode, ended: _Ending) -> None:
        self._check_accepted(ended)
        if not ended.done():
            ended.set_result(f"the connection was lost: {code}")

    def _send_subscription(self, topic_filter: str) -> None:
        if self._outbox is None:
            return
        if topic_filter in self._wildcards and not self._outbox.limits.wildcards:
            log.warning("the broker takes no wildcards, so %r gets no messages", topic_filter)
        else:
            qos = min(self._qos[topic_filter], self._outbox.limits.qos)
            _, mid = self._outbox.client.subscribe(topic_filter, qos)
            self._unconfirmed[mid] = topic_filter
            self._settled.clear()

    def _suback(self, mid: int, codes: list[ReasonCode]) -> None:
        topic_filter = self._unconfirmed.pop(mid, None)
        if topic_filter and any(code.is_failure for code in codes):
            self._refused.add(topic_filter)
            log.warning("the broker refused a subscription to %r: check its ACL", topic_filter)
            self._notify_soon()
        if self.connected and not self._unconfirmed:
            self._settled.set()

    def _note_sent(
        self, client: paho.Client, _: object, mid: int, code: ReasonCode, __: object
    ) -> None:
        if (outbox := self._outbox) and outbox.client is client:
            outbox.sent += 1
            if outbox.expects_acks:
                self._to_loop(self._puback, outbox, mid, code)

    def _puback(self, outbox: Outbox, mid: int, code: ReasonCode) -> None:
        topic = outbox.acknowledge(mid) if outbox is self._outbox else None
        if topic and (code.value == NOT_AUTHORIZED) != (topic in self.denied_topics):
            self.denied_topics ^= {topic}
            self._notify_soon()

    def _miss_echo(self, topic: str) -> None:
        del self._echo_timers[topic]
        self.unheard_topics.add(topic)
        self._notify_soon()

    def _receive(self, _: paho.Client, __: object, received: paho.MQTTMessage) -> None:
        try:
            topic = received.topic
        except UnicodeError:
            return
        message = Message(
            topic,
            bytes(received.payload),
            bool(received.retain),
            getattr(received.properties, "ResponseTopic", None),
            getattr(received.properties, "CorrelationData", None),
        )
        while not self._backlog.acquire(timeout=GOODBYE_SECONDS):
            if self._task.done():
                return
        self._to_loop(self._dispatch, message)

    def _dispatch(self, message: Message) -> None:
        self._backlog.release()
        if timer := self._echo_timers.pop(message.topic, None):
            timer.cancel()
        if message.topic in self.unheard_topics:
            self.unheard_topics.remove(message.topic)
            self._notify_soon()
        if message.topic in self._handlers:
            self._latest[message.topic] = message
        for topic_filter in self._filters_of(message.topic):
            for handler in tuple(self._handlers.get(topic_filter, ())):
                handler(message)

    def _repeat(self, message: Message, handler: Handler) -> None:
        if self._latest.get(message.topic) is message and handler in self._handlers[message.topic]:
            handler(replace(message, retained=True))

    def _filters_of(self, topic: str) -> list[str]:
        matching = [
            each
            for each, start in self._wildcards.items()
            if topic.startswith(start) and paho.topic_matches_sub(each, topic)
        ]
        return [topic, *matching] if topic in self._handlers else matching


def _properties(packet_type: int, **values: object) -> Properties:
    properties = Properties(packet_type)  # type: ignore[no-untyped-call]
    for name, value in values.items():
        if value is not None:
            setattr(properties, name, value)
    return properties


def _send_without_delay(_: paho.Client, __: object, stream: Any) -> None:
    """Nagle's algorithm and delayed ACKs would hold each small message for 40 ms."""
    # Going by the descriptor works for plain, TLS and WebSocket streams alike.
    with socket.fromfd(stream.fileno(), socket.AF_INET, socket.SOCK_STREAM) as duplicate:
        duplicate.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
