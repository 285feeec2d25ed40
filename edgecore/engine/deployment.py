"""How a site's real devices are to be treated, and what polling them costs."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from edgecore import _core
from edgecore.common import checks
from edgecore.common.checks import Floats
from edgecore.common.natures import NATURES
from edgecore.engine.pools import Pools
from edgecore.errors import InputError, unknown_name
from edgecore.model import Model

OUTLIER_GATE = 6.0  # sigmas, for a deployed model that brings no gate of its own
BURST_POLLS = 4  # that can be saved up, unless a site says otherwise
LONGEST_AGE = 1e12  # slots


@dataclass(frozen=True, kw_only=True)
class Deployment:
    """Says that an engine's devices are real ones, and gives their settings.

    Such an engine learns their loss rates, probes the dead and the unheard, and always has an
    outlier gate.
    """

    disabled: Collection[str] = frozenset()
    """Sensors that are never read."""
    push_only: Collection[str] = frozenset()
    """Devices that cannot be polled."""
    valid: Mapping[str, tuple[float, float]] = field(default_factory=dict, hash=False)
    """For a sensor, the lowest and the highest reading. One outside them counts as lost."""
    poll_gaps: Mapping[str, float] = field(default_factory=dict, hash=False)
    """For a device, the fewest slots from one poll to the next."""
    natures: Mapping[str, str] = field(default_factory=dict, hash=False)
    """For a sensor, "level", "counter" or "state". The others' are told from their readings."""
    ignore_stuck: Collection[str] = frozenset()
    """Sensors whose readings are set aside while they seem stuck."""
    when_silent: Mapping[str, float] = field(default_factory=dict, hash=False)
    """For a sensor, its value while its device is offline or sends none."""
    watched: Collection[str] = frozenset()
    """Sensors that an alert depends on."""
    max_age: Mapping[str, float] = field(default_factory=dict, hash=False)
    """For a sensor, the most slots from one reading to the next, whatever the policy."""
    within: Mapping[str, float] = field(default_factory=dict, hash=False)
    """For a sensor, the error that is good enough for an `each` client, in the sensor's unit."""
    pools: Pools = field(default_factory=Pools)
    """Its links and quotas, as a site file gives them."""

    def __post_init__(self) -> None:
        for name in ("disabled", "push_only", "ignore_stuck", "watched"):
            object.__setattr__(self, name, frozenset(checks.listed(name, getattr(self, name))))
        for name in ("valid", "poll_gaps", "natures", "when_silent", "max_age", "within"):
            if not isinstance(given := getattr(self, name), Mapping):
                raise InputError(f"{name} is {given!r}; expected a table with names as its keys")
        checks.instance("pools", self.pools, Pools)
        for sensor, nature in self.natures.items():
            if nature not in NATURES:
                expected = ", ".join(map(repr, NATURES))
                raise InputError(f"natures[{sensor!r}] is {nature!r}; expected one of {expected}")
        largest = _core.LARGEST_READING
        for sensor, value in self.when_silent.items():
            checks.number(f"when_silent[{sensor!r}]", value, -largest, largest)
        for device, gap in self.poll_gaps.items():
            checks.number(f"poll_gaps[{device!r}]", gap, 0, 1e12)
        for sensor, age in self.max_age.items():
            checks.number(f"max_age[{sensor!r}]", age, 1, LONGEST_AGE)
        for sensor, error in self.within.items():
            checks.number(f"within[{sensor!r}]", error, strict=True)
        for sensor, ends in self.valid.items():
            if np.shape(ends) != (2,) or not ends[0] <= ends[1]:
                raise InputError(f"valid[{sensor!r}] is {ends!r}; expected a low and a high end")

    def check_names(self, model: Model) -> None:
        named = {*self.disabled, *self.valid, *self.natures, *self.ignore_stuck, *self.max_age}
        for sensor in named.union(self.when_silent, self.watched, self.within) - set(model.sensors):
            raise unknown_name("sensor", sensor, model.sensors)
        draws = (quota.draws for quota in self.pools.quotas.values())
        devices = {*self.push_only, *self.poll_gaps, *self.pools.links}.union(*draws)
        for device in devices - set(model.devices):
            raise unknown_name("device", device, model.device_sensors)

    def polled_costs(self, model: Model, costs: Floats) -> Floats:
        """`costs`, with 0 for each device that is never polled."""
        pairs = zip(model.sensors, model.devices, strict=True)
        polled = {device for sensor, device in pairs if sensor not in self.disabled}
        polled.difference_update(self.push_only)
        return np.where([device in polled for device in model.device_sensors], costs, 0.0)

    def round_slots(self, model: Model, costs: Floats, polls_per_slot: float) -> float:
        """The slots that it takes to poll every device once, on the slowest link."""
        polled = self.polled_costs(model, costs)
        if not self.pools.links:
            return round_slots(polled, polls_per_slot)
        rates = self.pools.rates(polls_per_slot)
        totals = np.bincount(self.pools.link_numbers(model.device_sensors), polled, len(rates))
        return max(float((totals / rates).max()), 1.0)


def age_in_slots(seconds: float, slot: float) -> int:
    """The whole slots that fit into a `max_age`. No reading can be fresher than one."""
    return max(int(min(seconds / slot * (1 + 1e-9), LONGEST_AGE)), 1)


def checked_costs(costs: ArrayLike, model: Model) -> Floats:
    what = "sensor" if model.devices == model.sensors else "device"
    return checks.each("costs", costs, len(model.device_sensors), what, 0, strict=True)


def checked_burst(burst: float | None, costs: Floats) -> float:
    return BURST_POLLS * float(costs.mean()) if burst is None else checks.number("burst", burst)


def round_slots(polled_costs: Floats, polls_per_slot: float) -> float:
    """The slots that it takes to poll every device once."""
    return max(float(polled_costs.sum()) / polls_per_slot, 1.0)


def checked_learn(learn: object, model: Model) -> bool:
    """Whether an engine learns. None leaves it to the model."""
    if not isinstance(learn, bool | None):
        raise InputError(f"learn is {learn!r}; expected True, False or None")
    if learn and not model.reads_quantities:
        raise InputError(
            "the model's quantities are not its sensors' readings, so none could teach them: "
            "leave `learn` out"
        )
    return model.learns_by_default if learn is None else learn
