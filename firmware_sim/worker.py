"""The fleet's own process. It takes its orders from `Fleet`, and ends when that hangs up."""

import contextlib
from dataclasses import dataclass
from multiprocessing.connection import Connection

from . import modbus
from .addresses import Addresses
from .device import Behaviour, Device
from .dialects import DIALECTS
from .mqtt import MqttDevices
from .process import Worker


@dataclass(frozen=True)
class Plan:
    devices: list[Device]
    protocol: str
    broker: str
    port: int
    prefix: str
    slot: float | None
    line: Behaviour  # its faults of a Modbus line count


class FleetWorker(Worker):
    def __init__(self, orders: Connection, plan: Plan) -> None:
        super().__init__(orders)
        self._plan = plan
        self._mqtt: MqttDevices | None = None

    async def open(self, stack: contextlib.AsyncExitStack) -> list[Addresses]:
        addresses = await self._serve(stack)
        if self._plan.slot:
            self._tick(self.loop.time(), self._plan.slot)
        return addresses

    async def _serve(self, stack: contextlib.AsyncExitStack) -> list[Addresses]:
        plan, enter = self._plan, stack.enter_async_context
        named = {f"{plan.prefix}{n}": device for n, device in enumerate(plan.devices, start=1)}
        if plan.protocol in DIALECTS:
            dialects = [DIALECTS[plan.protocol](name, device) for name, device in named.items()]
            self._mqtt = await enter(MqttDevices(plan.broker, dialects, self.take_orders))
            return [dialect.addresses for dialect in dialects]
        if plan.protocol.endswith("http"):
            from . import http

            return await enter(http.serve(named, plan.protocol, plan.port, self.take_orders))
        if plan.protocol == "bacnet":
            from . import bacnet

            return [
                await enter(bacnet.serve(device, plan.port and plan.port + n, self.take_orders))
                for n, device in enumerate(plan.devices)
            ]
        respond = modbus.respond_as(plan.devices, self.take_orders)
        url = await enter(
            modbus.serve_tcp(respond, plan.port, line=plan.line)
            if plan.protocol == "modbus-tcp"
            else modbus.serve_rtu(respond, plan.line)
        )
        units = enumerate(plan.devices, start=1)
        return [modbus.addresses_of(unit, url, len(device.columns)) for unit, device in units]

    def _tick(self, origin: float, length: float, earliest: int = 0) -> None:
        slot = max(int((self.loop.time() - origin) / length), earliest)
        self.enter(slot)
        self.loop.call_at(origin + (slot + 1) * length, self._tick, origin, length, slot + 1)

    def enter(self, slot: int) -> None:
        for device in self._plan.devices:
            device.enter(slot)
        if self._mqtt:
            self._mqtt.enter_slot()

    def behave(self, index: int, behaviour: Behaviour) -> None:
        self._plan.devices[index].behaviour = behaviour

    def reboot(self, index: int) -> None:
        self._plan.devices[index].reboot()

    def count(self) -> None:
        self.orders.send([device.transmissions for device in self._plan.devices])
