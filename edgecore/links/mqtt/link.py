"""The link to a device behind the broker: its pushes, its availability and its polls."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

from edgecore.common.durations import parse_duration
from edgecore.common.tables import Problem
from edgecore.links.devices import Device, Sensor
from edgecore.links.events import Loss
from edgecore.links.freshness import Freshness, steady_seconds
from edgecore.links.link import Channel, Diagnosis, FirstRead, Link, LinkContext, sensor_addresses
from edgecore.links.mqtt.connection import Message
from edgecore.links.mqtt.exchange import Exchange
from edgecore.links.mqtt.presets import Route, route_to
from edgecore.links.mqtt.settings import MqttAddress
from edgecore.links.mqtt.topic_reader import SensorPath, TopicReader, matches
from edgecore.links.payloads import MISSING, excerpt, find, find_value, parse, split_path
from edgecore.links.payloads import Path as JsonPath
from edgecore.links.probes import ValueFinder, probe_advice
from edgecore.links.requests import Request

LONGEST_TIMEOUT = 5.0  # seconds; between the route's shortest and this, the default is one slot
AVAILABILITY_KEYS = ("state", "status", "online")
OFFLINE_WORDS = ("offline", "false", "0", "off", "lost", "disconnected", "unavailable")


class MqttLink(Link[MqttAddress]):
    """A device that answers requests over MQTT, pushes its readings, or both."""

    def __init__(self, device: Device, context: LinkContext) -> None:
        super().__init__(device, context)
        assert context.mqtt is not None
        self._connection = context.mqtt
        values = [split_path(address.value) for address in self.sensors.values()]
        routes = {sensor: route_to(address, values) for sensor, address in self.sensors.items()}
        self._route = route = next(iter(routes.values()))
        timeout = self.timeout(route.shortest_timeout, max(route.shortest_timeout, LONGEST_TIMEOUT))
        self._finders = {sensor: ValueFinder(each.probe) for sensor, each in self.sensors.items()}
        replies, self._pushes = self._readers(routes, timeout)
        self._topics = list(replies or self._pushes)
        self._all_readers = [*replies.values(), *self._pushes.values()]
        self._offline = False
        self._last_messages: dict[tuple[str, bool], Message] = {}  # by topic, and if it matched
        self._undo: list[Callable[[], None]] = [self._connection.watch(self.report_state)]
        for topic in dict.fromkeys([*replies, *self._pushes]):
            self._subscribe(topic, self._receive)
        if route.availability:
            self._subscribe(route.availability, self._receive_availability)
        self.pollable = bool(route.request)
        self.exchange: Exchange | None = None
        if self.pollable:
            reply = (route.reply, route.reply_path, str(route.match))
            self._same_replies: Channel[MqttLink] = self.share(reply, Channel)
            self._undo.append(partial(self._same_replies.leave, self))
            # Those that ask one device for different keys must take turns.
            payload = None if route.key_payloads else route.payload
            key = (route.request, payload, route.id_path, str(route.match), *sorted(replies))
            self.exchange = self.share(key, partial(Exchange, route, context))
            self.exchange.add_readers(self, replies, timeout, route.key_payloads)

    @classmethod
    def find_problems(cls, devices: Sequence[Device], folder: Path) -> Iterator[Problem]:
        owners: dict[object, Sensor] = {}
        for device in devices:
            for sensor, address in sensor_addresses(device).items():
                route = route_to(address)
                # Whatever their requests are, they would share each push.
                by_pushes = route.topic and not (route.id_path and route.topic == route.reply)
                polls = () if by_pushes else (route.request, route.payload, route.reply)
                source = (*polls, route.topic, route.topic_path, address.probe)
                key = (source, str(sorted(route.match.items())), address.scale, address.offset)
                if (owner := owners.setdefault(key, sensor)) is not sensor:
                    yield Problem(
                        (*device.place, "mqtt"),
                        f"{sensor.name!r} has the same address as {owner.name!r}, so both would "
                        "take the same numbers: tell them apart by `topic`, `value` or `match`",
                    )

    @classmethod
    def split(cls, device: Device) -> tuple[Request, ...]:
        (request,), addresses = super().split(device), sensor_addresses(device).values()
        address = next(iter(addresses))
        if address.preset != "zigbee2mqtt":
            return (request,)
        keys = len(route_to(address, [split_path(a.value) for a in addresses]).key_payloads) or 1
        return (Request(request.sensors, keys * request.seconds, "zigbee2mqtt", keys),)

    @property
    def problem(self) -> str | None:
        if not self._connection.connected:
            return self._connection.problem or "not connected"
        for topic in filter(self._connection.refused, self._topics):
            return f"the broker refused a subscription to {topic}: check its ACL"
        return f"{self._route.availability} says that it is offline" if self._offline else None

    @property
    def offline(self) -> bool:
        return self._offline and self._connection.connected

    def start_poll(self) -> None:
        assert self.exchange is not None
        self.exchange.ask(self)

    def close(self) -> None:
        super().close()
        for undo in self._undo:
            undo()

    async def diagnose(self, first: FirstRead) -> Mapping[Sensor, Diagnosis]:
        if self.problem:
            return {}
        if rival := self._rival():
            note = f"its replies look like those of {rival!r}: tell them apart by `match` or `id`"
            return dict.fromkeys(self.sensors, Diagnosis(False, note))
        found = probe_advice(self._finders, first) | dict(self._missing_stamps())
        if self.pollable and not isinstance(first.outcome, Loss):
            return found
        if self.pollable and not self._last_messages and not self.address.poll_gap:
            second = await first.read_again()  # to this one, the broker tells of a denial
            note = second.reason if isinstance(second, Loss) else "it answered only a second poll"
            return dict.fromkeys(self.sensors, Diagnosis(False, note))
        for topic, reader in self._pushes.items():
            own = [each.sensor for each in reader.paths]
            if message := self._last_messages.get((topic, True)):
                for sensor, (_, hint) in reader.unreadable(message).items():
                    is_cured = "`probe`" in (hint or "")
                    found[sensor] = Diagnosis(
                        False, f"{hint}{'' if is_cured else ': check `value`'}"
                    )
            elif message := self._last_messages.get((topic, False)):
                note = f"no message had the fields of `match`; the last: {excerpt(message.payload)}"
                found |= dict.fromkeys(own, Diagnosis(not self.pollable, note))
            elif not self.pollable:
                waited = f"nothing was pushed for {first.patience:g}s"
                note = f"{waited}: if that lasts, check {topic} and the broker's ACL"
                note += f"; {self._route.silence_hint}" if self._route.silence_hint else ""
                found |= dict.fromkeys(own, Diagnosis(True, note))
        return found

    def _rival(self) -> str | None:
        """A device with another request, whose replies would pass for this one's."""
        if self.exchange is None or self.exchange.echoes_ids or not self._last_messages:
            return None
        others = (each for each in self._same_replies.links if each.exchange is not self.exchange)
        return next((each.name for each in others), None)

    def _missing_stamps(self) -> Iterator[tuple[Sensor, Diagnosis]]:
        """Without its stamp, an old message would pass for a new one."""
        for sensor, address in self.sensors.items():
            if not address.stamp:
                continue
            route = route_to(address)
            paths = {route.reply: route.reply_path, route.topic: route.topic_path}
            # A stamp may be meant for only the replies, or only the pushes.
            undated = [self._undated(t, path, route.stamp_path) for t, path in paths.items() if t]
            if all(undated):
                note = f"no stamp at {address.stamp} in {undated[0]}: check `stamp`"
                yield sensor, Diagnosis(False, note)

    def _undated(self, topic: str, value: JsonPath, stamp: JsonPath) -> str | None:
        """The last message on `topic`, if it has a value and no stamp."""
        if not (message := self._last_messages.get((topic, True))):
            return None
        document = parse(message.payload)
        is_undated = find_value(document, value) is not MISSING and find(document, stamp) is MISSING
        return excerpt(message.payload) if is_undated else None

    def _readers(
        self, routes: Mapping[Sensor, Route], timeout: float
    ) -> tuple[dict[str, TopicReader], dict[str, TopicReader]]:
        """By topic: the readers of replies, and those of topics that carry only pushes."""
        replies: dict[str, TopicReader] = {}
        pushes: dict[str, TopicReader] = {}
        for sensor, route in routes.items():
            steady = math.inf if self.sensors[sensor].cached else steady_seconds(sensor)
            period = parse_duration(route.measures_every)
            freshness = Freshness(route.stamp_path, route.cached, timeout, steady, period)
            finder = self._finders[sensor]
            if route.reply:
                reader = replies.setdefault(route.reply, TopicReader(self))
                reader.paths.append(SensorPath(sensor, route.reply_path, freshness, finder))
                reader.carries_pushes |= route.topic == route.reply
            if route.topic and route.topic != route.reply:
                reader = pushes.setdefault(route.topic, TopicReader(self))
                reader.paths.append(SensorPath(sensor, route.topic_path, freshness, finder))
        return replies, pushes

    def _subscribe(self, topic: str, handler: Callable[[Message], None]) -> None:
        self._connection.subscribe(topic, handler, self.address.qos)
        self._undo.append(partial(self._connection.unsubscribe, topic, handler))

    def _receive(self, message: Message) -> None:
        is_ours = matches(message, self._route.match)
        self._last_messages[message.topic, is_ours] = message
        if is_ours and not message.retained:
            self._set_offline(False)  # an old will may have come after its return
        if is_ours and (reader := self._pushes.get(message.topic)):
            if message.retained:
                reader.take_retained(message)
            else:
                reader.take_unasked(message)

    def _receive_availability(self, message: Message) -> None:
        document = parse(message.payload)
        states = (find_value(document, (key,)) for key in AVAILABILITY_KEYS)
        was_offline = self._offline
        self._set_offline(any(str(state).lower() in OFFLINE_WORDS for state in states))
        if was_offline and not self._offline:
            self._restore_states()

    def _restore_states(self) -> None:
        """A contact that is back says nothing until it changes, and `when_silent` must not stay."""
        for topic, reader in self._pushes.items():
            if message := self._last_messages.get((topic, True)):
                reader.restore_states(message)

    def _set_offline(self, offline: bool) -> None:
        if offline != self._offline:
            self._offline = offline
            for reader in self._all_readers if offline else ():
                reader.note_silence()
            self.report_state()
