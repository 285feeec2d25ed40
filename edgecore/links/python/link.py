"""The link to a device that a driver reads.

A driver is a function, called with the device's `options` for each poll, or a class, made with
them once. The class has `read()` if it can be polled and `listen(push)` if it pushes, and may
have `close()`. Each may be `async`; the others run in threads, so they are free to block.
"""

import asyncio
import contextlib
import inspect
import logging
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from edgecore.common.tables import Problem
from edgecore.errors import InputError
from edgecore.links.devices import Device, Measurement, Sensor
from edgecore.links.events import DropReason
from edgecore.links.link import (
    GUESSED_SECONDS,
    Channel,
    Link,
    LinkContext,
    device_address,
    sensor_addresses,
)
from edgecore.links.numbers import as_number
from edgecore.links.payloads import IS_NULL, MISSING, find_value, split_path
from edgecore.links.python.loading import describe, load_driver
from edgecore.links.python.settings import PythonAddress
from edgecore.links.requests import Request
from edgecore.links.retry import Retry, is_no_answer
from edgecore.links.threads import in_daemon_thread

log = logging.getLogger(__name__)

SHORTEST_TIMEOUT, LONGEST_TIMEOUT = 1.0, 10.0  # seconds; between them the default is one slot
RETURNED_NONE = f"the driver returned None{IS_NULL}"
CLOSE_SECONDS = 1.0


class _Failure(NamedTuple):
    reason: str
    unanswered: bool = False


async def _call(function: Callable[[], Any]) -> Any:
    return await (
        function() if inspect.iscoroutinefunction(function) else in_daemon_thread(function)
    )


class _DriverBus(Channel["DriverLink"]):
    """Drivers that take turns. One holds `lock` while its call lasts, even past its timeout."""

    def __init__(self) -> None:
        super().__init__()
        self.lock = asyncio.Lock()

    @property
    def busy(self) -> bool:
        return self.lock.locked()

    def release(self) -> None:
        self.lock.release()
        self.report_if_free()


class DriverLink(Link[PythonAddress]):
    """A device that the user's own function or class reads."""

    def __init__(self, device: Device, context: LinkContext) -> None:
        super().__init__(device, context)
        self._driver = load_driver(self.address, context.folder)
        self.pollable = not inspect.isclass(self._driver) or hasattr(self._driver, "read")
        self._bus = self.share(self.address.bus or (self.name,), _DriverBus)
        self._timeout = self.timeout(SHORTEST_TIMEOUT, LONGEST_TIMEOUT)
        self.retry = self._retry = Retry(f"device {self.name!r}", self.report_state)
        self._read: Callable[[], Any] | None = None
        self._tasks: set[asyncio.Task[None]] = set()

    @classmethod
    def find_problems(cls, devices: Sequence[Device], folder: Path) -> Iterator[Problem]:
        for device in devices:
            try:
                load_driver(device_address(device), folder)
            except InputError as error:
                yield Problem((*device.place, "python"), str(error))

    @classmethod
    def split(cls, device: Device) -> tuple[Request, ...]:
        if bus := device_address(device).bus:
            return (Request.of(sensor_addresses(device), GUESSED_SECONDS, f"bus {bus}"),)
        return super().split(device)

    @property
    def busy(self) -> bool:
        return self._read is None or self._bus.busy

    def start_poll(self) -> None:
        task = asyncio.create_task(self._poll())
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def run(self) -> None:
        while True:
            try:
                await self._run_driver()
            except Exception as error:
                await self._retry.failed(describe(error), unanswered=is_no_answer(error))

    async def _run_driver(self) -> None:
        device, make = None, partial(self._driver, **self.address.options)
        if inspect.isclass(self._driver):
            await self._bus.lock.acquire()
            try:
                self.stir_channel()
                device = await in_daemon_thread(make)
            finally:
                self._bus.release()
        self._read = make if device is None else getattr(device, "read", None)
        self._retry.succeeded()
        try:
            if listen := getattr(device, "listen", None):
                await _call(partial(listen, partial(self._push, asyncio.get_running_loop())))
            await asyncio.Event().wait()
        finally:
            self._read = None
            if close := getattr(device, "close", None):
                await self._close_driver(close)

    async def _close_driver(self, close: Callable[[], Any]) -> None:
        try:
            await asyncio.wait_for(_call(close), CLOSE_SECONDS)
        except Exception as error:
            log.warning("device %r: close() failed: %s", self.name, describe(error))

    def _measure(self, result: object, polled: bool) -> dict[Sensor, Measurement]:
        """A push may leave some sensors out."""
        if isinstance(result, Mapping | tuple):
            result = dict(result) if isinstance(result, Mapping) else list(result)
        measurements = {}
        for sensor, address in self.sensors.items():
            item = find_value(result, split_path(address.value), alone=len(self.sensors) == 1)
            if (number := _as_number(item)) is not None:
                measurements[sensor] = sensor.measure(number)
            elif polled or item is not MISSING or not isinstance(result, dict):
                place = f" at {address.value}" if address.value else ""
                hint = f"the driver returned {result!r:.80}, with no number{place}"
                hint += IS_NULL if item is None else ""
                measurements[sensor] = Measurement(math.nan, hint)
        return measurements

    def _push(self, loop: asyncio.AbstractEventLoop, result: object) -> None:
        """Drivers may call this from any thread."""
        if measurements := self._measure(result, polled=False):
            now = self.context.clock()
            with contextlib.suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(self.report_reading, measurements, now, False)

    async def _poll(self) -> None:
        asked_at = self.context.clock()
        try:
            await asyncio.wait_for(self._bus.lock.acquire(), self._timeout)
        except TimeoutError:
            self.report_loss(asked_at, "the bus stayed busy")
            return
        asked_at = self.sent_at = self.context.clock()
        try:
            self.stir_channel()
            outcome = await self._read_once(asked_at)
        finally:
            self._bus.release()
        if isinstance(outcome, _Failure):
            self.report_loss(asked_at, *outcome)
        elif outcome:
            self.report_reading(outcome, asked_at, polled=True)

    async def _read_once(self, asked_at: float) -> dict[Sensor, Measurement] | _Failure | None:
        """The measurements, or why there are none. None if the loss is reported already."""
        if (read := self._read) is None:
            return _Failure(self.problem or "the driver has no read()")
        call = asyncio.ensure_future(self._attempt(read))
        await asyncio.wait([call], timeout=self._timeout)
        if call.done():
            return call.result()
        self.report_loss(asked_at, f"no value within {self._timeout:.3g}s", unanswered=True)
        if inspect.iscoroutinefunction(read):
            call.cancel()
        elif not isinstance(await call, _Failure):  # a thread cannot be stopped
            self.report_dropped(DropReason.LATE)
        return None

    async def _attempt(self, read: Callable[[], Any]) -> dict[Sensor, Measurement] | _Failure:
        try:
            result = await _call(read)
            return _Failure(RETURNED_NONE) if result is None else self._measure(result, True)
        except Exception as error:
            return _Failure(describe(error), is_no_answer(error))


def _as_number(item: object) -> float | None:
    if not isinstance(item, bool) and hasattr(item, "__float__"):
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            item = float(item)
    return as_number(item)
