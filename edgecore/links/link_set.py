"""All of a site's links, opened, changed and closed together."""

import asyncio
import time
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, cast

from edgecore.common.tables import Problem
from edgecore.errors import InputError
from edgecore.links.devices import Device
from edgecore.links.events import Dropped, Event, LinkState, Loss, Reading, Report
from edgecore.links.ledger import Ledger
from edgecore.links.link import C, Channel, Link, LinkContext, sensor_addresses
from edgecore.links.protocols import protocols
from edgecore.links.requests import Request
from edgecore.links.rests import Rests

if TYPE_CHECKING:
    from edgecore.links.mqtt.connection import MqttConnection

CHECK_INTERVAL = 0.005  # seconds between looks at a link that is not ready


def link_problems(devices: Iterable[Device], folder: Path, has_broker: bool) -> list[Problem]:
    """The errors that no single table shows, such as clashes on a bus."""
    by_protocol: dict[str, list[Device]] = {}
    for device in devices:
        if device.protocol and sensor_addresses(device):
            by_protocol.setdefault(device.protocol, []).append(device)
    problems = [
        Problem((*device.place, "mqtt"), "add an [mqtt] table with the broker's url")
        for device in by_protocol.get("mqtt", ())
        if not has_broker
    ]
    for name, users in by_protocol.items():
        try:
            problems += protocols()[name].load_link().find_problems(users, folder)
        except InputError as error:
            problems.append(Problem((*users[0].place, name), str(error)))
    return problems


def requests_of(device: Device) -> tuple[Request, ...]:
    """The requests that its link will have. There are none if it cannot be polled."""
    if not (device.protocol and sensor_addresses(device)) or device.push_only:
        return ()
    return protocols()[device.protocol].load_link().split(device)


def _link_settings(device: Device) -> object:
    """The part of a device's description that its link depends on."""
    return [
        (each.name, each.address, each.invalid, each.nature, each.when_silent)
        for each in sensor_addresses(device)
    ]


