"""Listens to a broker for a while. It publishes nothing."""

import asyncio
import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from edgecore.errors import InputError
from edgecore.links.mqtt.connection import Message, MqttConnection
from edgecore.links.mqtt.settings import MqttSettings
from edgecore.links.payloads import parse

Heard = dict[str, list[object]]  # each topic's latest messages, the oldest first

NARROW_THE_SEARCH = "narrow the search, as in --topic 'zigbee2mqtt/#' --topic 'tele/#'"
_CONNECT_SECONDS = 5.0
_MOST_BYTES = 32 * 2**20
_MOST_MESSAGES = 64  # a topic, which many devices may share
_LIST_OF_DEVICES = "/bridge/devices"  # Zigbee2MQTT's, which is far longer than any reading
_DESCRIPTIONS = ("homeassistant/#", "tasmota/discovery/#", f"+{_LIST_OF_DEVICES}")
_COMMANDS = re.compile(r"(^|/)(cmnd|command|cmd|set|get)(/|$)|^edgecore(-rpc)?/")
_FILTER = re.compile(r"((\+|[^+#/]*)/)*(\+|#|[^+#/]*)")


def take(heard: Heard, pattern: str) -> Iterator[tuple[re.Match[str], list[object]]]:
    """Takes the topics that match out of `heard`, so that no other finder sees them."""
    for found in sorted(
        filter(None, map(re.compile(pattern).fullmatch, heard)), key=re.Match.group
    ):
        yield found, heard.pop(found[0])


def is_filter(text: str) -> bool:
    return 0 < len(text) < 2**14 and text.isprintable() and bool(_FILTER.fullmatch(text))


class _Notebook:
    def __init__(self) -> None:
        self.heard: Heard = {}
        self.has_missed_a_topic = False
        self._bytes = 0
        self._last: Message | None = None

    def note(self, message: Message) -> None:
        topic, is_repeat = message.topic, message is self._last  # it matches two filters
        self._last = message
        if is_repeat or not topic.isprintable() or _COMMANDS.search(topic):
            return
        if self._bytes > _MOST_BYTES:
            self.has_missed_a_topic |= topic not in self.heard
        elif len(self.heard.get(topic, ())) < _MOST_MESSAGES:
            document = _document(message)
            # A picture or a long text is of no use, and must not crowd out the readings.
            is_kept = not isinstance(document, str | None) or len(message.payload) < 2**10
            self._bytes += len(topic) + is_kept * len(message.payload)
            self.heard.setdefault(topic, []).append(document if is_kept else None)


def _document(message: Message) -> object:
    if not message.topic.endswith(_LIST_OF_DEVICES):
        return parse(message.payload)
    try:
        return json.loads(message.payload)
    except (ValueError, RecursionError):
        return None


async def listen(
    settings: MqttSettings, seconds: float, filters: Sequence[str] = ("#",)
) -> tuple[Heard, bool]:
    """What came on `filters` or describes devices, and whether there was room for all of it."""
    notebook = _Notebook()
    async with MqttConnection(settings, Path()) as broker:
        for each in ["#"] if "#" in filters else [*_DESCRIPTIONS, *filters]:
            broker.subscribe(each, notebook.note)
        try:
            await asyncio.wait_for(broker.wait_connected(), _CONNECT_SECONDS)
        except TimeoutError:
            raise InputError(
                f"cannot use the broker {settings.url}: {broker.problem or 'no answer'}. "
                "Check the address, and --username and --password-env"
            ) from None
        for each in filter(broker.refused, filters):
            raise InputError(
                f"the broker refused a subscription to {each}: check its ACL, "
                "or give the topics that it allows with --topic"
            )
        await asyncio.sleep(seconds)
    return notebook.heard, not notebook.has_missed_a_topic
