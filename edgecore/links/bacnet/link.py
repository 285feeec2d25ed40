"""The link to a BACnet/IP device, addressed directly."""

import asyncio
import math
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import chain
from typing import Any

from edgecore.links.bacnet import messages
from edgecore.links.bacnet.messages import ObjectId, Refusal, Rejection, Reply
from edgecore.links.bacnet.port import Endpoint, Port
from edgecore.links.bacnet.settings import BACNET_PORT, BacnetAddress
from edgecore.links.devices import Device, Measurement, Sensor
from edgecore.links.events import DropReason
from edgecore.links.link import LinkContext, device_address, sensor_addresses
from edgecore.links.news import News
from edgecore.links.request_link import LostPollError, RequestLink
from edgecore.links.requests import Request
from edgecore.links.retry import Retry, is_no_answer

OBJECTS_PER_REQUEST = 16  # their reply fits the 480 bytes of a device on MS/TP
# First guesses in seconds, for a request and for each object in it. Behind a router a request
# waits for MS/TP's token, and an object's 30 bytes go at 38,400 baud.
DIRECT_SECONDS, ROUTED_SECONDS = (0.02, 0.001), (0.1, 0.008)
_NO_SUCH_SERVICE = "unrecognized-service"
_BAD_FLAGS = {1: "a fault", 3: "that it is out of service"}  # by bit; the value is then no reading

_Results = dict[tuple[ObjectId, str], Any]


