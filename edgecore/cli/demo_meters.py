"""Forty meters on one slow bus: a cold gateway, beside a poller that reads only the powers."""

import asyncio
import math
import signal
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from edgecore.common.checks import Floats
from edgecore.firmware_sim import SerialLine, TimedBus
from edgecore.firmware_sim.made_up import METER_NAMES, METER_REGISTERS, METERS, meter_readings
from edgecore.gateway.loop import Gateway
from edgecore.gateway.service import running
from edgecore.gateway.site_checks import load_runnable
from edgecore.gateway.view import LiveAnswer
from edgecore.site.toml_text import value as toml_value

MAX_AGE = 60.0  # seconds, as in the site
SITE = """\
[gateway]
slot = "200ms"
http = {http}
polls_per_slot = "auto"

[templates.meter]
modbus = {{ type = "float32", most_registers = 80 }}
quantities.voltage = {{ input_register = 0, unit = "V", max_age = "1min" }}
quantities.power = {{ input_register = 0x34, unit = "W" }}
quantities.energy = {{ input_register = 0x156, unit = "kWh", nature = "counter", max_age = "1min" }}

[devices."flat{{n}}"]
template = "meter"
repeat = "1-40"
modbus = {{ url = "{url}", baud = 9600, unit = "{{n}}" }}

[clients.total]
query = "sum of *.power every 1"
"""
_WIRE = SerialLine(baud=9600, turnaround=0.025, most_registers=80)
_MEAN_ASKING_GAP = 0.25  # seconds
_FLOAT_BYTES = 4


@dataclass(frozen=True)
class MetersReport:
    """Of the time after the warm-up. Errors are the total's RMSE, in watts."""

    seconds: float
    answers: int
    busy: float  # the share of the bus's time
    coverage: float
    error: float
    poller_error: float
    oldest: float  # the greatest age of a reading that has a `max_age`, in seconds
    missed_slots: int


def meter_bus(powers: Floats, step: float = 1.0) -> TimedBus:
    """`powers` has a column for each meter, and a row for each `step` seconds."""
    registers = {name: {"input_register": at} for name, at in METER_REGISTERS.items()}
    readings = meter_readings(powers, step)
    return TimedBus(readings, METER_NAMES, _WIRE, registers=registers, step=step)


def poller_total(powers: Floats, step: float, elapsed: float) -> float:
    """What a poller shows that reads only the powers, on a wire of its own and with no pause."""
    measured = _WIRE.until_measured(is_answered=True)
    replied = measured + _WIRE.until_replied(_FLOAT_BYTES)
    period = replied + _WIRE.silence
    requests = math.floor((elapsed - replied) / period) - np.arange(METERS)
    rows = ((requests * period + measured) / step).astype(int) % len(powers)
    return float(powers[rows, requests % METERS].sum()) if requests.min() >= 0 else math.nan


async def race(
    powers: Floats,
    seconds: float,
    warm_up: float,
    *,
    step: float = 1.0,
    http: str = "off",
    announce: Callable[[str | None], None] = lambda url: None,
    show: Callable[[LiveAnswer, float], None] = lambda answer, truth: None,
) -> MetersReport:
    """Asks for the total at random moments, and scores both against the truth of that moment."""
    with meter_bus(powers, step) as bus, tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "site.toml")
        path.write_text(SITE.format(http=toml_value(http), url=bus.url), "utf-8")
        gateway = Gateway(*load_runnable(path))
        async with running(gateway, persist=False) as url:
            for each in (signal.SIGINT, signal.SIGTERM):
                asyncio.get_running_loop().add_signal_handler(each, gateway.stop)
            announce(url)
            slots = None if math.isinf(seconds) else round(seconds / 0.2)
            run = asyncio.create_task(gateway.run(slots))
            scored_from, random = time.monotonic() + warm_up, np.random.default_rng(0)
            sums = np.zeros(4)  # the answers, those that held the truth, and both squared errors
            while not (await asyncio.wait([run], timeout=random.exponential(_MEAN_ASKING_GAP)))[0]:
                now, answer = time.monotonic(), gateway.answer("total")
                elapsed = now - bus.started_at
                truth = float(powers[int(elapsed / step) % len(powers)].sum())
                theirs = poller_total(powers, step, elapsed)
                if answer.value is None or math.isnan(theirs):
                    continue
                show(answer, truth)
                value, low, high = np.array([answer.value, answer.low, answer.high])
                if now >= scored_from:
                    sums += 1, low <= truth <= high, (value - truth) ** 2, (theirs - truth) ** 2
            await run
            ended = time.monotonic()
        coverage, ours, theirs = (sums[1:] / (sums[0] or math.nan)).tolist()
        return MetersReport(
            max(ended - scored_from, 0.0),
            int(sums[0]),
            _busy(bus, scored_from, ended),
            coverage,
            math.sqrt(ours),
            math.sqrt(theirs),
            _oldest(bus, scored_from, ended),
            gateway.status().slots.missed,
        )


def _busy(bus: TimedBus, start: float, end: float) -> float:
    served = bus.served()  # of a very long run, only the last
    start = max(start, served[0].measured_at) if served else start
    seconds = sum(each.seconds for each in served if start <= each.measured_at <= end)
    return seconds / (end - start) if end > start else math.nan


def _oldest(bus: TimedBus, start: float, end: float) -> float:
    served = bus.served()
    began = served[0].measured_at if served else start
    promised = METER_REGISTERS["voltage"], METER_REGISTERS["energy"]
    last = {(unit, at): began for unit in range(1, METERS + 1) for at in promised}
    oldest = 0.0
    for each in served:
        for at in (at for at in promised if each.first <= at < each.first + each.length):
            if each.measured_at >= start:
                oldest = max(oldest, each.measured_at - last[each.unit, at])
            last[each.unit, at] = each.measured_at
    return max(oldest, end - min(last.values()))
