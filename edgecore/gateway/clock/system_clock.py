"""The two clocks that the gateway reads, in one object that tests and simulations can replace."""

import asyncio
import time

# Unlike CLOCK_MONOTONIC, Linux's CLOCK_BOOTTIME goes on while the machine is suspended.
_STEADY_CLOCK = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)
_LONGEST_SLEEP = 1.0  # seconds


class Clock:
    def monotonic(self) -> float:
        """Seconds that never jump. Slots, ages and budgets count in these."""
        return time.clock_gettime(_STEADY_CLOCK)

    def wall(self) -> float:
        """Unix time, for the daily cycle and for time stamps."""
        return time.time()

    async def sleep_until(self, moment: float) -> None:
        """Returns at the monotonic `moment` or before it, and always lets other tasks run.

        Long waits are cut short, so that the loop can feed a watchdog and notice a suspend.
        """
        await asyncio.sleep(min(moment - self.monotonic(), _LONGEST_SLEEP))
