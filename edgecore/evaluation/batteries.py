"""How long each device's battery would last on a replay's polls."""

import math
from dataclasses import dataclass

import numpy as np

from edgecore import Scenario
from edgecore.common.checks import Floats
from edgecore.evaluation.replay import Replay

_DAY = 86_400


@dataclass(frozen=True)
class Battery:
    poll_joules: float
    sleep_amperes: float
    ampere_hours: float
    volts: float

    def days(self, polls_a_second: Floats) -> Floats:
        watts = self.sleep_amperes * self.volts + self.poll_joules * polls_a_second
        with np.errstate(divide="ignore"):
            return np.asarray(self.ampere_hours * 3600 * self.volts / watts / _DAY)


@dataclass(frozen=True)
class Lives:
    """In days, for the devices that are polled. The first to run out comes first."""

    days: dict[str, float]
    round_robin_days: float

    @property
    def sentence(self) -> str:
        name, days = next(iter(self.days.items()))
        return (
            f"The first battery to run out is that of {name}, after {span_text(days)}. "
            f"Under round robin each lasts {span_text(self.round_robin_days)}."
        )


def span_text(days: float) -> str:
    if math.isinf(days):
        return "any time"
    size, unit = (365.25, "years") if days > 730 else (1, "days") if days > 2 else (1 / 24, "hours")
    return f"{days / size:,.0f} {unit}" if days / size >= 10 else f"{days / size:.1f} {unit}"


def battery_lives(battery: Battery, scenario: Scenario, replay: Replay, step: float) -> Lives:
    """Each request to a device takes a poll's energy."""
    names = list(map(scenario.pools.owner, replay.devices))
    numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
    owners, listed = np.array([numbers[name] for name in names]), list(numbers)
    counts = np.bincount(owners[replay.polls[replay.polls >= 0]], minlength=len(listed))
    requests = np.bincount(owners, scenario.polled_costs > 0)
    days = battery.days(counts / (len(replay.polls) * step))
    order = [d for d in np.argsort(days, kind="stable") if requests[d]] or [0]
    evenly = battery.days(np.array(max(requests.max(), 1) / (scenario.round_slots * step)))
    return Lives({listed[d]: float(days[d]) for d in order}, float(evenly))
