"""Two ways to run a gateway in a test: by hand on a made-up clock, and as a real process."""

import asyncio
import json
import os
import re
import subprocess
import sys
import time
import urllib.request
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from edgecore import Model
from edgecore.gateway.clock import Clock
from edgecore.gateway.loop import Gateway
from edgecore.gateway.reloading import reload_site
from edgecore.gateway.storage.snapshot_format import decode, encode
from edgecore.links.events import LinkState, Loss, Reading
from edgecore.site import load_site
from edgecore.site.requests import Part

from support.broker import PATIENCE

NAMES = ("a", "b", "c")
NEW_YEAR = 1_767_225_600.0  # midnight, UTC


def walk(names=NAMES, **changes):
    """Independent random walks near 10, read with little noise."""
    size = len(names)
    arguments = {"sensor_noise": 0.01, "mean": 10, "covariance": np.eye(size), "step": 1.0}
    return Model(np.eye(size), 0.01 * np.eye(size), sensors=names, **arguments | changes)


def toml(tables: dict[str, Any]) -> str:
    """`tables` maps a table's header, such as "sensors.a", to its keys."""

    def show(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{key} = {show(item)}" for key, item in value.items()) + "}"
        return json.dumps(value, ensure_ascii=False)

    lines = []
    for header, keys in tables.items():
        lines += [f"[{header}]", *(f"{key} = {show(value)}" for key, value in keys.items())]
    return "\n".join([*lines, ""])


def write_site(folder, model=None, *, names=NAMES, tables=None, **gateway):
    """A site whose sensors read 10 from a Python driver, with the client `top`."""
    folder.mkdir(exist_ok=True)
    (folder / "driver.py").write_text("def read(value=10.0):\n    return value\n")
    if model is not None:
        model.save(folder / "model.json")
        gateway, names = {"model": "model.json"} | gateway, model.sensors
    content = {"gateway": {"http": "off"} | gateway, "clients.top": {"query": "max every 3"}}
    for name in names:
        key = name if name.isalnum() else json.dumps(name)
        content[f"sensors.{key}"] = {"python": {"driver": "driver.py:read"}}
    for header, keys in (tables or {}).items():
        merged = content.get(header, {}) | keys
        content[header] = {key: value for key, value in merged.items() if value is not None}
    path = folder / "site.toml"
    path.write_text(toml(content))
    return path


class ManualClock(Clock):
    def __init__(self, wall=NEW_YEAR):
        self.now = 1000.0
        self.wall_offset = wall - self.now

    def monotonic(self):
        return self.now

    def wall(self):
        return self.now + self.wall_offset


class Device:
    """A link whose device reads `script` first, and then `value`. None is a lost poll,
    and a table gives a value for each of several sensors."""

    def __init__(self, rig, name):
        self.rig, self.name = rig, name
        self.value, self.script, self.delay = 10.0, [], 0
        self.pollable, self._problem = True, None
        self.seconds = 0.0  # that it says a poll took
        self.reply = None  # the slots until it arrives, and the event

    @property
    def problem(self):
        return self._problem

    @problem.setter
    def problem(self, problem):
        self._problem = problem
        self.rig.gateway.receive(LinkState(self.name, self.ready, problem))

    @property
    def ready(self):
        return self.pollable and self.reply is None and self.problem is None

    def poll(self):
        assert self.ready
        assert self.pollable
        value, now = self.script.pop(0) if self.script else self.value, self.rig.clock.now
        event = Loss(self.name, now, "silent") if value is None else self._reading(value, True)
        self.reply = [self.delay, event]
        self.rig.polls.append(self.name)

    def deliver(self):
        if self.reply and self.reply[0] == 0:
            event, self.reply = self.reply[1], None
            self.rig.gateway.receive(event)
        elif self.reply:
            self.reply[0] -= 1

    def push(self, value):
        self.rig.gateway.receive(self._reading(value, False))
        self.rig.gateway.keep_time()  # the loop is about to wake if a slot is due

    def _reading(self, value, polled):
        values = value if isinstance(value, dict) else {self.name: value}
        return Reading(self.name, values, self.rig.clock.now, polled, seconds=self.seconds)


class QueuedDevice(Device):
    """One that takes requests. Each takes its guessed seconds of its link, and
    is measured half-way through. `Rig.play_links` delivers the replies."""

    @property
    def takes_requests(self):
        return self.pollable and self.problem is None

    def poll(self, requests=(None,)):
        rig = self.rig
        parts = {
            p.request: p for p in rig.gateway.site.parts.values() if p.device.name == self.name
        }
        for part in map(parts.get, requests):
            assert part not in [each.part for each in rig.queued]
            start = max(rig.free_at.get(part.link, 0.0), rig.clock.now)
            end = rig.free_at[part.link] = start + part.seconds
            rig.queued.append(Queued(part, (start + end) / 2, end + self.delay, end - start))
            rig.polls.append(part.name)

    def outcome(self, queued):
        part, more = queued.part, {"request": queued.part.request, "seconds": queued.seconds}
        if self.value is None:
            return Loss(self.name, queued.measured_at, "silent", unanswered=True, **more)
        cells = self.value if isinstance(self.value, dict) else {}
        values = {name: cells.get(name, self.value) for name in part.sensors}
        return Reading(self.name, values, queued.measured_at, True, **more)


