"""One simulated device: what it would send now, given its faults."""

import math
import random
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

from edgecore.errors import InputError, unknown_name

Notation = Literal["number", "unit", "comma", "switch", "boolean"]


@dataclass(frozen=True, kw_only=True)
class Behaviour:
    """How a device departs from a perfect one.

    Parameters
    ----------
    loss
        The chance that a transmission is lost on its way.
    delay
        Seconds from the measurement to its transmission.
    jitter
        Up to this many more seconds, at random.
    adc_step
        Readings are rounded to a multiple of this.
    error_rate
        The chance of sending the error value in place of a reading.
    error_value
        What a failed measurement reads.
    awake
        Slots spent awake between sleeps.
    asleep
        Slots spent asleep, deaf to polls.
    reboot_rate
        The chance of a reboot in each slot.
    boot_slots
        Slots of silence after a reboot.
    boot_value
        The first reading after a reboot.
    push_every
        MQTT only: send a reading unasked every this many slots, when awake.
    measure_every
        It measures once in this many slots, and repeats itself in between.
    notation
        MQTT and HTTP: 21.5, "21.5 °C", "21,5", or whether it is above zero, as "ON" or as true.
    stamp_lag
        MQTT only: seconds by which its stamps are old.
    lag_rate
        MQTT only: the chance that a stamp is so old. Below 1 it is a backlog, not a slow clock.
    says_offline
        MQTT only: its availability topic says so while it sleeps or boots.
    ignores_polls
        MQTT only: it only pushes, like a Zigbee device with no /get.
    class_a
        MQTT only: a request waits in a queue, and is answered after the next push.
    error_pattern
        Modbus only: what each register holds after a failed measurement, such as 32768.
    missing_register
        Modbus only: a read that covers this register is refused.
    echo
        The Modbus line sends each request back.
    stray_bytes
        The Modbus line adds this many random bytes before and after each reply.
    request_gap
        The Modbus line is deaf for this many seconds after a reply.
    connect_delay
        The Modbus line is deaf for this many seconds after a connect.
    idle_hangup
        Modbus TCP hangs up after this many idle seconds.
    """

    loss: float = 0.0
    delay: float = 0.0
    jitter: float = 0.0
    adc_step: float = 0.0
    error_rate: float = 0.0
    error_value: float = -127.0
    awake: int = 1
    asleep: int = 0
    reboot_rate: float = 0.0
    boot_slots: int = 5
    boot_value: float = 85.0
    push_every: int = 0
    measure_every: int = 1
    notation: Notation = "number"
    stamp_lag: float = 0.0
    lag_rate: float = 1.0
    says_offline: bool = False
    ignores_polls: bool = False
    class_a: bool = False
    error_pattern: int | None = None
    missing_register: int | None = None
    echo: bool = False
    stray_bytes: int = 0
    request_gap: float = 0.0
    connect_delay: float = 0.0
    idle_hangup: float = 0.0

    def __post_init__(self) -> None:
        for name in ("loss", "error_rate", "reboot_rate", "lag_rate"):
            if not 0 <= getattr(self, name) <= 1:
                raise InputError(f"{name} is {getattr(self, name)}: give a chance from 0 to 1")
        for name in (
            *("delay", "jitter", "adc_step", "asleep", "boot_slots", "push_every", "stamp_lag"),
            *("stray_bytes", "request_gap", "connect_delay", "idle_hangup"),
        ):
            if not 0 <= getattr(self, name) < math.inf:
                raise InputError(f"{name} is {getattr(self, name)}: give a number from 0 up")
        for name in ("awake", "measure_every"):
            if getattr(self, name) < 1:
                raise InputError(f"{name} is {getattr(self, name)}: give at least 1 slot")
        if not 0 <= (self.error_pattern or 0) <= 0xFFFF:
            raise InputError(f"error_pattern is {self.error_pattern}: give 0 to 65535")
        if self.notation not in get_args(Notation):
            raise unknown_name("notation", self.notation, get_args(Notation))


PERFECT = Behaviour()


@dataclass(frozen=True)
class Transmission:
    """What a device sends at one time."""

    values: tuple[float, ...]  # one for each quantity; NaN for one that failed
    delay: float  # seconds


class Device:
    """A device with a column of readings for each quantity: one value a slot, repeated at the end.

    A slot in which all are NaN is a lost transmission.
    """

    def __init__(self, columns: Sequence[Sequence[float]], behaviour: Behaviour, seed: str) -> None:
        self.behaviour = behaviour
        self.transmissions = 0  # lost ones included: they cost the battery as much
        self.has_failed = False  # in its last measurement
        self.columns = columns
        self._random = random.Random(seed)
        self._slot = 0
        self._up_from = 0
        self._just_booted = False

    def enter(self, slot: int) -> None:
        passed, self._slot = max(slot - self._slot, 0), slot
        rate = self.behaviour.reboot_rate
        if rate and self._random.random() >= (1 - rate) ** passed:
            self.reboot()

    def reboot(self) -> None:
        self._up_from = self._slot + self.behaviour.boot_slots
        self._just_booted = True

    @property
    def slot(self) -> int:
        return self._slot

    @property
    def push_due(self) -> bool:
        return bool(self.behaviour.push_every) and self._slot % self.behaviour.push_every == 0

    @property
    def is_up(self) -> bool:
        awake, asleep = self.behaviour.awake, self.behaviour.asleep
        return self._slot % (awake + asleep) < awake and self._slot >= self._up_from

    def transmit(self) -> Transmission | None:
        """Measures and sends. None if the device is asleep or booting, or the message is lost."""
        behaviour = self.behaviour
        if not self.is_up:
            return None
        self.transmissions += 1
        self.has_failed = False
        values = tuple(map(self._measure, self.columns))
        self._just_booted = False
        if all(map(math.isnan, values)) or self._random.random() < behaviour.loss:
            return None
        return Transmission(values, behaviour.delay + behaviour.jitter * self._random.random())

    def draw_stamp_lag(self) -> float:
        lag, rate = self.behaviour.stamp_lag, self.behaviour.lag_rate
        return lag if lag and self._random.random() < rate else 0.0

    def _measure(self, column: Sequence[float]) -> float:
        behaviour = self.behaviour
        if self._just_booted:
            return behaviour.boot_value
        if self._random.random() < behaviour.error_rate:
            self.has_failed = True
            return behaviour.error_value
        value = float(column[(self._slot - self._slot % behaviour.measure_every) % len(column)])
        if behaviour.adc_step and math.isfinite(value):
            return round(value / behaviour.adc_step) * behaviour.adc_step
        return value
