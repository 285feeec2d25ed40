"""Times that can be compared across a restart, a reboot and a jump of the date."""

import time
from contextlib import suppress
from functools import cache
from pathlib import Path

import msgspec


class Moment(msgspec.Struct, frozen=True):
    """A time by both clocks. `uptime` never jumps, but starts again with each `boot`."""

    boot: str
    uptime: float
    time: float

    def since(self, earlier: "Moment") -> float:
        """Across boots this goes by the date, unless that has been set back."""
        by_date = 0.0 if self.boot and self.boot == earlier.boot else self.time - earlier.time
        return max(by_date, self.surely_since(earlier))

    def surely_since(self, earlier: "Moment") -> float:
        """The seconds that have passed at least, whatever the date has done."""
        if self.boot and self.boot == earlier.boot:
            return max(self.uptime - earlier.uptime, 0.0)
        return self.uptime if self.boot else 0.0


@cache
def _boot() -> str:
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text("ascii").strip()
    return ""


def moment_now() -> Moment:
    steady = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)
    return Moment(_boot(), time.clock_gettime(steady), time.time())
