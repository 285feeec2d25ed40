"""Sends the engine's polls to the links, and knows which are still out."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from edgecore import Engine
from edgecore.engine.results import BY_FIRST_READING, REASONS
from edgecore.gateway.polling.first_round import FirstRound
from edgecore.gateway.sensors import Sensors
from edgecore.gateway.view import PollReport
from edgecore.links.link import Link
from edgecore.site.requests import Part

Key = tuple[str, int | None]  # a device, and its request or None for a whole poll


class Target(NamedTuple):
    """A device as the engine knows it: a whole one of the site's, or one of its requests."""

    number: int
    device: str
    request: int | None
    sensors: list[str]  # the disabled ones too
    key: Key


class Polls:
    """Nothing here waits, and no link reports from inside a poll.

    A whole poll goes out only to a link that is idle. Requests queue on their link.
    `record` gets the slot, the device and the reason of each poll that has gone out.
    """

    def __init__(self, sensors: Sensors, record: Callable[[int, str, str], None]) -> None:
        self.links: Mapping[str, Link[Any]] = {}
        self.awaited: set[Key] = set()  # what the open slot waits for
        self.reports: dict[str, PollReport] = {}  # by sensor, of the latest slot
        self.unanswered: dict[str, PollReport] = {}  # by sensor, of whichever slot
        self.last_slots: dict[Key, int] = {}  # the slot of the last poll of each
        self._queued: set[Key] = set()
        self._changed: set[str] = set()  # the devices whose links to ask before the next plan
        self._sensors, self._record = sensors, record

    def use(self, engine: Engine, first_round: FirstRound, parts: Mapping[str, Part]) -> None:
        """`parts` is empty unless the engine schedules requests."""
        self._engine, self.first_round, model = engine, first_round, engine.model
        self.queues = bool(parts)
        self._targets: list[Target] = []
        self.devices: dict[str, dict[int | None, Target]] = {}
        for number, (name, sensors) in enumerate(model.device_sensors.items()):
            part = parts.get(name)
            device, request = (part.device.name, part.request) if part else (name, None)
            names = [model.sensors[n] for n in sensors]
            target = Target(number, device, request, names, (device, request))
            self._targets.append(target)
            self.devices.setdefault(device, {})[request] = target
        keys = {target.key for target in self._targets}
        self.awaited &= keys
        self._queued &= keys
        self.attach(self.links)

    def attach(self, links: Mapping[str, Link[Any]]) -> None:
        self.links = links
        self._offered: list[bool | None] = [None] * len(self._targets)
        self._changed = set(self.devices)
        self.offer_changed()
        self._changed = set(self.devices)  # a busy link may not have said so yet

    def is_ready(self, device: str) -> bool:
        return device in self.links and self.links[device].ready

    def note_state(self, device: str, *, ready: bool) -> None:
        if not self.queues:
            self._engine.set_available(self.devices[device][None].number, ready)

    def note_change(self, device: str) -> None:
        """Its link may be in another state than the engine was last told."""
        self._changed.add(device)

    def offer_changed(self) -> None:
        """Call before a plan."""
        while self._changed:
            if (device := self._changed.pop()) not in self.devices:
                continue
            if not self.queues:
                self.note_state(device, ready=self.is_ready(device))
                continue
            takes = device in self.links and self.links[device].takes_requests
            for request, target in self.devices[device].items():
                self._offer(target, takes and (device, request) not in self._queued)

    def send_planned(self, slot: int) -> None:
        reports: dict[str, PollReport] = {}
        requests: dict[str, list[int]] = {}
        self.reports, self.awaited = reports, self._queued.copy()
        for number, reason in self._engine.polls():
            target = self._targets[number]
            for name in self._begin(target, slot):
                reports[name] = self.unanswered[name] = PollReport(name, reason, None)
            self.awaited.add(target.key)
            if target.request is None:
                self.links[target.device].poll()
            else:
                requests.setdefault(target.device, []).append(target.request)
            self._record(slot, target.device, reason)
        for device, own in requests.items():  # together, so that they can be joined
            self.links[device].poll(own)

    def send_first_round(self, slot: int) -> None:
        for device in self.first_round.next_devices(self.links):
            self._begin(self.devices[device][None], slot)
            self.links[device].poll()
            self._record(slot, device, REASONS[BY_FIRST_READING])

    def settle(self, target: Target, seconds: float) -> None:
        """Call before the engine gets the outcome of a poll."""
        if self.queues:
            self._engine.settle(target.number, seconds)

    def end(self, target: Target) -> None:
        """The poll has been answered, or lost."""
        self.awaited.discard(target.key)
        if self.queues:
            self._queued.discard(target.key)
            self._changed.add(target.device)
        elif self.is_ready(target.device):
            self._engine.set_available(target.number, True)
        else:
            self._engine.set_available(target.number, False)
            self._changed.add(target.device)

    def _offer(self, target: Target, is_available: bool) -> None:
        if self._offered[target.number] is not is_available:
            self._offered[target.number] = is_available
            self._engine.set_available(target.number, is_available)

    def _begin(self, target: Target, slot: int) -> list[str]:
        """Returns its enabled sensors."""
        if self.queues:
            self._queued.add(target.key)
            self._changed.add(target.device)  # a poll may start its rest
            self._offer(target, False)
        else:
            self._engine.set_available(target.number, False)
        self.last_slots[target.key] = slot
        names = [name for name in target.sensors if name in self._sensors]
        for name in names:
            self._sensors[name].counts.polls += 1
        return names
