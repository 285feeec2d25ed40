"""Forty meters on a 9600-baud bus, live and from cold, beside a poller that reads only the powers.

python bench/slow_bus.py swiss_smart_meters.csv.gz [--minutes 5]

The log has a column of kWh in 15 minutes for each household. Its first forty are the meters.
"""

import asyncio
from pathlib import Path

import cyclopts

from edgecore.cli.demo_meters import MAX_AGE, race
from edgecore.firmware_sim.made_up import METERS
from edgecore.logs import read_log

WARM_UP = 120.0  # seconds
WATTS = 4000  # for a kWh in 15 minutes


def main(log: Path, *, minutes: float = 5, step: float = 1.0) -> int:
    """Exits with 1 if a target is missed.

    Parameters
    ----------
    minutes
        That are scored, after the first two.
    step
        The seconds for which each of the log's rows is played.
    """
    powers = WATTS * read_log([log]).values[:, :METERS]
    found = asyncio.run(race(powers, WARM_UP + 60 * minutes, WARM_UP, step=step))
    ratio = found.error / found.poller_error
    rows = [
        ("bus busy", found.busy, "at least 0.85", found.busy >= 0.85),
        ("oldest reading, s", found.oldest, f"at most {MAX_AGE:g}", found.oldest <= MAX_AGE),
        ("coverage", found.coverage, "at least 0.8", found.coverage >= 0.8),
        ("RMSE over the poller's", ratio, "at most 1, and the aim is 0.7", ratio <= 1),
    ]
    for name, figure, target, is_met in rows:
        print(f"{name:<24}{figure:8.3f}  {'met' if is_met else 'MISSED':<8}{target}")
    print(
        f"{found.answers} answers, with an RMSE of {found.error:.0f} W against "
        f"{found.poller_error:.0f} W. {found.missed_slots} slots were missed."
    )
    return int(not all(is_met for *_, is_met in rows))


if __name__ == "__main__":
    cyclopts.run(main)
