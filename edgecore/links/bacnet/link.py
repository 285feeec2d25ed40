"""The link to a BACnet/IP device, addressed directly."""

import asyncio
import contextlib
import math
import secrets
from collections.abc import Mapping, Sequence
from typing import Any

from edgecore.links.bacnet import messages
from edgecore.links.bacnet.messages import ObjectId, Refusal, Reply
from edgecore.links.bacnet.settings import BacnetAddress
from edgecore.links.devices import Device, Measurement, Sensor
from edgecore.links.events import DropReason
from edgecore.links.link import LinkContext
from edgecore.links.request_link import LostPollError, RequestLink
from edgecore.links.retry import Retry, is_no_answer

OBJECTS_PER_REQUEST = 16  # their reply fits the 480 bytes of a device on MS/TP
_BAD_FLAGS = {1: "a fault", 3: "that it is out of service"}  # by bit; the value is then no reading

_Results = dict[tuple[ObjectId, str], Any]


class BacnetLink(RequestLink[BacnetAddress], asyncio.DatagramProtocol):
    """A device whose objects are read with ReadPropertyMultiple, or else one by one."""

    def __init__(self, device: Device, context: LinkContext) -> None:
        super().__init__(device, context)
        network, mac = self.address.network, self.address.mac
        self._station = None if network is None or mac is None else (network, mac)
        self._objects = {sensor: each.object_identifier() for sensor, each in self.sensors.items()}
        self.retry = self._retry = Retry(self.address.url, self.report_state)
        self._transport: asyncio.DatagramTransport | None = None
        self._invoke_id = secrets.randbelow(256)
        self._reply: asyncio.Future[Reply] | None = None
        self._batch = OBJECTS_PER_REQUEST  # 0 once it is known to lack ReadPropertyMultiple

    async def run(self) -> None:
        loop, device = asyncio.get_running_loop(), self.address.host_and_port()
        while self._transport is None:
            try:
                # Connected, so that only this device is heard, and no broadcast can be sent.
                opening = loop.create_datagram_endpoint(lambda: self, remote_addr=device)
                self._transport, _ = await opening
            except OSError as error:
                reason = f"cannot open a socket to it: {error}"
                await self._retry.failed(reason, unanswered=is_no_answer(error))
        with contextlib.closing(self._transport):
            self._retry.succeeded()
            await asyncio.Event().wait()

    async def fetch(self) -> Mapping[Sensor, Measurement]:
        unread, results = list(dict.fromkeys(self._objects.values())), _Results()
        while unread:
            objects = unread[: self._batch or 1]
            if (found := await self._read(objects)) is not None:
                results |= found
                del unread[: len(objects)]
        return {sensor: _measure(sensor, each, results) for sensor, each in self._objects.items()}

    def datagram_received(self, datagram: bytes, _: object) -> None:
        reply = messages.decode(datagram)
        if reply is None or reply.station != self._station:
            return
        if self._reply and not self._reply.done() and reply.invoke_id == self._invoke_id:
            self._reply.set_result(reply)
        else:
            self.report_dropped(DropReason.LATE)

    def error_received(self, error: Exception) -> None:
        if self._reply and not self._reply.done():
            lost = LostPollError(f"{self.address.url}: {error}", unanswered=is_no_answer(error))
            self._reply.set_exception(lost)

    async def _read(self, objects: Sequence[ObjectId]) -> _Results | None:
        """None if the device refused the request, and will be asked for less at a time."""
        if self._batch:
            results = await self._ask(messages.read_objects(objects))
            if not isinstance(results, Refusal):
                return results
            if results.reason == "unrecognized-service" or len(objects) > 1:
                self._batch = 0 if results.reason == "unrecognized-service" else len(objects) // 2
                return None
        found = _Results()
        for name in messages.PROPERTIES:
            results = await self._ask(messages.read_property(objects[0], name))
            found |= {(objects[0], name): results} if isinstance(results, Refusal) else results
        return found

    async def _ask(self, request: object) -> _Results | Refusal:
        if self._transport is None:
            raise LostPollError(self.problem)
        self._invoke_id = (self._invoke_id + 1) % 256
        self._reply = asyncio.get_running_loop().create_future()
        self._transport.sendto(messages.encode(request, self._invoke_id, self._station))
        return (await self._reply).results


def _measure(sensor: Sensor, object_id: ObjectId, results: _Results) -> Measurement:
    name = "{}:{}".format(*object_id)
    value, flags = (results.get((object_id, each)) for each in messages.PROPERTIES)
    if isinstance(value, Refusal):
        return Measurement(math.nan, f"the device refused {name}: {value.reason}: check `object`")
    if not isinstance(value, int | float):
        return Measurement(math.nan, f"the reply has no number for {name}")
    for bit, meaning in _BAD_FLAGS.items():
        if isinstance(flags, list) and any(flags[bit : bit + 1]):
            return Measurement(math.nan, f"the status flags of {name} show {meaning}")
    return sensor.measure(float(value))
