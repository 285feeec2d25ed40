"""A fleet of simulated devices, run in a process of its own."""

import json
import multiprocessing
import subprocess
import sys
from array import array
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self, get_args

import numpy as np
from numpy.typing import ArrayLike

from edgecore.errors import InputError, unknown_name

from .device import Behaviour, Device
from .dialects import DIALECTS
from .modbus import MAX_UNITS
from .worker import Plan

Protocol = Literal[
    "modbus-tcp", "modbus-rtu", "mqtt", "tasmota", "shelly", "zigbee2mqtt", "esphome"
]

PERFECT = Behaviour()
STOP_SECONDS = 5.0
_WORKER = "from edgecore.firmware_sim.worker import main; main()"


class Fleet:
    """Use it with `with`, which returns once the devices answer.

    Parameters
    ----------
    readings
        Slots × devices. NaN is a lost transmission. After the last row it starts again.
    names
        One for each device, as the site file will call it.
    protocol
        Modbus, or the kind of MQTT firmware.
    behaviour
        One for all devices, or some devices' by name.
    slot
        Seconds a row. Left out, rows change only through `set_slot`.
    broker
        The url of the broker that MQTT devices connect to.
    port
        Modbus TCP's port on loopback; 0 takes a free one.
    prefix
        MQTT devices are called this and their number, from 1.
    """

    def __init__(
        self,
        readings: ArrayLike,
        names: Sequence[str],
        *,
        protocol: Protocol = "modbus-tcp",
        behaviour: Behaviour | Mapping[str, Behaviour] = PERFECT,
        slot: float | None = None,
        broker: str | None = None,
        port: int = 0,
        prefix: str = "sim",
        seed: int = 0,
    ) -> None:
        table = np.asarray(readings, dtype=float)
        _check(table.shape, names, protocol, broker)
        if slot is not None and not slot > 0:
            raise InputError(f"slot is {slot}: it must be longer than zero")
        if not 0 <= port <= 65_535:
            raise InputError(f"port is {port}: choose from 0 to 65535")
        self.names = tuple(names)
        self.addresses: dict[str, dict[str, Any]] = {}  # each sensor's table for the site file
        common = behaviour if isinstance(behaviour, Behaviour) else PERFECT
        devices = [
            Device(array("d", column.tobytes()), common, f"{seed}/{index}")
            for index, column in enumerate(table.T)
        ]
        for name, own in behaviour.items() if isinstance(behaviour, Mapping) else ():
            devices[self._index(name)].behaviour = own
        self._plan = Plan(devices, protocol, broker or "", port, prefix, slot)

    def __enter__(self) -> Self:
        self._orders, theirs = multiprocessing.Pipe()
        with theirs:
            # In its own session it does not get our Ctrl-C. It ends when the pipe closes.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _WORKER, str(theirs.fileno())],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                start_new_session=True,
            )
        try:
            self._orders.send(self._plan)
            outcome = self._orders.recv()
            if isinstance(outcome, InputError):
                raise outcome
        except BaseException:
            self.__exit__()
            raise
        self.addresses = dict(zip(self.names, outcome, strict=True))
        return self

    def __exit__(self, *_: object) -> None:
        self._orders.close()
        try:
            self._process.wait(STOP_SECONDS)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()

    def set_slot(self, slot: int) -> None:
        """Any poll sent after this call reads row `slot`."""
        self._orders.send(("enter", slot))

    def set_behaviour(self, name: str, behaviour: Behaviour) -> None:
        self._orders.send(("behave", self._index(name), behaviour))

    def reboot(self, name: str) -> None:
        self._orders.send(("reboot", self._index(name)))

    def transmissions(self) -> dict[str, int]:
        """How many messages each device has sent, lost ones included."""
        self._orders.send(("count",))
        return dict(zip(self.names, self._orders.recv(), strict=True))

    def site_tables(self) -> str:
        """The part of a site file that reaches these devices."""
        lines = (
            ["[mqtt]", f"url = {toml_value(self._plan.broker)}", ""] if self._plan.broker else []
        )
        for name, address in self.addresses.items():
            lines.append(f"[sensors.{toml_value(name)}]")
            for kind, table in address.items():
                pairs = ", ".join(f"{key} = {toml_value(value)}" for key, value in table.items())
                lines += [f"{kind} = {{ {pairs} }}", ""]
        return "\n".join(lines)

    def _index(self, name: str) -> int:
        if name not in self.names:
            raise unknown_name("device", name, self.names)
        return self.names.index(name)


def toml_value(value: str | int) -> str:
    """TOML reads JSON's strings and integers, once DEL is escaped too."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _check(shape: tuple[int, ...], names: Sequence[str], protocol: str, broker: str | None) -> None:
    if len(shape) != 2 or not all(shape) or not shape[1] == len(names) == len(set(names)):
        raise InputError(
            f"readings have shape {shape}: give one row a slot, and one column for each of "
            f"{len(names)} different names"
        )
    if protocol not in get_args(Protocol):
        raise unknown_name("protocol", protocol, get_args(Protocol))
    if protocol in DIALECTS and not broker:
        raise InputError(f"{protocol} devices need a broker, such as mqtt://127.0.0.1:1883")
    if protocol not in DIALECTS and len(names) > MAX_UNITS:
        raise InputError(f"a Modbus bus holds {MAX_UNITS} units, not {len(names)}: use MQTT")