@dataclass
class Queued:
    part: Part
    measured_at: float
    ends_at: float
    seconds: float
    event: Reading | Loss | None = None


class Devices(dict):
    """Stands in for a gateway's links."""

    def __init__(self, rig):
        self.rig = rig

    def follow(self, devices):
        kind = QueuedDevice if self.rig.gateway.site.schedules_requests else Device
        links = {d.name: self.get(d.name) or kind(self.rig, d.name) for d in devices if d.enabled}
        self.clear()
        super().update(links)

    async def update(self, devices):
        self.follow(devices)

    def report_busy(self):
        """These share no bus."""


class Rig:
    """The real gateway for the site file at `path`, with made-up devices and time."""

    def __init__(self, path, *, wall=NEW_YEAR, push_only=()):
        site = load_site(path)
        self.clock = ManualClock(wall)
        self.gateway = Gateway(site, site.scenario(), clock=self.clock)
        self.devices = Devices(self)
        self.devices.follow(site.devices)
        self.polls, self.reports = [], []
        self.queued, self.free_at = [], {}
        self._started = False
        for name in push_only:
            self.devices[name].pollable = False
        self.gateway.attach(self.devices)
        self.gateway.listen(self.reports.append)

    def __getitem__(self, name):
        return self.devices[name]

    def open_slot(self):
        """Returns the devices polled."""
        polls_before = len(self.polls)
        if self._started:
            for _ in range(2):  # like the real loop, it wakes within a slot too
                self.gateway.keep_time()
                self.clock.now += self.gateway.site.gateway.slot_seconds / 2
        else:
            self.gateway.start()
            self._started = True
        self.gateway.keep_time()
        return self.polls[polls_before:]

    def finish_slot(self):
        """Waits no longer for the slot's replies, as when the next one is due."""
        self.gateway._finish_slot()

    def play_links(self):
        """Delivers the replies to the requests that end in the present slot."""
        slot_end = self.clock.now + self.gateway.site.gateway.slot_seconds
        for each in sorted(self.queued, key=lambda each: each.ends_at):
            if each.measured_at < slot_end and not each.event:
                each.event = self[each.part.device.name].outcome(each)
            if each.ends_at < slot_end + 1e-6:
                self.queued.remove(each)
                self.gateway.receive(each.event)

    def run(self, slots=1):
        """Returns the devices polled meanwhile."""
        polls_before = len(self.polls)
        for _ in range(slots):
            self.open_slot()
            self.play_links()
            for device in self.devices.values():
                device.deliver()
        return self.polls[polls_before:]

    def sensor(self, name):
        return next(each for each in self.gateway.status().sensors if each.name == name)

    @property
    def warnings(self):
        return "\n".join(self.gateway.status().warnings)


def on_sighup(rig, path):
    asyncio.run(reload_site(rig.gateway))
    return rig


def on_a_restart(rig, path):
    restarted = Rig(path, wall=rig.clock.wall())
    restarted.gateway.restore(decode(encode(rig.gateway.snapshot())))
    for name in rig.devices.keys() & restarted.devices.keys():
        restarted[name].value = rig[name].value
    return restarted


def wait_for(condition):
    """The first true result of `condition`."""
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.01)
    return result


class GatewayProcess:
    """`edgecore run` on a site file that serves on port 0."""

    def __init__(self, site: Path, environment: dict[str, str] | None = None) -> None:
        self._log = site.with_name("gateway.log")
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "edgecore", "run", site],
                stderr=log,
                env=os.environ | (environment or {}),
            )

    def __enter__(self) -> Self:
        try:
            wait_for(lambda: "serving on" in self.log or self.process.poll() is not None)
            assert "serving on" in self.log, self.log
        except BaseException:
            self.__exit__()
            raise
        self.url = re.search(r"serving on (\S+)", self.log)[1]
        return self

    def __exit__(self, *_: object) -> None:
        self.process.kill()
        self.process.wait()

    @property
    def log(self):
        return self._log.read_text()

    def get(self, route: str) -> Any:
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(self.url + route, timeout=PATIENCE) as response:
            return json.load(response)

    def health_when(self, condition):
        return wait_for(lambda: condition(health := self.get("/health")) and health)


def site_from_text(folder, text):
    (folder / "site.toml").write_text(text, "utf-8")
    return load_site(folder)
