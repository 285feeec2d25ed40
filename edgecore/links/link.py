"""What every protocol builds on: the link to one device, and the channel that several share."""

import asyncio
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar, cast

from edgecore.common.tables import Problem
from edgecore.links.devices import Device, Measurement, Sensor
from edgecore.links.events import Dropped, DropReason, LinkState, Loss, Reading, Report
from edgecore.links.ledger import Ledger
from edgecore.links.requests import Request, Spent
from edgecore.links.rests import Rests
from edgecore.links.retry import Retry
from edgecore.links.settings import Address
from edgecore.links.tab import Tab

if TYPE_CHECKING:
    from edgecore.links.mqtt.connection import MqttConnection

GUESSED_SECONDS = 0.1  # of a request, where its protocol knows no better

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
    rests: Rests = field(default_factory=Rests)
    ledger: Ledger = field(default_factory=Ledger)
    channels: dict[Hashable, "Channel[Any]"] = field(default_factory=dict)
    stirred: set["Channel[Any]"] = field(default_factory=set)  # those that may have become busy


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
    has_answered: bool = False  # a later try, so the device is not silent


class Channel(Generic[L]):
    """Something that links share, such as a bus. It lasts for as long as one of them does.

    A poll must not cost a word to every other link. So they report that the channel is busy only
    when `Links.report_busy` asks, and those that have done so report when it is free again.
    """

    def __init__(self) -> None:
        self.links: list[L] = []
        self.held_up: dict[L, None] = {}  # the links that have reported while it was busy

    @property
    def busy(self) -> bool:
        return False

    def join(self, link: L) -> None:
        self.links.append(link)

    def leave(self, link: L) -> None:
        self.links.remove(link)

    async def run(self) -> None:
        """Its work in the background, until cancelled."""

    def report_states(self) -> None:
        for link in self.links:
            link.report_state()

    def report_if_free(self) -> None:
        if self.held_up and not self.busy:
            links, self.held_up = self.held_up, {}
            for link in links:
                link.report_state()


