"""What every protocol builds on: the link to one device, and the channel that several share."""

import asyncio
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar, cast

from edgecore.common.tables import Problem
from edgecore.links.devices import Device, Measurement, Sensor
from edgecore.links.events import Dropped, DropReason, LinkState, Loss, Reading, Report
from edgecore.links.retry import Retry
from edgecore.links.settings import Address

if TYPE_CHECKING:
    from edgecore.links.mqtt.connection import MqttConnection

A = TypeVar("A", bound=Address)
C = TypeVar("C", bound="Channel[Any]")
L = TypeVar("L", bound="Link[Any]")


@dataclass(frozen=True)
class LinkContext:
    """What a site's links have in common."""

    report: Report
    slot: float = 1.0  # seconds; sets the default timeouts
    folder: Path = Path()  # where relative paths start
    clock: Callable[[], float] = time.monotonic  # only stamps events: timeouts use the loop's
    mqtt: "MqttConnection | None" = None  # the site's broker, which also serves its clients
    channels: dict[Hashable, "Channel[Any]"] = field(default_factory=dict)


class FirstRead(NamedTuple):
    """What `edgecore check` got from a device, and what it offers for finding out more."""

    outcome: Reading | Loss
    read_again: Callable[[], Awaitable[Reading | Loss]]
    expected: Mapping[Sensor, tuple[float, float]]  # from the model or `valid`, where known
    patience: float  # seconds

    def went_well(self, sensor: Sensor) -> bool:
        """Whether it gave a possible reading, so that mere advice would hide no other note."""
        if isinstance(self.outcome, Loss):
            return False
        low, high = self.expected.get(sensor, (-math.inf, math.inf))
        return low <= self.outcome.values.get(sensor.name, math.nan) <= high


class Diagnosis(NamedTuple):
    """A protocol's finding about one sensor. `ok` cannot pass a sensor that has failed."""

    ok: bool
    note: str


class Channel(Generic[L]):
    """Something that links share, such as a bus. It lasts for as long as one of them does."""

    def __init__(self) -> None:
        self.links: list[L] = []

    def join(self, link: L) -> None:
        self.links.append(link)

    def leave(self, link: L) -> None:
        self.links.remove(link)

    async def run(self) -> None:
        """Its work in the background, until cancelled."""

    def report_states(self) -> None:
        for link in self.links:
            link.report_state()


class Link(ABC, Generic[A]):
    """The way to one device. Everything runs on the event loop, and nothing blocks it.

    A protocol gives `start_poll`, and may override `busy`, `run`, and its checks `find_problems`
    and `diagnose`. If it connects, it sets `retry`, or overrides `problem` and `offline`. It calls
    `report_state` when one of those may change.
    """

    pollable = True  # False for a device that only pushes
    retry: Retry | None = None  # the state of its connection

    def __init__(self, device: Device, context: LinkContext) -> None:
        self.name = device.name
        self.context = context
        self.sensors: dict[Sensor, A] = sensor_addresses(device)
        self.address: A = device_address(device)
        self.channel: Channel[Any] | None = None
        self.polling = False
        self._state: LinkState | None = None
        self._closed = False
        self._rest: asyncio.TimerHandle | None = None

    @classmethod
    def find_problems(cls, devices: Sequence[Device], folder: Path) -> Iterable[Problem]:
        """The errors in this protocol's devices that no single address shows."""
        return ()

    @property
    def problem(self) -> str | None:
        """Why the link is down, or None while it is up."""
        return self.retry.problem if self.retry else None

    @property
    def offline(self) -> bool:
        """Whether the problem is only that the device has gone, as a last will tells."""
        return self.retry is not None and self.retry.has_gone

    @property
    def busy(self) -> bool:
        """Whether a poll would have to wait, for another device's or for a rest to end."""
        return False

    @abstractmethod
    def start_poll(self) -> None:
        """Starts a poll, which ends later in one `report_loss` or one polled `report_reading`."""

    async def run(self) -> None:
        """Its work in the background, until cancelled."""
        return

    async def diagnose(self, first: FirstRead) -> Mapping[Sensor, Diagnosis]:
        """For `edgecore check`: what is wrong and which setting cures it, where it can tell."""
        return {}

    @property
    def ready(self) -> bool:
        """Whether a poll can go out now."""
        return self.pollable and not (self.polling or self._rest or self.busy or self.problem)

    def poll(self) -> None:
        """Starts a poll, unless one is under way. No event is reported from inside this call."""
        if not self.pollable:
            raise RuntimeError(f"device {self.name!r} only pushes, and cannot be polled")
        if not self.polling:
            self.polling = True
            self.rest(self.address.poll_gap)
            self.start_poll()
            asyncio.get_running_loop().call_soon(self._report_states)

    def rest(self, seconds: float) -> None:
        """Keeps it from being ready for at least so long."""
        loop = asyncio.get_running_loop()
        if seconds and not (self._rest and self._rest.when() > loop.time() + seconds):
            if self._rest:
                self._rest.cancel()
            self._rest = loop.call_later(seconds, self._end_rest)

    def close(self) -> None:
        """After this it reports nothing."""
        self._closed = True
        if self.channel:
            self.channel.leave(self)

    def share(self, key: Hashable, make: Callable[[], C]) -> C:
        """Joins the channel of this protocol's links with the same `key`, made if need be."""
        channels, key = self.context.channels, (type(self), key)
        if key not in channels:
            channels[key] = make()
        self.channel = channels[key]
        self.channel.join(self)
        return cast(C, self.channel)

    def timeout(self, shortest: float, longest: float, slots: float = 1.0) -> float:
        """Seconds: the address's own, or else `slots` slots, kept within the two bounds."""
        return self.address.timeout_or(min(max(slots * self.context.slot, shortest), longest))

    def report_reading(
        self, measurements: Mapping[Sensor, Measurement], measured_at: float, polled: bool
    ) -> None:
        values = {sensor.name: each.value for sensor, each in measurements.items()}
        hints = {sensor.name: each.hint for sensor, each in measurements.items() if each.hint}
        named = (f"{name}: {hint}" if name != self.name else hint for name, hint in hints.items())
        reading = Reading(self.name, values, measured_at, polled, "; ".join(named) or None, hints)
        self._report(reading, ends_poll=polled)

    def report_loss(self, asked_at: float, reason: str, unanswered: bool = False) -> None:
        self._report(Loss(self.name, asked_at, reason, unanswered), ends_poll=True)

    def report_dropped(self, reason: DropReason) -> None:
        self._report(Dropped(self.name, reason), ends_poll=False)

    def report_state(self) -> None:
        state = LinkState(self.name, self.ready, self.problem, self.offline)
        if state != self._state and not self._closed:
            self._state = state
            self.context.report(state)

    def _end_rest(self) -> None:
        self._rest = None
        self.report_state()

    def _report_states(self) -> None:
        self.channel.report_states() if self.channel else self.report_state()

    def _report(self, event: Reading | Loss | Dropped, ends_poll: bool) -> None:
        if ends_poll:
            self.polling = False
            self._report_states()  # first, since whoever hears the outcome may poll at once
        if not self._closed:
            self.context.report(event)


def sensor_addresses(device: Device) -> dict[Sensor, Any]:
    """The address of each sensor that is read."""
    return {each: each.address for each in device.sensors if each.enabled and each.address}


def device_address(device: Device) -> Any:
    """One sensor's address, for the keys that all of a device's have in common."""
    return next(iter(sensor_addresses(device).values()))
