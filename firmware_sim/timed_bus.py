"""Modbus units behind a slow wire, which play a log in real time."""

import math
import time
from collections.abc import Mapping, Sequence
from typing import Any, Self

import msgspec
import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgecore.errors import InputError, unknown_name
from edgecore.links.modbus.settings import MAX_REGISTERS, ModbusAddress

from .addresses import toml_tables
from .bus_worker import BusPlan, BusWorker, Served, Usage
from .fleet import check_shape
from .modbus import MAX_UNITS
from .process import WorkerProcess
from .register_map import RegisterMap
from .wires import Dongle, SerialLine

_FLOAT = {"type": "float32"}


class TimedBus:
    """Units whose requests take real time. Use it with `with`, which starts the log.

    A holding register that is written keeps that value.

    Parameters
    ----------
    readings
        Rows × sensors. Through a NaN the last value holds. After the last row it starts again.
    names
        DEVICE.QUANTITY for each sensor. The devices are units 1, 2 and so on. Names with no dot
        are quantities of one device, called `device`.
    wire
        A `SerialLine` or a `Dongle`.
    registers
        For each quantity to serve, its keys as in a site file. `type` is float32 unless given.
        Left out: all of them, side by side from input register 0.
    step
        Seconds a row.
    """

    def __init__(
        self,
        readings: ArrayLike,
        names: Sequence[str],
        wire: SerialLine | Dongle,
        *,
        registers: Mapping[str, Mapping[str, Any]] | None = None,
        step: float = 1.0,
    ) -> None:
        table = np.asarray(readings, dtype=float)
        check_shape(table.shape, names)
        if not 0 < step < math.inf:
            raise InputError(f"step is {step}: it must be longer than zero")
        if not 1 <= wire.most_registers <= MAX_REGISTERS:
            raise InputError(f"most_registers is {wire.most_registers}: choose from 1 to 125")
        parts = [name.rpartition(".") for name in names]
        self._registers = _registers([quantity for *_, quantity in parts], registers)
        addresses = {name: _address(name, keys, wire) for name, keys in self._registers.items()}
        self._columns: dict[str, dict[str, int]] = {}  # by device and quantity
        for column, (device, _, quantity) in enumerate(parts):
            if quantity in addresses:
                self._columns.setdefault(device or "device", {})[quantity] = column
        if len(self._columns) > MAX_UNITS:
            raise InputError(f"a Modbus bus holds {MAX_UNITS} units, not {len(self._columns)}")
        units = [
            RegisterMap((addresses[quantity], column) for quantity, column in own.items())
            for own in self._columns.values()
        ]
        self.names = tuple(self._columns)  # of the devices
        self._plan = BusPlan(_held(table), step, units, wire)

    def __enter__(self) -> Self:
        self._worker = WorkerProcess(BusWorker, self._plan)
        self.url: str = self._worker.opened[0]
        self.started_at: float = self._worker.opened[1]  # of the first row, by time.monotonic()
        return self

    def __exit__(self, *_: object) -> None:
        self._worker.stop()

    def truth(self, at: float | None = None) -> NDArray[np.float64]:
        """Each sensor's value now, or `at` a time of `time.monotonic()`, before any rounding."""
        return self._plan.row((time.monotonic() if at is None else at) - self.started_at).copy()

    def usage(self) -> Usage:
        usage: Usage = self._worker.ask("usage")
        return usage

    def served(self) -> list[Served]:
        """The last 100,000 requests."""
        served: list[Served] = self._worker.ask("served")
        return served

    def set_silent(self, name: str, silent: bool = True) -> None:
        if name not in self.names:
            raise unknown_name("device", name, self.names)
        self._worker.order("silence", self.names.index(name) + 1, silent)

    @property
    def addresses(self) -> dict[str, dict[str, Any]]:
        """Each device's table for the site file."""
        wire = self._plan.wire
        shared = {"url": self.url, **wire.keys, "most_registers": wire.most_registers, **_FLOAT}
        return {
            name: {
                "modbus": shared | {"unit": unit},
                "quantities": {quantity: self._registers[quantity] for quantity in own},
            }
            for unit, (name, own) in enumerate(self._columns.items(), start=1)
        }

    def site_tables(self) -> str:
        """The part of a site file that reaches these devices."""
        return toml_tables(self.addresses)


def _registers(
    quantities: list[str], given: Mapping[str, Mapping[str, Any]] | None
) -> dict[str, dict[str, Any]]:
    known = list(dict.fromkeys(quantities))
    if not given:
        return {name: {"input_register": 2 * n} for n, name in enumerate(known)}
    for name in given:
        if name not in known:
            raise unknown_name("quantity", name, known)
    return {name: dict(keys) for name, keys in given.items()}


def _address(quantity: str, keys: dict[str, Any], wire: SerialLine | Dongle) -> ModbusAddress:
    shared = {"url": "tcp://127.0.0.1", "most_registers": wire.most_registers, **_FLOAT}
    try:
        return msgspec.convert(shared | keys, ModbusAddress)
    except msgspec.ValidationError as error:
        raise InputError(f"the registers of {quantity!r}: {error}") from None


def _held(table: NDArray[np.float64]) -> NDArray[np.float64]:
    """Each gap holds the value before it, or else the first. A column with none is 0."""
    is_known = np.isfinite(table)
    rows = np.where(is_known, np.arange(len(table))[:, None], is_known.argmax(axis=0))
    held = np.take_along_axis(table, np.maximum.accumulate(rows), axis=0)
    return np.where(np.isfinite(held), held, 0.0)
