"""The link to a Modbus device."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

from edgecore.common.tables import Problem
from edgecore.links.devices import Device, Sensor
from edgecore.links.link import (
    Diagnosis,
    FirstRead,
    Link,
    LinkContext,
    device_address,
    sensor_addresses,
)
from edgecore.links.modbus.block_poll import BlockPoll, Joins
from edgecore.links.modbus.blocks import blocks_of
from edgecore.links.modbus.bus import ModbusBus
from edgecore.links.modbus.checks import judge_registers
from edgecore.links.modbus.group import ReadGroup
from edgecore.links.modbus.settings import ModbusAddress
from edgecore.links.modbus.silence_checks import judge_silence
from edgecore.links.requests import Request


class ModbusLink(Link[ModbusAddress]):
    """One unit on a Modbus bus."""

    def __init__(self, device: Device, context: LinkContext) -> None:
        super().__init__(device, context)
        address = self.address
        self.bus = self.share(address.bus, partial(ModbusBus, address, context.clock))
        self.retry = self.bus.retry
        self._key = (address.group, address.unit, address.function) if address.group else self
        self.group = self.bus.groups.setdefault(self._key, ReadGroup(address.unit, context.clock))
        self.group.add_link(self)
        self._block_polls: list[BlockPoll] = []  # made when the first is asked for

    @classmethod
    def find_problems(cls, devices: Sequence[Device], folder: Path) -> Iterator[Problem]:
        first_on_bus: dict[object, Device] = {}
        for device in devices:
            address = device_address(device)
            first = first_on_bus.setdefault(address.line, device)
            if address.line_settings != device_address(first).line_settings:
                yield Problem(
                    (*device.place, "modbus"),
                    f"it shares a bus with {first.name!r}, "
                    "so give both the same `url`, `baud`, `data_bits`, `parity` and `stop_bits`",
                )

    @classmethod
    def split(cls, device: Device) -> tuple[Request, ...]:
        scheme, place, port = device_address(device).bus
        link = f"{scheme}://{place}" + f":{port}" * bool(port)
        blocks = blocks_of(sensor_addresses(device))
        return tuple(Request.of(block.sensors, block.seconds, link) for block in blocks)

    def start_poll(self) -> None:
        self.bus.ask(self, self.group, self.pending[0])

    def start_requests(self, requests: Sequence[int | None]) -> None:
        if self.address.group:  # its one request is the group's poll
            super().start_requests(requests)
            return
        for number in requests:
            self.bus.ask(self, self.group if number is None else self._block_poll(number), number)

    async def diagnose(self, first: FirstRead) -> Mapping[Sensor, Diagnosis]:
        was_unheard = self.group.silent_at is not None and not self.address.poll_gap
        if was_unheard and (pause := await judge_silence(self.bus, self.group, first)):
            return dict.fromkeys(self.sensors, pause)
        found = {
            sensor: judge_registers(sensor, address, registers, first.expected.get(sensor))
            for sensor, address in self.sensors.items()
            if (registers := self.group.registers_of(address))
        }
        return {sensor: diagnosis for sensor, diagnosis in found.items() if diagnosis}

    def close(self) -> None:
        super().close()
        for poll in self._block_polls:
            poll.links = []
        self.group.remove_link(self)
        if not self.group.links:
            del self.bus.groups[self._key]

    def _block_poll(self, number: int) -> BlockPoll:
        if not self._block_polls:
            joins, blocks = Joins(self.address), enumerate(blocks_of(self.sensors))
            self._block_polls = [BlockPoll(self, n, block, joins) for n, block in blocks]
        return self._block_polls[number]
