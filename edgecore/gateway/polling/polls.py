"""Sends the engine's polls to the links, and knows which are still out."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from edgecore import Engine
from edgecore.engine.results import BY_FIRST_READING, REASONS
from edgecore.gateway.polling.first_round import FirstRound
from edgecore.gateway.sensors import Sensors
from edgecore.gateway.view import PollReport
from edgecore.links.link import Link


class ModelledDevice(NamedTuple):
    """A device as the engine knows it."""

    number: int
    sensors: list[str]  # the disabled ones too


class Polls:
    """Nothing here waits, and no link reports from inside a poll.

    `record` gets the slot, the device and the reason of each poll that has gone out.
    """

    def __init__(self, sensors: Sensors, record: Callable[[int, str, str], None]) -> None:
        self.links: Mapping[str, Link[Any]] = {}
        self.awaited: set[str] = set()  # the devices that the open slot waits for
        self.reports: dict[str, PollReport] = {}  # by sensor, of the latest slot
        self.unanswered: dict[str, PollReport] = {}  # by sensor, of whichever slot
        self.last_slots: dict[str, int] = {}  # the slot of each device's last poll
        self._sensors, self._record = sensors, record

    def use(self, engine: Engine, first_round: FirstRound) -> None:
        self._engine, self.first_round, model = engine, first_round, engine.model
        self._names = list(model.device_sensors)
        self.devices = {
            device: ModelledDevice(number, [model.sensors[sensor] for sensor in sensors])
            for number, (device, sensors) in enumerate(model.device_sensors.items())
        }
        self.awaited &= self.devices.keys()
        self.attach(self.links)

    def attach(self, links: Mapping[str, Link[Any]]) -> None:
        self.links = links
        for device, (number, _) in self.devices.items():
            self._engine.set_available(number, self.is_ready(device))

    def is_ready(self, device: str) -> bool:
        return device in self.links and self.links[device].ready

    def send_planned(self, slot: int) -> None:
        planned = [(self._names[number], reason) for number, reason in self._engine.polls()]
        self.awaited, self.reports = {device for device, _ in planned}, {}
        for device, reason in planned:
            for name in self._begin(device, slot):
                self.reports[name] = self.unanswered[name] = PollReport(name, reason, None)
        for device, _ in planned:
            self.links[device].poll()
        for device, reason in planned:
            self._record(slot, device, reason)

    def send_first_round(self, slot: int) -> None:
        for device in self.first_round.next_devices(self.links):
            self._begin(device, slot)
            self.links[device].poll()
            self._record(slot, device, REASONS[BY_FIRST_READING])

    def end(self, device: str) -> None:
        """The device's poll has been answered, or lost."""
        self.awaited.discard(device)
        if device in self.links:
            self._engine.set_available(self.devices[device].number, self.links[device].ready)

    def _begin(self, device: str, slot: int) -> list[str]:
        """Returns its enabled sensors."""
        number, sensors = self.devices[device]
        self._engine.set_available(number, False)
        self.last_slots[device] = slot
        names = [name for name in sensors if name in self._sensors]
        for name in names:
            self._sensors[name].counts.polls += 1
        return names
