"""The devices as MQTT 3.1.1 clients, which is what small firmware speaks. They share a socket."""

import asyncio
import contextlib
import socket
from collections import defaultdict, deque
from collections.abc import Callable
from typing import Any, Self
from urllib.parse import urlsplit

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion

from edgecore.errors import InputError

from .dialects import Dialect, Messages

CONNECT_SECONDS = 15.0
_PORTS = {"mqtt": 1883, "mqtts": 8883}


class MqttDevices:
    """The devices' one connection to the broker."""

    def __init__(self, url: str, dialects: list[Dialect], keep_up: Callable[[], None]) -> None:
        self._url = url
        self._dialects = {dialect.request_topic: dialect for dialect in dialects}
        self._queued: dict[Dialect, deque[paho.MQTTMessage]] = defaultdict(deque)
        self._offline: set[Dialect] = set()
        self._keep_up = keep_up
        self._loop = asyncio.get_running_loop()
        self._verdicts: asyncio.Queue[str | None] = asyncio.Queue()
        self._client = paho.Client(CallbackAPIVersion.VERSION2)
        self._client.reconnect_delay_set(1, 1)
        self._client.on_connect = self._connected
        self._client.on_subscribe = lambda *_: self._to_loop(self._verdicts.put_nowait, None)
        self._client.on_message = lambda _, __, message: self._to_loop(self._receive, message)

    async def __aenter__(self) -> Self:
        try:
            url = urlsplit(self._url)
            if url.scheme not in _PORTS or not url.hostname:
                raise ValueError("write the address like mqtt://127.0.0.1:1883")
            if url.scheme == "mqtts":
                self._client.tls_set()
            self._client.connect(url.hostname, url.port or _PORTS[url.scheme])
            self._client.loop_start()
            refusal = await asyncio.wait_for(self._verdicts.get(), CONNECT_SECONDS)
        except (OSError, ValueError) as error:
            refusal = str(error) or "no answer"
        if refusal:
            raise InputError(
                f"the simulated devices cannot use the broker {self._url}: {refusal}. "
                "Start one that allows anonymous clients, or correct the address"
            )
        return self

    async def __aexit__(self, *_: object) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def enter_slot(self) -> None:
        for dialect in self._dialects.values():
            self._announce(dialect)
            if dialect.device.push_due and (sent := dialect.device.transmit()):
                self._publish(dialect.push(sent.values), dialect.retains, sent.delay)
                if self._queued[dialect]:
                    self._answer(dialect, self._queued[dialect].popleft())

    def _announce(self, dialect: Dialect) -> None:
        is_offline = dialect.device.behaviour.says_offline and not dialect.device.is_up
        if dialect.availability_topic and is_offline != (dialect in self._offline):
            self._offline ^= {dialect}
            state = dialect.offline if is_offline else dialect.online
            self._client.publish(dialect.availability_topic, state)

    def _to_loop(self, call: Callable[[Any], None], argument: object) -> None:
        with contextlib.suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(call, argument)

    def _connected(self, client: Any, _: object, __: object, code: Any, ___: object) -> None:
        if code.is_failure:
            self._to_loop(self._verdicts.put_nowait, str(code))
            return
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.subscribe([(topic, 1) for topic in self._dialects])

    def _receive(self, message: paho.MQTTMessage) -> None:
        dialect = self._dialects[message.topic]
        self._keep_up()
        if dialect.device.behaviour.class_a:
            self._queued[dialect].append(message)
        elif not dialect.device.behaviour.ignores_polls:
            self._answer(dialect, message)

    def _answer(self, dialect: Dialect, message: paho.MQTTMessage) -> None:
        if sent := dialect.measure(bytes(message.payload)):
            with contextlib.suppress(ValueError, LookupError, TypeError):
                reply = dialect.reply(bytes(message.payload), sent.values)
                self._publish(reply, dialect.retains, sent.delay, message.qos)

    def _publish(self, messages: Messages, retain: bool, delay: float, qos: int = 0) -> None:
        for topic, payload in messages.items():
            self._loop.call_later(delay, self._client.publish, topic, payload, qos, retain)