class Links(Mapping[str, Link[Any]]):
    """The link of each device that is enabled and has an address, by the device's name.

    Use it with `async with`; entering waits for no device. `report` is called on the event loop
    with every event, starting with each device's `LinkState`. `mqtt` is opened and closed by its
    owner. The other arguments are those of `LinkContext`.
    """

    def __init__(
        self,
        devices: Iterable[Device],
        report: Report,
        *,
        mqtt: "MqttConnection | None" = None,
        slot: float = 1.0,
        folder: Path = Path(),
        clock: Callable[[], float] = time.monotonic,
        rests: Rests | None = None,
        ledger: Ledger | None = None,
    ) -> None:
        self._report = report
        self._context = LinkContext(
            self._pass_on, slot, folder, clock, mqtt, rests or Rests(), ledger or Ledger()
        )
        self._devices = self._checked(devices)
        self._links: dict[str, Link[Any]] = {}
        self._tasks: dict[Link[Any] | Channel[Any], asyncio.Task[None]] = {}
        self._readers: dict[str, asyncio.Queue[Event]] = {}
        self._lent: set[Hashable] = set()

    def __getitem__(self, name: str) -> Link[Any]:
        return self._links[name]

    def __contains__(self, name: object) -> bool:
        return name in self._links

    def __iter__(self) -> Iterator[str]:
        return iter(self._links)

    def __len__(self) -> int:
        return len(self._links)

    async def __aenter__(self) -> Self:
        self._open_missing()
        return self

    async def __aexit__(self, *_: object) -> None:
        self._lent.clear()
        await self._close(list(self._links))

    def lend(self, key: Hashable, make: Callable[[], C]) -> C:
        """The channel with this key, made if need be. From now on it runs even with no link."""
        self._lent.add(key)
        channel = self._context.channels.setdefault(key, make())
        self._open_missing()
        return cast(C, channel)

    async def update(self, devices: Iterable[Device]) -> None:
        """Adds, removes and changes links to match `devices`. The others are not disturbed.

        An `InputError` leaves all as it was. A removed device reports nothing more. A changed
        one's open poll is lost.
        """
        old, new = self._devices, self._checked(devices)
        outdated = [
            name
            for name in old
            if name not in new or _link_settings(old[name]) != _link_settings(new[name])
        ]
        cut_short = [
            (name, each)
            for name in outdated
            if name in new
            for each in self[name].pending + self[name].unpaid
        ]
        self._devices = new
        for name in outdated:
            if name in new:
                self._pass_on(LinkState(name, False, None))
        for name, request in cut_short:
            now = self._context.clock()
            self._pass_on(Loss(name, now, "its address was changed", request=request))
        await self._close(outdated)
        self._open_missing()

    def report_busy(self) -> None:
        """Has each link whose channel is busy say so. Call it before choosing whom to poll."""
        stirred = self._context.stirred
        while stirred:
            if (channel := stirred.pop()).busy:
                channel.report_states()

    async def wait_ready(self, patience: float) -> None:
        """Returns once every device that can be polled is ready, or after `patience` seconds."""
        with suppress(TimeoutError):
            async with asyncio.timeout(patience):
                awaited = [link for link in self.values() if link.pollable and not link.tab.wait()]
                while not all(link.ready for link in awaited):
                    await asyncio.sleep(CHECK_INTERVAL)

    async def read(self, name: str, patience: float = 5.0) -> Reading | Loss:
        """Polls one device once, or waits for its next push.

        It waits up to `patience` seconds for the link to come up, or for the push.
        """
        link, started = self[name], self._context.clock()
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
                    match event := await events.get():
                        case Dropped():
                            dropped.add(event.reason)
                        case Loss() | Reading(polled=link.pollable):
                            return event
        except TimeoutError:
            reason = "the link stayed busy" if link.pollable else "nothing was pushed"
            seen = f" (dropped: {', '.join(sorted(dropped))})" if dropped else ""
            unanswered = link.offline or (link.retry is not None and link.retry.unanswered)
            reason = link.problem or f"{reason} for {patience:g}s{seen}"
            return Loss(name, started, reason, unanswered)
        finally:
            del self._readers[name]

    def _checked(self, devices: Iterable[Device]) -> dict[str, Device]:
        linked = {each.name: each for each in devices if sensor_addresses(each)}
        context = self._context
        if problems := link_problems(linked.values(), context.folder, context.mqtt is not None):
            raise InputError("\n".join(map(str, problems)))
        return linked

    def _open(self, device: Device) -> Link[Any]:
        link = protocols()[device.protocol or ""].load_link()(device, self._context)
        if self._context.ledger.keeps:
            link.rest(link.tab.wait())
        return link

    def _open_missing(self) -> None:
        self._links = {
            name: self._links.get(name) or self._open(device)
            for name, device in self._devices.items()
        }
        parts: list[Link[Any] | Channel[Any]] = [*self._context.channels.values(), *self.values()]
        for part in parts:
            if part not in self._tasks:
                self._tasks[part] = asyncio.create_task(part.run())
        for link in self.values():
            link.report_state()

    async def _close(self, names: list[str]) -> None:
        links, channels = [self._links.pop(name) for name in names], self._context.channels
        for link in links:
            link.close()
        unused = [
            channels.pop(key) for key in channels.keys() - self._lent if not channels[key].links
        ]
        tasks = [self._tasks.pop(link) for link in links] + [self._tasks.pop(c) for c in unused]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def _pass_on(self, event: Event) -> None:
        if reader := self._readers.get(event.device):
            reader.put_nowait(event)
        try:
            self._report(event)
        except Exception as error:  # the listener's fault must not take a bus down
            context = {"message": f"while handling {event}", "exception": error}
            asyncio.get_running_loop().call_exception_handler(context)
