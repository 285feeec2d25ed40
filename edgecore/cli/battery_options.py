"""The flags that describe a device's battery."""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

from cyclopts import Parameter

from edgecore.errors import InputError

if TYPE_CHECKING:
    from edgecore.evaluation.batteries import Battery

_PREFIXES = {"": 1, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9}


def _amount(flag: str, text: str | None, unit: str, example: str) -> float:
    found = re.fullmatch(rf"(\d{{1,12}}(?:\.\d+)?|\.\d+)\s*([muµμn]?){unit}", (text or "").strip())
    if not found:
        given = "is missing" if text is None else f"is {text!r}"
        raise InputError(f"{flag} {given}: write it with its unit, such as {example}")
    return float(found[1]) * _PREFIXES[found[2]]


@Parameter(name="*", group="Battery life")
@dataclass(frozen=True, kw_only=True)
class BatteryFlags:
    """With the first three, each device's battery life is shown.

    Parameters
    ----------
    poll_energy
        What one poll takes from a device's battery, such as 50mJ.
    sleep_current
        What a device draws between polls, such as 10uA.
    battery
        Its capacity, such as 2400mAh.
    battery_voltage
        Its voltage.
    """

    poll_energy: str | None = None
    sleep_current: str | None = None
    battery: str | None = None
    battery_voltage: str = "3V"

    def read(self) -> "Battery | None":
        from edgecore.evaluation.batteries import Battery

        if self.poll_energy is self.sleep_current is self.battery is None:
            return None
        battery = Battery(
            _amount("--poll-energy", self.poll_energy, "J", "50mJ"),
            _amount("--sleep-current", self.sleep_current, "A", "10uA"),
            _amount("--battery", self.battery, "Ah", "2400mAh"),
            _amount("--battery-voltage", self.battery_voltage, "V", "3V"),
        )
        if not battery.ampere_hours * battery.volts:
            raise InputError("--battery and --battery-voltage must be above 0")
        return battery


NO_BATTERY_FLAGS = BatteryFlags()