class Link(ABC, Generic[A]):
    """The way to one device. Everything runs on the event loop, and nothing blocks it.

    A protocol gives `start_poll`, and may override `busy`, `run`, and its checks `find_problems`
    and `diagnose`. If it connects, it sets `retry`, or overrides `problem` and `offline`. It calls
    `report_state` when one of those may change. If a part of a device can be read alone, it
    overrides `split`, and its `start_poll` reads the request `pending[0]`. If a request can take
    more messages than it says, it asks `tab.may_send` before each.
    """

    pollable = True  # False for a device that only pushes
    at_once = 1  # the requests that can be under way on one `Request.link`
    retry: Retry | None = None  # the state of its connection

    def __init__(self, device: Device, context: LinkContext) -> None:
        self.name = device.name
        self.context = context
        self.sensors: dict[Sensor, A] = sensor_addresses(device)
        self.address: A = device_address(device)
        self.channel: Channel[Any] | None = None
        self.pending: list[int | None] = []  # the requests that are out; None is a whole poll
        self.sent_at = 0.0  # when the one under way went out; a protocol may set it later
        self.closed = False
        self.tab = Tab(context.ledger, device.name, self.address)
        self.unpaid: list[int | None] = []  # the requests that wait for the ledger's file
        self._payments: set[asyncio.Task[None]] = set()
        self._device, self._poll_gap = device, self.address.poll_gap
        self._takes_turns = False  # `start_poll` has been called for `pending[0]`, or is about to
        self._last_unanswered: int | None = None
        self._state: tuple[bool, str | None, bool, bool] | None = None  # as last reported
        self._rest: asyncio.TimerHandle | None = None

    @classmethod
    def find_problems(cls, devices: Sequence[Device], folder: Path) -> Iterable[Problem]:
        """The errors in this protocol's devices that no single address shows."""
        return ()

    @classmethod
    def split(cls, device: Device) -> tuple[Request, ...]:
        """Its requests, which between them read each enabled sensor once. It opens nothing."""
        link = f"{device.protocol} {device.name}"
        return (Request.of(sensor_addresses(device), GUESSED_SECONDS, link),)

    @cached_property
    def requests(self) -> tuple[Request, ...]:
        return self.split(self._device)

    @property
    def polling(self) -> bool:
        return bool(self.pending or self.unpaid)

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
        return self.channel is not None and self.channel.busy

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

    @property
    def takes_requests(self) -> bool:
        """Whether requests can be queued now, behind any that are out."""
        return self.pollable and not (self._rest or self.problem)

    def poll(self, requests: Iterable[int] | None = None) -> None:
        """Starts a poll of the whole device, or queues the `requests` with these numbers.

        Each ends in its own `Reading` or `Loss`. What is out already is not asked for again.
        No event is reported from inside this call.
        """
        if not self.pollable:
            raise RuntimeError(f"device {self.name!r} only pushes, and cannot be polled")
        if requests is None:
            new: list[int | None] = [] if None in self.pending or None in self.unpaid else [None]
        else:
            new = self._not_yet_out(requests)
        if new:
            if self._poll_gap:
                self.rest(self._poll_gap)
            if self.tab:
                self.unpaid += new
                self._payments.add(task := asyncio.create_task(self._start_once_paid(new)))
                task.add_done_callback(self._payments.discard)
            else:
                self.pending += new
                self.start_requests(new)
                self.stir_channel()

    def start_requests(self, requests: Sequence[int | None]) -> None:
        """Has them take turns in `start_poll`. A protocol with its own queue overrides it."""
        if not self._takes_turns:
            self._takes_turns = True
            self._start_turn()

    def stir_channel(self) -> None:
        """Call when it may have become busy."""
        if self.channel:
            self.context.stirred.add(self.channel)

    def rest(self, seconds: float) -> None:
        """Keeps it from being ready for at least so long."""
        loop = asyncio.get_running_loop()
        if seconds and not (self._rest and self._rest.when() > loop.time() + seconds):
            if self._rest:
                self._rest.cancel()
            self._rest = loop.call_later(seconds, self._end_rest)

    def close(self) -> None:
        """After this it reports nothing."""
        self.closed = True
        for task in self._payments:
            task.cancel()
        self.tab.close()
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
        self,
        measurements: Mapping[Sensor, Measurement],
        measured_at: float,
        polled: bool,
        spent: Spent | None = None,
    ) -> None:
        """Without `spent`, a `polled` reading ends the poll that `start_poll` started."""
        values = {sensor.name: each.value for sensor, each in measurements.items()}
        hints = {sensor.name: each.hint for sensor, each in measurements.items() if each.hint}
        named = (f"{name}: {hint}" if name != self.name else hint for name, hint in hints.items())
        hint = "; ".join(named) or None
        (spent,) = self._end(spent) if polled else [Spent(None, 0.0)]
        self._report(Reading(self.name, values, measured_at, polled, hint, hints, *spent))

    def report_loss(
        self,
        asked_at: float,
        reason: str,
        unanswered: bool = False,
        spent: Spent | None = None,
        *,
        deferred: bool = False,
    ) -> None:
        for each in self._end(spent, unanswered=unanswered):
            self._report(Loss(self.name, asked_at, reason, unanswered, deferred, *each))

    def report_dropped(self, reason: DropReason) -> None:
        self._report(Dropped(self.name, reason))

    def report_state(self) -> None:
        if self.channel and self.channel.busy:
            self.channel.held_up[self] = None
        state = self.ready, self.problem, self.offline, self.takes_requests
        if state != self._state and not self.closed:
            self._state = state
            self.context.report(LinkState(self.name, *state[:3]))

    def _not_yet_out(self, requests: Iterable[int]) -> list[int | None]:
        asked, out = dict.fromkeys(requests), {*self.pending, *self.unpaid}
        for number in asked:
            if not 0 <= number < len(self.requests):
                raise ValueError(f"device {self.name!r} has no request {number}")
        # A request that the device always ignores must not keep ending the others.
        return [
            *sorted((n for n in asked if n not in out), key=lambda n: n == self._last_unanswered)
        ]

    async def _start_once_paid(self, requests: list[int | None]) -> None:
        sends: dict[int | None, int] = {n: each.sends for n, each in enumerate(self.requests)}
        sends[None] = sum(sends.values())
        paid = [each for each in requests if await self.tab.pay(each, sends[each])]
        self.unpaid = [each for each in self.unpaid if each not in requests]
        self.pending += paid
        if paid:
            self.start_requests(paid)
            self.stir_channel()
        for refused in (each for each in requests if each not in paid):
            self.rest(self.tab.wait(sends[refused]))
            self._report_states()
            now, reason = self.context.clock(), self.tab.refusal
            self._report(Loss(self.name, now, reason, deferred=True, request=refused))

    def _end_rest(self) -> None:
        self._rest = None
        self.report_state()

    def _report_states(self) -> None:
        self.report_state()
        if self.channel:
            self.channel.report_if_free()

    def _start_turn(self) -> None:
        if not self.closed:
            self.sent_at = self.context.clock()
            self.start_poll()
            self.stir_channel()

    def _end(self, spent: Spent | None, *, unanswered: bool = False) -> list[Spent]:
        """Ends a request. If it is `unanswered`, so are all that wait for their turn."""
        current = self.pending[0] if self.pending else None
        ended = [spent or Spent(current, self.context.clock() - self.sent_at)]
        if unanswered and self._takes_turns:
            self._last_unanswered = current
            ended += (Spent(each, 0.0) for each in self.pending[1:])
        numbers = {each.request for each in ended}
        for number in numbers:
            self.tab.end(number)
        self.pending = [each for each in self.pending if each not in numbers]
        self._takes_turns &= bool(self.pending)
        if self._takes_turns:
            asyncio.get_running_loop().call_soon(self._start_turn)
        self._report_states()  # first, since whoever hears the outcome may poll at once
        return ended

    def _report(self, event: Reading | Loss | Dropped) -> None:
        if not self.closed:
            self.context.report(event)


def sensor_addresses(device: Device) -> dict[Sensor, Any]:
    """The address of each sensor that is read."""
    return {each: each.address for each in device.sensors if each.enabled and each.address}


def device_address(device: Device) -> Any:
    """One sensor's address, for the keys that all of a device's have in common."""
    return next(iter(sensor_addresses(device).values()))
