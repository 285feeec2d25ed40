"""Takes one device's measurements out of the messages on one topic."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from edgecore.links.devices import Measurement, Sensor
from edgecore.links.events import DropReason
from edgecore.links.freshness import Freshness
from edgecore.links.link import Link
from edgecore.links.mqtt.connection import Message
from edgecore.links.mqtt.settings import MqttAddress
from edgecore.links.news import News, Sieve
from edgecore.links.numbers import read_number
from edgecore.links.payloads import MISSING, Path, find, parse
from edgecore.links.probes import ValueFinder


class SensorPath(NamedTuple):
    """Where a sensor's number is in a message."""

    sensor: Sensor
    path: Path
    freshness: Freshness
    finder: ValueFinder


def matches(message: Message, fields: Mapping[Path, object]) -> bool:
    """Whether the message has these fields. 7 and "7" are the same."""
    document = parse(message.payload) if fields else None
    found = ((find(document, path), wanted) for path, wanted in fields.items())
    return all(item == wanted or str(item) == str(wanted) for item, wanted in found)


class TopicReader:
    """The sensors of one device that one topic carries."""

    def __init__(self, link: Link[MqttAddress]) -> None:
        self.link = link
        self.paths: list[SensorPath] = []
        self.carries_pushes = False  # as well as replies

    def measure(self, message: Message, *, asked: bool, owed: bool, key: str | None = None) -> News:
        """If `message` is `owed` to a poll, what it leaves out is NaN.

        If only one `key` was asked for, the others come from a cache and count only if changed.
        """
        sieve = Sieve(self.link, document := parse(message.payload))
        for (sensor, path, freshness, finder), item, number in self._numbers(document):
            if key not in (None, *path[:1]) and (
                number is None or not freshness.has_changed(number)
            ):
                if number is not None:
                    freshness.remember(number, document)
            elif number is None:
                if item is not MISSING or (owed and not self.carries_pushes):
                    failure = finder.no_number(path, item, message.payload)
                    sieve.take_failure(sensor, failure, freshness)
            else:
                sieve.take_number(sensor, number, freshness, asked=asked)
        return sieve.news()

    def answers(self, news: News, key: str | None) -> bool:
        """Whether `news` is about what was asked for, which with no `key` is anything."""
        asked = (each.sensor for each in self.paths if key in (None, *each.path[:1]))
        return bool(news.repeats_for) or any(sensor in news.measurements for sensor in asked)

    def take_unasked(self, message: Message) -> None:
        self.report_unasked(self.measure(message, asked=False, owed=False))

    def report_unasked(self, news: News) -> None:
        if news.measurements:
            measured_at = self.link.context.clock() if news.stamped_at is None else news.stamped_at
            self.link.report_reading(news.measurements, measured_at, polled=False)

    def take_retained(self, message: Message) -> None:
        """A state that is only pushed holds until it changes, so the broker's copy is current."""
        link = self.link
        states = {
            each.sensor: each.sensor.measure(number)
            for each, number in self._remember(message)
            if self._stands(each.sensor)
            if each.sensor.when_silent is None or not link.offline
        }
        if len(states) < len(self.paths):
            link.report_dropped(DropReason.RETAINED)
        self.report_unasked(News(states))

    def restore_states(self, last: Message) -> None:
        """Reports again those of the `last` message's states that `when_silent` has replaced."""
        states = {
            each.sensor: each.sensor.measure(number)
            for each, _, number in self._numbers(parse(last.payload))
            if number is not None and self._stands(each.sensor)
            if each.sensor.when_silent is not None
        }
        self.report_unasked(News(states))

    def note_silence(self) -> None:
        """`when_silent` has replaced the last value, so the same one again is no repeat."""
        for each in self.paths:
            if each.sensor.when_silent is not None:
                each.freshness.forget()

    def discard(self, message: Message, reason: DropReason) -> None:
        self._remember(message)
        self.link.report_dropped(reason)

    def unreadable(self, message: Message) -> dict[Sensor, Measurement]:
        """The sensors that find no number in `message`, each with the reason."""
        return {
            each.sensor: each.finder.no_number(each.path, item, message.payload)
            for each, item, number in self._numbers(parse(message.payload))
            if number is None
        }

    def _stands(self, sensor: Sensor) -> bool:
        return sensor.nature == "state" and not self.link.pollable

    def _remember(self, message: Message) -> list[tuple[SensorPath, float]]:
        """Has later messages judged against this one. Returns its numbers."""
        document = parse(message.payload)
        found = [(each, n) for each, _, n in self._numbers(document) if n is not None]
        for each, number in found:
            each.freshness.remember(number, document)
        return found

    def _numbers(self, document: object) -> Iterator[tuple[SensorPath, object, float | None]]:
        for each in self.paths:
            item = each.finder.find(document, each.path, alone=len(self.paths) == 1)
            yield each, item, read_number(item, self.link.address.decimal)
