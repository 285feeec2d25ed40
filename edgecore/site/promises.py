"""Says where a site's `max_age` and `within` cannot be kept."""

import math
from collections.abc import Iterator

from edgecore import Deployment, Engine, Scenario
from edgecore.engine.pools import PoolLoad
from edgecore.errors import first_few

_NAMES_LISTED = 5


def promise_warnings(scenario: Scenario) -> Iterator[str]:
    """The promises that no allowance would keep."""
    given, model = scenario.deployment or Deployment(), scenario.model
    devices = dict(zip(model.sensors, model.devices, strict=True))
    ages = {name: age for name, age in given.max_age.items() if name not in given.disabled}
    if pushed := [name for name in ages if devices[name] in given.push_only]:
        yield f"`max_age` cannot be kept for {_some(pushed)}, which only pushes: use `stale_after`"
    gaps = {name: math.ceil(given.poll_gaps.get(devices[name], 0)) for name in ages}
    if rationed := [name for name, age in ages.items() if gaps[name] > age]:
        yield (
            f"`max_age` is shorter than the device's own budget of polls allows for "
            f"{_some(rationed)}: lengthen it, or raise that budget"
        )
    queries = (c.query for c in scenario.clients if c.query.kind == "each" and c.weight > 0)
    asked = {model.quantities[n] for query in queries for n in query.members(model.quantities)}
    if idle := [name for name in given.within if name not in asked and name not in given.disabled]:
        yield (
            f"`within` does nothing for {_some(idle)}, which no `each` client covers: "
            'add a client with query = "each every 1"'
        )


def allowance_warning(scenario: Scenario, engine: Engine | None = None) -> str | None:
    """If the ages of the devices that answer `engine`, or else of all, need the whole allowance."""
    given, model = scenario.deployment or Deployment(), scenario.model
    if not given.max_age:
        return None
    loads = (engine or scenario.engine("round-robin")).pool_loads()
    full = [_pool_warning(each) for each in loads if each.name and each.stretch > 1]
    if full or loads[0].name:
        return first_few(full, _NAMES_LISTED, "; ") or None
    needed, stretch = loads[0].needed, loads[0].stretch
    amount = f"`max_age` needs {_rounded_up(needed):g} polls a slot"
    if stretch > 1:
        return (
            f"{amount} and the allowance is {scenario.polls_per_slot:g}, so every age is "
            f"{_rounded_up(stretch):g} times as long: raise `polls_per_slot`, or lengthen the ages"
        )
    if not math.isclose(needed, scenario.polls_per_slot):
        return None
    promised = {*given.max_age, *given.watched}
    served = {d for n, d in zip(model.sensors, model.devices, strict=True) if n in promised}
    costs = zip(model.device_sensors, scenario.polled_costs, strict=True)
    if others := [device for device, cost in costs if cost and device not in served]:
        return f"{amount}, which leaves none for {_some(others)}: raise `polls_per_slot`"
    return None


def _pool_warning(load: PoolLoad) -> str:
    what = f"the quota {load.name!r}" if load.is_quota else f"the time that {load.name} has"
    return (
        f"`max_age` needs {_rounded_up(load.stretch):g} times {what}, so each age there is that "
        "much longer: lengthen the ages"
    )


def _some(names: list[str]) -> str:
    return first_few(map(repr, names), _NAMES_LISTED)


def _rounded_up(number: float) -> float:
    """To three digits, so that an allowance which is copied from the message is enough."""
    unit = 10.0 ** (math.floor(math.log10(number)) - 2) if number > 0 else 1.0
    return math.ceil(number / unit - 1e-7) * unit