class BacnetLink(RequestLink[BacnetAddress]):
    """A device whose objects are read with ReadPropertyMultiple, or else one by one."""

    def __init__(self, device: Device, context: LinkContext) -> None:
        super().__init__(device, context)
        self._station = self.address.station()
        self._objects = {sensor: each.object_identifier() for sensor, each in self.sensors.items()}
        self._by_name = {sensor.name: sensor for sensor in self.sensors}
        self.retry = self._retry = Retry(self.address.url, self.report_state)
        number = self.address.local_port or 0
        self._port = self.share(number or self, partial(Port, number))
        self._route: tuple[Endpoint, tuple[Any, ...]] | None = None
        self._invoke_id = 0
        self._reply: asyncio.Future[Reply] | None = None
        self._has_replied = False
        self._batch = OBJECTS_PER_REQUEST  # 0 once it is known to lack ReadPropertyMultiple
        self._has_answered_batch = self._has_ignored_batch = False

    @classmethod
    def split(cls, device: Device) -> tuple[Request, ...]:
        address = device_address(device)
        link = "udp://{}:{}".format(*address.host_and_port())
        link += f" network {address.network}" if address.network else ""
        overhead, per_object = ROUTED_SECONDS if address.network else DIRECT_SECONDS
        readers: dict[ObjectId, list[Sensor]] = {}
        for sensor, each in sensor_addresses(device).items():
            readers.setdefault(each.object_identifier(), []).append(sensor)
        objects, size = list(readers.values()), OBJECTS_PER_REQUEST
        return tuple(
            Request.of(chain(*batch), overhead + per_object * len(batch), link)
            for batch in (objects[at : at + size] for at in range(0, len(objects), size))
        )

    async def run(self) -> None:
        while self._route is None:
            try:
                self._route = await self._port.reach(*self.address.host_and_port())
            except OSError as error:
                port = self.address.local_port
                local = f" from `local_port` {port}" if port else ""
                reason = f"cannot open a socket to it{local}: {error}"
                await self._retry.failed(reason, unanswered=is_no_answer(error))
        endpoint, device = self._route
        with endpoint.listening(device[0], self._hear):
            self._retry.succeeded()
            await asyncio.Event().wait()

    async def fetch(self, request: int | None) -> News:
        wanted = self._objects
        if request is not None:
            own = (self._by_name[name] for name in self.requests[request].sensors)
            wanted = {sensor: self._objects[sensor] for sensor in own}
        results = await self._read_all(wanted.values())
        return News({sensor: _measure(sensor, each, results) for sensor, each in wanted.items()})

    def _hear(self, message: Reply | Rejection | Exception) -> None:
        awaited = self._reply if self._reply and not self._reply.done() else None
        url = self.address.url
        match message:
            case Reply(station=self._station) if awaited and message.invoke_id == self._invoke_id:
                self._has_replied = True
                awaited.set_result(message)
            case Reply(station=self._station) if self._port.owner_of(message.invoke_id) is self:
                self.report_dropped(DropReason.LATE)
            case Rejection(network=self.address.network) if awaited:
                reason = f"the router refused network {message.network}: {message.reason}"
                awaited.set_exception(LostPollError(f"{url}: {reason}"))
            case Exception() if awaited:
                lost = LostPollError(f"{url}: {message}", unanswered=is_no_answer(message))
                awaited.set_exception(lost)

    async def _read_all(self, objects: Iterable[ObjectId]) -> _Results:
        """What was read counts, though a later request is lost. Two in a row end the poll."""
        unread, results, has_just_failed = list(dict.fromkeys(objects)), _Results(), False
        while unread:
            asked = unread[: self._batch or 1]
            try:
                if (found := await self._read(asked)) is None:
                    continue
                has_just_failed = False
            except LostPollError as error:
                if not results:
                    raise
                asked, has_just_failed = unread if has_just_failed else asked, True
                found = {(each, messages.PRESENT_VALUE): error for each in asked}
            results |= found
            unread = unread[len(asked) :]
        return results

    async def _read(self, objects: Sequence[ObjectId]) -> _Results | None:
        """None if the device would not take the request, and will be asked for less at a time."""
        if self._batch:
            results = await self._ask_for_batch(objects)
            if not isinstance(results, Refusal):
                return results
            if results.reason == _NO_SUCH_SERVICE or len(objects) > 1:
                self._batch = 0 if results.reason == _NO_SUCH_SERVICE else len(objects) // 2
                return None
        found = _Results()
        for name in messages.PROPERTIES:
            results = await self._ask(messages.read_property(objects[0], name))
            found |= {(objects[0], name): results} if isinstance(results, Refusal) else results
        return found

    async def _ask_for_batch(self, objects: Sequence[ObjectId]) -> _Results | Refusal:
        """Some devices ignore a service that they lack. A plain read tells that from absence."""
        if is_doubted := self._has_ignored_batch and not self._has_answered_batch:
            await self._ask(messages.read_property(objects[0], messages.PRESENT_VALUE))
        try:
            results = await self._ask(messages.read_objects(objects))
        except LostPollError as error:
            if is_doubted and error.unanswered:
                return Refusal(_NO_SUCH_SERVICE)
            self._has_ignored_batch |= error.unanswered
            raise
        self._has_answered_batch = True
        return results

    async def _ask(self, request: object) -> _Results | Refusal:
        if self._route is None:
            raise LostPollError(self.problem)
        await self.pay_for_message()
        endpoint, device = self._route
        self._invoke_id = self._port.new_invoke_id(self)
        self._reply = asyncio.get_running_loop().create_future()
        endpoint.send(messages.encode(request, self._invoke_id, self._station), device)
        try:
            async with asyncio.timeout(self.patience):
                return (await self._reply).results
        except TimeoutError:
            cure = f": if it replies only to port {BACNET_PORT}, set `local_port = {BACNET_PORT}`"
            may_be_cure = not (self._has_replied or self.address.local_port)
            raise self.no_reply(cure if may_be_cure else "") from None


def _measure(sensor: Sensor, object_id: ObjectId, results: _Results) -> Measurement:
    name = "{}:{}".format(*object_id)
    value, flags = (results.get((object_id, each)) for each in messages.PROPERTIES)
    if isinstance(value, LostPollError):
        return Measurement(math.nan, str(value))
    if isinstance(value, Refusal):
        return Measurement(math.nan, f"the device refused {name}: {value.reason}: check `object`")
    if not isinstance(value, int | float):
        return Measurement(math.nan, f"the reply has no number for {name}")
    for bit, meaning in _BAD_FLAGS.items():
        if isinstance(flags, list) and any(flags[bit : bit + 1]):
            return Measurement(math.nan, f"the status flags of {name} show {meaning}")
    return sensor.measure(float(value))
