"""Listens to every topic of a broker for a while. It publishes nothing."""

import asyncio
import json
import re
from pathlib import Path

from edgecore.errors import InputError
from edgecore.links.mqtt.connection import Message, MqttConnection
from edgecore.links.mqtt.settings import MqttSettings
from edgecore.links.payloads import parse

Heard = dict[str, list[object]]  # each topic's latest messages, the oldest first

_CONNECT_SECONDS = 5.0
_MOST_BYTES = 32 * 2**20
_MOST_MESSAGES = 64  # a topic, which many devices may share
_LIST_OF_DEVICES = "/bridge/devices"  # Zigbee2MQTT's, which is far longer than any reading
_COMMANDS = re.compile(r"(^|/)(cmnd|command|cmd|set|get)(/|$)|^edgecore(-rpc)?/")


class _Notebook:
    def __init__(self) -> None:
        self.heard: Heard = {}
        self._bytes = 0

    def note(self, message: Message) -> None:
        topic = message.topic
        is_full = self._bytes > _MOST_BYTES or len(self.heard.get(topic, ())) >= _MOST_MESSAGES
        if is_full or not topic.isprintable() or _COMMANDS.search(topic):
            return
        self._bytes += len(topic) + len(message.payload)
        self.heard.setdefault(topic, []).append(_document(message))


def _document(message: Message) -> object:
    if not message.topic.endswith(_LIST_OF_DEVICES):
        return parse(message.payload)
    try:
        return json.loads(message.payload)
    except (ValueError, RecursionError):
        return None


async def listen(settings: MqttSettings, seconds: float) -> Heard:
    notebook = _Notebook()
    async with MqttConnection(settings, Path()) as broker:
        broker.subscribe("#", notebook.note)
        try:
            await asyncio.wait_for(broker.wait_connected(), _CONNECT_SECONDS)
        except TimeoutError:
            raise InputError(
                f"cannot use the broker {settings.url}: {broker.problem or 'no answer'}. "
                "Check the address, and --username and --password-env"
            ) from None
        if broker.refused("#"):
            raise InputError(f"{broker.access_problem}. To find devices, `init` must read `#`")
        await asyncio.sleep(seconds)
    return notebook.heard
