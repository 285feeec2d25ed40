"""A site's tables, with what follows from them and from where the file is."""

import os
from functools import cached_property
from pathlib import Path
from typing import Any

from edgecore.common.tables import Problem
from edgecore.engine.memory import Scaling
from edgecore.links.devices import Device, Sensor
from edgecore.links.ledger import Limit
from edgecore.links.settings import Address
from edgecore.scenarios import Scenario
from edgecore.site.devices import list_devices
from edgecore.site.requests import Part, earlier_part_names, list_parts
from edgecore.site.settings import SiteTables


class SiteDescription(SiteTables, frozen=True, kw_only=True, dict=True):
    """All that the file at `path` says. `Site` adds the scenario that it comes to."""

    path: Path = Path("site.toml")
    stated_scenario: Scenario | None = None  # of a scenario file, or a built-in one

    @property
    def devices(self) -> tuple[Device, ...]:
        """Those of `[sensors]` and then of `[devices]`, enabled or not."""
        return self._listed_devices[0]

    @property
    def device_problems(self) -> list[Problem]:
        return self._listed_devices[1]

    @cached_property
    def _listed_devices(self) -> tuple[tuple[Device, ...], list[Problem]]:
        return list_devices(self.sensors, self.device_tables)

    def take_devices(self, written: "SiteDescription", earlier: "SiteDescription") -> None:
        """Takes the list of `written`, whose tables it has. Whatever is as in `earlier` becomes
        that very object. The links hold on to those, and a site is not to be in memory twice."""
        before = {device.name: device for device in earlier.devices}
        devices = (old if (old := before.get(d.name)) == d and old else d for d in written.devices)
        vars(self)["_listed_devices"] = tuple(devices), written.device_problems
        _share_equals(self.sensors, earlier.sensors)
        _share_equals(self.device_tables, earlier.device_tables)

    @property
    def schedules_requests(self) -> bool:
        return self.gateway.polls_per_slot == "auto"

    @cached_property
    def parts(self) -> dict[str, Part]:
        """The engine's devices, by name. It loads the protocols, but opens nothing."""
        return {part.name: part for part in list_parts(self.devices, split=self.schedules_requests)}

    @property
    def limits(self) -> dict[str, Limit]:
        return {name: quota.limit for name, quota in self.quotas.items()}

    @cached_property
    def all_sensors(self) -> dict[str, Sensor]:
        """The sensors of all the devices, by name."""
        return {sensor.name: sensor for device in self.devices for sensor in device.sensors}

    @property
    def addresses(self) -> dict[str, Address]:
        """Of the sensors that the gateway reads."""
        sensors = self.all_sensors.values()
        return {each.name: each.address for each in sensors if each.enabled and each.address}

    @property
    def earlier_names(self) -> tuple[dict[str, tuple[str, ...]], dict[str, tuple[str, ...]]]:
        """The names that each sensor, and each device, may have had."""
        sensors = {name: sensor.was for name, sensor in self.all_sensors.items()}
        parts = self.parts.values() if self.schedules_requests else ()
        return sensors, earlier_part_names(self.devices, parts)

    @cached_property
    def scalings(self) -> dict[str, Scaling]:
        return {
            name: Scaling(sensor.unit, sensor.address.scale, sensor.address.offset)
            for name, sensor in self.all_sensors.items()
            if sensor.address
        }

    @property
    def folder(self) -> Path:
        """Where the file's relative paths start."""
        return self.path.parent

    @property
    def cold(self) -> bool:
        """Whether the site has no fitted model yet."""
        return self.gateway.model is None and self.stated_scenario is None

    @property
    def policy(self) -> str:
        """The policy's name, or the path of its file."""
        policy = self.gateway.policy
        return str(self.resolve(policy)) if self.policy_is_file else policy

    @property
    def policy_is_file(self) -> bool:
        return self.gateway.policy.lower().endswith(".tflite")

    @property
    def records(self) -> bool:
        return self.cold if self.recording.enabled is None else self.recording.enabled

    @property
    def state_folder(self) -> Path:
        from_systemd = os.environ.get("STATE_DIRECTORY", "").partition(":")[0]
        return self.resolve(self.gateway.state or from_systemd or "state")

    def resolve(self, name: str) -> Path:
        return self.folder / os.path.expanduser(name)


def _share_equals(tables: dict[str, Any], earlier: dict[str, Any]) -> None:
    for name, table in tables.items():
        if earlier.get(name) == table:
            tables[name] = earlier[name]
