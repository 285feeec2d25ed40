"""Sensors on any other bus, read by the user's own Python.

A driver is a function, called with the sensor's `options` for each poll, or a class, made with
them once. The class has `read()` if it can be polled and `listen(push)` if it pushes, and may
have `close()`. Each may be `async`; the others run in threads, so they are free to block.
"""

import asyncio
import contextlib
import importlib
import importlib.util
import inspect
import logging
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

from edgecore.errors import InputError
from edgecore.gateway.links.events import Clock, Dropped, DropReason, Event, Loss, Reading, Report
from edgecore.gateway.links.payloads import as_number
from edgecore.gateway.links.retry import Retry
from edgecore.gateway.links.settings import PythonAddress
from edgecore.gateway.links.threads import in_daemon_thread

log = logging.getLogger(__name__)

SHORTEST_TIMEOUT, LONGEST_TIMEOUT = 1.0, 10.0  # seconds; between them the default is one slot
CLOSE_SECONDS = 1.0


def load_driver(address: PythonAddress, folder: Path) -> Callable[..., Any]:
    source, _, name = address.driver.rpartition(":")
    try:
        module = (
            _load_file(folder / source)
            if source.endswith(".py")
            else importlib.import_module(source)
        )
        driver: Callable[..., Any] = getattr(module, name)
        if not callable(driver):
            raise TypeError(f"{name} is neither a class nor a function")
    except Exception as error:
        raise InputError(f"cannot load {address.driver}: {_describe(error)}") from error
    if inspect.isclass(driver) and not (hasattr(driver, "read") or hasattr(driver, "listen")):
        raise InputError(f"{address.driver} needs a method read() or listen(push)")
    try:
        inspect.signature(driver).bind(**address.options)
    except TypeError as error:
        raise InputError(f"`options` do not fit {address.driver}: {error}") from None
    except ValueError:
        pass  # compiled code may have no signature
    return driver


def _load_file(path: Path) -> ModuleType:
    """Loaded once, so that the sensors of one file can share a handle to their bus."""
    name = f"edgecore_driver:{path.resolve().with_suffix('')}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None
        assert spec.loader is not None
        sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(sys.modules[name])
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


async def _call(function: Callable[[], Any]) -> Any:
    return await (
        function() if inspect.iscoroutinefunction(function) else in_daemon_thread(function)
    )


class DriverLink:
    """`bus` is held for as long as a call to the driver lasts, even past its timeout."""

    def __init__(
        self,
        name: str,
        address: PythonAddress,
        driver: Callable[..., Any],
        bus: asyncio.Lock,
        report: Report,
        clock: Clock,
        slot: float,
    ) -> None:
        self.pollable = not inspect.isclass(driver) or hasattr(driver, "read")
        self._name = name
        self._address = address
        self._driver = driver
        self._bus = bus
        self._report = report
        self._clock = clock
        self._timeout = address.timeout_or(min(max(slot, SHORTEST_TIMEOUT), LONGEST_TIMEOUT))
        self._retry = Retry(f"sensor {name!r}")
        self._read: Callable[[], Any] | None = None
        self._tasks: set[asyncio.Task[None]] = set()

    @property
    def ready(self) -> bool:
        return self._read is not None and not self._tasks and not self._bus.locked()

    @property
    def problem(self) -> str | None:
        return self._retry.problem

    def poll(self) -> None:
        task = asyncio.create_task(self._poll())
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def run(self) -> None:
        while True:
            try:
                await self._run_driver()
            except Exception as error:
                await self._retry.failed(_describe(error))

    async def _run_driver(self) -> None:
        device, make = None, partial(self._driver, **self._address.options)
        if inspect.isclass(self._driver):
            async with self._bus:
                device = await in_daemon_thread(make)
        self._read = make if device is None else getattr(device, "read", None)
        self._retry.succeeded()
        try:
            if listen := getattr(device, "listen", None):
                await _call(partial(listen, partial(self._push, asyncio.get_running_loop())))
            await asyncio.Event().wait()
        finally:
            self._read = None
            if close := getattr(device, "close", None):
                await self._close(close)

    async def _close(self, close: Callable[[], Any]) -> None:
        try:
            await asyncio.wait_for(_call(close), CLOSE_SECONDS)
        except Exception as error:
            log.warning("sensor %r: close() failed: %s", self._name, _describe(error))

    def _in_units(self, result: object) -> float | None:
        if not isinstance(result, bool) and hasattr(result, "__float__"):
            with contextlib.suppress(TypeError, ValueError, OverflowError):
                result = float(result)
        number = as_number(result)
        return None if number is None else self._address.in_units(number)

    def _push(self, loop: asyncio.AbstractEventLoop, result: object) -> None:
        """Drivers may call this from any thread."""
        event: Event = Dropped(self._name, DropReason.UNREADABLE)
        if (value := self._in_units(result)) is not None:
            event = Reading(self._name, value, self._clock(), polled=False)
        with contextlib.suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(self._report, event)

    async def _poll(self) -> None:
        asked_at = self._clock()
        try:
            await asyncio.wait_for(self._bus.acquire(), self._timeout)
        except TimeoutError:
            self._report(Loss(self._name, asked_at, "the bus stayed busy"))
            return
        try:
            await self._read_once()
        finally:
            self._bus.release()

    async def _read_once(self) -> None:
        asked_at, read = self._clock(), self._read
        if read is None:
            self._report(Loss(self._name, asked_at, self.problem or "the driver has no read()"))
            return
        call = asyncio.ensure_future(self._attempt(read, asked_at))
        await asyncio.wait([call], timeout=self._timeout)
        if call.done():
            self._report(call.result())
            return
        self._report(Loss(self._name, asked_at, f"no value within {self._timeout:.3g}s"))
        if inspect.iscoroutinefunction(read):
            call.cancel()
        elif isinstance(await call, Reading):  # a thread cannot be stopped
            self._report(Dropped(self._name, DropReason.LATE))

    async def _attempt(self, read: Callable[[], Any], asked_at: float) -> Reading | Loss:
        try:
            result = await _call(read)
        except Exception as error:
            return Loss(self._name, asked_at, _describe(error))
        if (value := self._in_units(result)) is None:
            return Loss(self._name, asked_at, f"the driver returned {result!r:.80}, not a number")
        return Reading(self._name, value, asked_at, polled=True)
