"""One device behind a dongle of a request a second, beside the best three rates set by hand.

python bench/slow_dongle.py studer_hybrid.csv.gz [--live-seconds 1200]

Each column is a float32, a request reads ten registers, and each row is played for a second.
The site has no clients and no rates. The error is that of `each`: the mean absolute one, each
point in its own spread.
"""

import asyncio
import itertools
import tempfile
import time
from pathlib import Path

import cyclopts
import numpy as np

from edgecore.common.checks import Floats
from edgecore.evaluation.replay import replay
from edgecore.firmware_sim import Dongle, TimedBus
from edgecore.gateway.loop import Gateway
from edgecore.gateway.service import running
from edgecore.gateway.site_checks import load_runnable
from edgecore.logs import Log, read_log
from edgecore.queries.spreads import spreads_in_log
from edgecore.site import load_site

WARM_UP = 120  # seconds
POINTS_A_REQUEST = 5
RATIOS = (2, 3, 5, 10)  # from one rate to the next
# The slot is the one that `edgecore init` writes.
HEAD = '[gateway]\nslot = "1s"\nhttp = "off"\npolls_per_slot = "auto"\n\n'


def replayed(log: Log, folder: Path) -> tuple[Floats, Floats]:
    """The moments of asking, and every point's estimate at each."""
    # A replay goes by the guessed seconds, which the pause brings to one.
    address = 'url = "tcp://127.0.0.1", type = "float32", most_registers = 10'
    lines = ["[devices.device]", f'modbus = {{ {address}, request_gap = "974.97ms" }}']
    lines += (f"quantities.{name}.input_register = {2 * n}" for n, name in enumerate(log.names))
    (folder / "site.toml").write_text(HEAD + "\n".join(lines))
    scenario = load_site(folder).scenario()
    played = Log(names=scenario.model.sensors, values=log.values, step=1.0)
    estimates = replay(scenario, played, "auto").estimates
    assert estimates is not None
    return np.arange(1, len(estimates) + 1, dtype=np.float64) - 1e-9, estimates[..., 0]


async def live(log: Log, folder: Path, seconds: int) -> tuple[Floats, Floats]:
    with TimedBus(log.values, log.names, Dongle()) as bus:
        (folder / "site.toml").write_text(HEAD + bus.site_tables())
        gateway = Gateway(*load_runnable(folder / "site.toml"))
        moments, estimates, random = [], [], np.random.default_rng(0)
        async with running(gateway, persist=False):
            run = asyncio.create_task(gateway.run(seconds))
            while not (await asyncio.wait([run], timeout=random.exponential(1)))[0]:
                moments.append(time.monotonic() - bus.started_at)
                estimates.append(gateway.points().value)
            await run
        usage = bus.usage()
        print(f"The dongle was busy for {usage.busy / usage.elapsed:.0%} of the time.")
    return np.array(moments), np.array(estimates)


def shown_at_rates(values: Floats, rates: Floats, moments: Floats, *, is_live: bool) -> Floats:
    """The last readings of a poller that always sends the request which is most overdue."""
    blocks = np.arange(values.shape[1]) // POINTS_A_REQUEST
    last, rows = np.full(len(rates), -1e9), np.zeros((int(moments.max()) + 1, len(rates)), int)
    for second in range(len(rows)):
        last[np.argmax((second - last) * rates)] = second
        rows[second] = np.maximum(last, 0)
    # A live reply comes when its second is over. A replay asks just then.
    known = rows[np.maximum(moments.astype(int) - is_live, 0)][:, blocks]
    return np.asarray(values[known % len(values), np.arange(values.shape[1])])


def three_rates(values: Floats, spreads: Floats) -> list[Floats]:
    """Many ways to sort the requests into fast, middling and slow, by how much each moves."""
    moves = (np.abs(values[10:] - values[:-10]) / spreads).mean(axis=0)
    needs = np.bincount(np.arange(len(moves)) // POINTS_A_REQUEST, moves)
    ranks = np.argsort(np.argsort(-needs))
    return [
        np.float_power(ratio, -np.digitize(ranks, edges))
        for edges in itertools.combinations(range(1, len(needs), 2), 2)
        for ratio in RATIOS
    ]


def main(log: Path, *, live_seconds: int | None = None) -> int:
    """Exits with 1 if the rates do as well.

    Parameters
    ----------
    live_seconds
        Run a gateway for so long. Left out: replay the whole log.
    """
    read = read_log([log])
    with tempfile.TemporaryDirectory() as name:
        if live_seconds:
            moments, estimates = asyncio.run(live(read, Path(name), live_seconds))
        else:
            moments, estimates = replayed(read, Path(name))
    moments, estimates = moments[moments > WARM_UP], estimates[moments > WARM_UP]
    values = read.values[: int(moments.max()) + 1]
    spreads = spreads_in_log(values)
    truth = values[moments.astype(int) % len(values)]

    def error(shown: Floats) -> float:
        return float(np.nanmean(np.abs(shown - truth) / spreads))

    choices = three_rates(values, spreads)
    in_turn, *at_rates = (
        error(shown_at_rates(values, rates, moments, is_live=bool(live_seconds)))
        for rates in [np.ones(len(choices[0])), *choices]
    )
    ours, best = error(estimates), min(at_rates)
    print(f"edgecore {ours:.4f}, round robin {in_turn:.4f}")
    print(f"the best of {len(at_rates)} sets of three rates {best:.4f}: ours is {ours / best:.2f}")
    return int(not ours < best)


if __name__ == "__main__":
    cyclopts.run(main)
