"""A fleet of simulated devices, run in a process of its own."""

import importlib.util
from array import array
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self, get_args

import numpy as np
from numpy.typing import ArrayLike

from edgecore.errors import InputError, unknown_name

from .addresses import toml_tables, toml_value
from .device import PERFECT, Behaviour, Device
from .dialects import DIALECTS
from .modbus import MAX_UNITS
from .process import WorkerProcess
from .worker import FleetWorker, Plan

Protocol = Literal[
    "modbus-tcp",
    "modbus-rtu",
    "http",
    "shelly-http",
    "bacnet",
    "mqtt",
    "bridged",
    "tasmota",
    "shelly",
    "zigbee2mqtt",
    "esphome",
    "chirpstack",
    "ttn",
]


class Fleet:
    """Simulated devices. Use it with `with`, which returns once the devices answer.

    Parameters
    ----------
    readings
        Slots × sensors. NaN is a lost transmission. After the last row it starts again.
    names
        One for each sensor, as the site file will call it.
    devices
        Whether names are DEVICE.QUANTITY. If not, each sensor is a device.
    protocol
        Modbus, HTTP, BACnet, or the kind of MQTT firmware.
    behaviour
        One for all devices, or some devices' by name. A line's faults need the former.
    slot
        Seconds a row. Left out, rows change only through `set_slot`.
    broker
        The url of the broker that MQTT devices connect to.
    port
        The port on loopback, or BACnet's first; 0 takes a free one.
    prefix
        MQTT devices are called this and their number, from 1.
    """

    def __init__(
        self,
        readings: ArrayLike,
        names: Sequence[str],
        *,
        devices: bool = False,
        protocol: Protocol = "modbus-tcp",
        behaviour: Behaviour | Mapping[str, Behaviour] = PERFECT,
        slot: float | None = None,
        broker: str | None = None,
        port: int = 0,
        prefix: str = "sim",
        seed: int = 0,
    ) -> None:
        table = np.asarray(readings, dtype=float)
        self._quantities = _columns_by_device(names, devices)
        check_shape(table.shape, names)
        _check(len(self._quantities), protocol, broker)
        if slot is not None and not slot > 0:
            raise InputError(f"slot is {slot}: it must be longer than zero")
        if not 0 <= port <= 65_535:
            raise InputError(f"port is {port}: choose from 0 to 65535")
        self.names = tuple(self._quantities)  # of the devices
        self.addresses: dict[str, dict[str, Any]] = {}  # each device's table for the site file
        common = behaviour if isinstance(behaviour, Behaviour) else PERFECT
        fleet = [
            Device(
                [array("d", table[:, n].tobytes()) for n in own.values()], common, f"{seed}/{index}"
            )
            for index, own in enumerate(self._quantities.values())
        ]
        for name, faults in behaviour.items() if isinstance(behaviour, Mapping) else ():
            fleet[self._index(name)].behaviour = faults
        self._plan = Plan(fleet, protocol, broker or "", port, prefix, slot, common)

    def __enter__(self) -> Self:
        self._worker = WorkerProcess(FleetWorker, self._plan)
        self.addresses = {
            name: addresses.table(list(self._quantities[name]))
            for name, addresses in zip(self.names, self._worker.opened, strict=True)
        }
        return self

    def __exit__(self, *_: object) -> None:
        self._worker.stop()

    def set_slot(self, slot: int) -> None:
        """Any poll sent after this call reads row `slot`."""
        self._worker.order("enter", slot)

    def set_behaviour(self, name: str, behaviour: Behaviour) -> None:
        self._worker.order("behave", self._index(name), behaviour)

    def reboot(self, name: str) -> None:
        self._worker.order("reboot", self._index(name))

    def transmissions(self) -> dict[str, int]:
        """How many messages each device has sent, lost ones included."""
        return dict(zip(self.names, self._worker.ask("count"), strict=True))

    def site_tables(self) -> str:
        """The part of a site file that reaches these devices."""
        broker = f"[mqtt]\nurl = {toml_value(self._plan.broker)}\n\n" if self._plan.broker else ""
        return broker + toml_tables(self.addresses)

    def _index(self, name: str) -> int:
        if name not in self.names:
            raise unknown_name("device", name, self.names)
        return self.names.index(name)


def _columns_by_device(names: Sequence[str], devices: bool) -> dict[str, dict[str | None, int]]:
    """Each device's quantities and their columns. A plain sensor's quantity is None."""
    columns: dict[str, dict[str | None, int]] = {}
    for column, name in enumerate(names):
        device, _, quantity = name.rpartition(".")
        if not (devices and device and quantity):
            device, quantity = name, ""
        columns.setdefault(device, {})[quantity or None] = column
    for device, own in columns.items():
        if None in own and len(own) > 1:
            raise InputError(f"{device!r} names both a sensor and a device: rename one")
    return columns


def check_shape(shape: tuple[int, ...], names: Sequence[str]) -> None:
    if len(shape) != 2 or not all(shape) or not shape[1] == len(names) == len(set(names)):
        raise InputError(
            f"readings have shape {shape}: give one row a slot, and one column for each of "
            f"{len(names)} different names"
        )


def _check(devices: int, protocol: str, broker: str | None) -> None:
    if protocol not in get_args(Protocol):
        raise unknown_name("protocol", protocol, get_args(Protocol))
    if protocol in DIALECTS and not broker:
        raise InputError(f"{protocol} devices need a broker, such as mqtt://127.0.0.1:1883")
    if protocol == "bacnet" and not importlib.util.find_spec("bacpypes3"):
        raise InputError('BACnet devices need the bacnet extra: pip install ".[bacnet]"')
    if protocol.startswith("modbus") and devices > MAX_UNITS:
        raise InputError(f"a Modbus bus holds {MAX_UNITS} units, not {devices}: use MQTT")
