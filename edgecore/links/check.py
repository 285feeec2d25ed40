"""Reads each of a site's devices once, to show whether its address is right."""

import asyncio
import math
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import AsyncExitStack
from functools import partial
from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from edgecore.common.durations import format_duration
from edgecore.links.devices import IS_ERROR_VALUE, Device, Sensor
from edgecore.links.events import Event, Loss, Reading, Report
from edgecore.links.ledger import Ledger, Limit
from edgecore.links.link import FirstRead
from edgecore.links.link_set import Links
from edgecore.links.mqtt.connection import MqttConnection
from edgecore.links.mqtt.settings import MqttSettings
from edgecore.links.payloads import IS_NULL
from edgecore.links.rests import Rests

OLD_STAMP = 60.0  # seconds
IMPOSSIBLE_WIDTHS = 50  # of the expected range; no change of season takes a reading so far
Ranges = Mapping[str, tuple[float, float]]


class SensorCheck(Struct, frozen=True):
    """What one sensor gave when it was tried."""

    name: str
    ok: bool
    value: float | None = None
    note: str | None = None


class SiteCheck(Struct, frozen=True):
    """What a site's sensors and its broker gave when they were tried."""

    sensors: list[SensorCheck]
    broker_problem: str | None

    @property
    def ok(self) -> bool:
        return self.broker_problem is None and all(each.ok for each in self.sensors)


class _Heard(dict[str, Reading]):
    """For each sensor, the last reading that held it: one message may bring only some."""

    def note(self, event: Event) -> None:
        if isinstance(event, Reading):
            self.update(dict.fromkeys(event.values, event))


async def check_devices(
    devices: Sequence[Device],
    broker: MqttSettings | None,
    *,
    expected: Ranges,
    slot: float,
    folder: Path,
    patience: float,
    state: Path | None = None,
    quotas: Mapping[str, Limit] | None = None,
    listen: Report | None = None,
) -> SiteCheck:
    """Waits up to `patience` seconds for each link to come up, and for each push.

    `expected` holds, for the sensors that a model knows, the range of all but freak readings.
    A host that is at rest or a quota that is used up, by the gateway's `state` folder, is left
    alone. `listen` gets each event.
    """
    # Under the site's own client id, the broker would throw out a gateway that is running.
    mqtt = MqttConnection(replace(broker, client_id=None), folder) if broker else None
    async with AsyncExitStack() as stack:
        heard = _Heard()
        rests = Rests(state, writes=False)
        ledger = await stack.enter_async_context(Ledger(state, quotas, writes=False))

        def report(event: Event) -> None:
            heard.note(event)
            if listen:
                listen(event)

        links = Links(
            devices, report, mqtt=mqtt, slot=slot, folder=folder, rests=rests, ledger=ledger
        )
        await stack.enter_async_context(links)
        channels = defaultdict(list)
        for name, link in links.items():
            channels[link.channel if link.pollable and link.channel else link].append(name)
        checks = asyncio.gather(
            *(
                _check_in_turn(links, names, heard, expected, patience)
                for names in channels.values()
            )
        )
        if mqtt:
            await stack.enter_async_context(mqtt)
            connected = asyncio.create_task(mqtt.wait_connected())
            await asyncio.wait([connected], timeout=patience)
            connected.cancel()
        found = {each.name: each for channel in await checks for each in channel}
        sensors = [found[sensor.name] for link in links.values() for sensor in link.sensors]
        return SiteCheck(sensors, mqtt.problem if mqtt else None)


async def _check_in_turn(
    links: Links, names: list[str], heard: _Heard, expected: Ranges, patience: float
) -> list[SensorCheck]:
    """Devices that share a channel. Each is read before any is read again."""
    outcomes: dict[str, Reading | Loss] = {}
    started = time.monotonic()
    deadline = started + patience
    for name in names:
        # A channel that is down is waited for once, not once for each device.
        is_down = bool(outcomes) and links[name].problem is not None
        outcomes[name] = await links.read(
            name, deadline - time.monotonic() if is_down else patience
        )
        while not links[name].pollable and time.monotonic() < deadline:
            if all(sensor.name in heard for sensor in links[name].sensors):
                break
            await links.read(name, deadline - time.monotonic())
    checks = []
    for name, outcome in outcomes.items():
        link = links[name]
        ranges = {
            sensor: bounds
            for sensor in link.sensors
            if (bounds := expected.get(sensor.name) or sensor.valid)
        }
        first = FirstRead(outcome, partial(links.read, name, patience), ranges, patience)
        diagnoses = await link.diagnose(first)
        for sensor in link.sensors:
            if isinstance(outcome, Loss):
                # A battery sensor may push once an hour, so its silence proves nothing.
                just_quiet = not link.pollable and link.problem is None
                check = SensorCheck(sensor.name, just_quiet, note=outcome.reason)
            else:
                reading = heard.get(sensor.name, outcome)
                check = _check_value(sensor, reading, expected.get(sensor.name), started)
            if diagnosis := diagnoses.get(sensor):
                check = replace(check, ok=check.ok and diagnosis.ok, note=diagnosis.note)
            # One that answered when it was tried again has another fault.
            is_away = isinstance(outcome, Loss) and outcome.unanswered and sensor.name not in heard
            is_away &= not (diagnosis and diagnosis.has_answered)
            is_silent = link.offline or is_away or _has_no_value(sensor, check.note or "")
            checks.append(_check_silence(sensor, check) if is_silent else check)
    return checks


def _has_no_value(sensor: Sensor, note: str) -> bool:
    """An error value is as likely a fault, so it counts only where `when_silent` expects it."""
    return IS_NULL in note or (sensor.when_silent is not None and IS_ERROR_VALUE in note)


def _check_silence(sensor: Sensor, check: SensorCheck) -> SensorCheck:
    """For a device that does not answer or has no value, as an inverter does at night."""
    if sensor.when_silent is None:
        cure = "if that is usual, give its value at such times, as in `when_silent = 0`"
        return replace(check, note=": ".join(filter(None, [check.note, cure])))
    # A wrong address looks the same, so the reason is shown.
    note = "it is silent: this is `when_silent`" + (f" ({check.note})" if check.note else "")
    return SensorCheck(sensor.name, True, sensor.when_silent, note)


def _check_value(
    sensor: Sensor, reading: Reading, expected: tuple[float, float] | None, started: float
) -> SensorCheck:
    name = sensor.name
    value, hint = reading.values.get(name), reading.sensor_hints.get(name)
    if value is None:
        return SensorCheck(name, True, note="its device's message had no news of it")
    if math.isnan(value):
        return SensorCheck(name, False, note=hint)
    if sensor.valid and not sensor.valid[0] <= value <= sensor.valid[1]:
        return SensorCheck(name, False, value, hint or f"outside `valid`, {list(sensor.valid)}")
    if expected and not expected[0] <= value <= expected[1]:
        low, high = expected
        note = f"the model expects {low:.4g} to {high:.4g}: check `scale` and `invalid`"
        is_possible = max(low - value, value - high) < IMPOSSIBLE_WIDTHS * (high - low)
        return SensorCheck(name, is_possible, value, hint or note)
    if (age := started - reading.measured_at) > OLD_STAMP:
        hint = hint or f"by its stamp it is {format_duration(60 * round(age / 60))} old"
    return SensorCheck(name, True, value, hint)
