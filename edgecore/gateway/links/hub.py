"""All of a site's links, opened and closed together."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Callable, Coroutine, Iterator, Mapping
from pathlib import Path
from typing import Self, TypeVar

from edgecore.errors import InputError
from edgecore.gateway.links.connection import MqttConnection
from edgecore.gateway.links.drivers import DriverLink, load_driver
from edgecore.gateway.links.events import Clock, Dropped, Event, Link, Loss, Reading, Report
from edgecore.gateway.links.modbus import ModbusBus, bus_problems, by_bus
from edgecore.gateway.links.mqtt import MqttLinks
from edgecore.gateway.links.settings import Address, ModbusAddress, MqttAddress, PythonAddress

A = TypeVar("A", MqttAddress, ModbusAddress, PythonAddress)

CHECK_INTERVAL = 0.005  # seconds between looks at a link that is not ready


def _of_kind(addresses: Mapping[str, Address], kind: type[A]) -> dict[str, A]:
    return {name: each for name, each in addresses.items() if isinstance(each, kind)}


def address_problems(addresses: Mapping[str, Address], folder: Path = Path()) -> list[str]:
    """The errors that no single table shows: clashes on a bus, and drivers that do not load."""
    problems = [
        problem
        for bus in by_bus(_of_kind(addresses, ModbusAddress))
        for problem in bus_problems(bus)
    ]
    for name, address in _of_kind(addresses, PythonAddress).items():
        try:
            load_driver(address, folder)
        except InputError as error:
            problems.append(f"sensors.{name}.python: {error}")
    return problems


class Links(Mapping[str, Link]):
    """Each sensor's `Link`, by name. Use it with `async with`; entering waits for no device.

    `report` is called on the event loop with every event, never from inside `poll`. `mqtt` is
    opened and closed by its owner. `slot`, in seconds, sets the default timeouts. Drivers' files
    are looked for in `folder`. `clock` only stamps the events: timeouts run on the loop's own.
    """

    def __init__(
        self,
        addresses: Mapping[str, Address],
        report: Report,
        *,
        mqtt: MqttConnection | None = None,
        slot: float = 1.0,
        folder: Path = Path(),
        clock: Clock = time.monotonic,
    ) -> None:
        if problems := address_problems(addresses, folder):
            raise InputError("\n".join(problems))
        self._report = report
        self._clock = clock
        self._links: dict[str, Link] = {}
        self._workers: list[Callable[[], Coroutine[None, None, None]]] = []
        self._tasks: list[asyncio.Task[None]] = []
        self._readers: dict[str, asyncio.Queue[Event]] = {}
        if over_mqtt := _of_kind(addresses, MqttAddress):
            if mqtt is None:
                raise InputError(f"sensors.{next(iter(over_mqtt))}.mqtt: add an [mqtt] table")
            self._add(MqttLinks(over_mqtt, mqtt, self._pass_on, clock, slot))
        for bus in by_bus(_of_kind(addresses, ModbusAddress)):
            self._add(ModbusBus(bus, self._pass_on, clock, slot))
        locks: dict[object, asyncio.Lock] = defaultdict(asyncio.Lock)
        for name, address in _of_kind(addresses, PythonAddress).items():
            driver, lock = load_driver(address, folder), locks[address.bus or (name,)]
            link = DriverLink(name, address, driver, lock, self._pass_on, clock, slot)
            self._links[name] = link
            self._workers.append(link.run)
        self._links = {name: self._links[name] for name in addresses}

    def _add(self, group: MqttLinks | ModbusBus) -> None:
        self._links.update(group.links)
        self._workers.append(group.run)

    def __getitem__(self, name: str) -> Link:
        return self._links[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._links)

    def __len__(self) -> int:
        return len(self._links)

    async def __aenter__(self) -> Self:
        self._tasks = [asyncio.create_task(worker()) for worker in self._workers]
        return self

    async def __aexit__(self, *_: object) -> None:
        self._report = lambda _: None
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def _pass_on(self, event: Event) -> None:
        if reader := self._readers.get(event.sensor):
            reader.put_nowait(event)
        try:
            self._report(event)
        except Exception as error:  # the listener's fault must not take a bus down
            context = {"message": f"while handling {event}", "exception": error}
            asyncio.get_running_loop().call_exception_handler(context)

    async def read(self, name: str, patience: float = 5.0) -> Reading | Loss:
        """Polls one sensor once, or waits for its next push.

        It waits up to `patience` seconds for the link to come up, or for the push.
        """
        link, started = self[name], self._clock()
        events = self._readers[name] = asyncio.Queue()
        dropped: set[str] = set()
        try:
            async with asyncio.timeout(patience) as limit:
                if link.pollable:
                    while not link.ready:
                        await asyncio.sleep(CHECK_INTERVAL)
                    limit.reschedule(None)
                    link.poll()
                while True:
                    event = await events.get()
                    if isinstance(event, Dropped):
                        dropped.add(event.reason)
                    elif isinstance(event, Loss) or event.polled == link.pollable:
                        return event
        except TimeoutError:
            reason = "the link stayed busy" if link.pollable else "nothing was pushed"
            seen = f" (dropped: {', '.join(sorted(dropped))})" if dropped else ""
            return Loss(name, started, link.problem or f"{reason} for {patience:g}s{seen}")
        finally:
            del self._readers[name]
