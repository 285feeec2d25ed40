"""A poller's error on a slow device, by itself and through `edgecore proxy`.

The device takes one client, and 80 ms a request. Three of its 24 blocks change fast. The poller
sweeps them all twice a second, or as fast as it can. Its error is the mean absolute difference,
over time, between the fast registers and the values that it holds for them.
"""

import argparse
import re
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pymodbus.client import ModbusTcpClient

from edgecore.firmware_sim import Dongle, TimedBus

BLOCKS, FAST, FLOATS, APART = 24, (3, 11, 20), 5, 100  # a block is five floats
REQUEST, SWEEP, STEP = 0.08, 0.5, 0.02  # seconds
WRITE_EVERY = 1.37  # seconds, so that writes meet every phase of a sweep
SETPOINT = 5000  # a holding register outside the blocks
MOST_RATIO, MOST_REQUESTS = 0.6, 3
IS_FAST = np.isin(np.arange(BLOCKS).repeat(FLOATS), FAST)


class Outcome(NamedTuple):
    error: float
    fast_share: float  # of the device's reads
    writes: list[float]  # the seconds that each took


def signals(kind: str, seconds: float, seed: int) -> NDArray[np.float64]:
    """The slow ones move too, a hundred times less."""
    random, times = np.random.default_rng(seed), np.arange(0, seconds, STEP)[:, None]
    if kind == "walks":
        steps = random.normal(size=(len(times), len(IS_FAST))) * np.where(IS_FAST, 5, 0.05)
        return np.asarray(5000 + steps.cumsum(axis=0))
    periods = random.uniform(8, 20, len(IS_FAST)) * np.where(IS_FAST, 1, 100)
    return np.asarray(
        1000 + 500 * np.sin(2 * np.pi * (times / periods + random.random(len(periods))))
    )


def device(table: NDArray[np.float64]) -> TimedBus:
    places = [APART * block + 2 * n for block in range(BLOCKS) for n in range(FLOATS)]
    registers = {f"r{at}": {"holding_register": at} for at in places}
    return TimedBus(table, list(registers), Dongle(REQUEST), registers=registers, step=STEP)


@contextmanager
def proxy_port(url: str) -> Iterator[int]:
    flags = ["--listen", "127.0.0.1:0", "--writes"]
    command = [sys.executable, "-m", "edgecore", "proxy", url, *flags]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            line = process.stderr.readline() if process.stderr else ""
            if not (found := re.search(r" on 127\.0\.0\.1:(\d+)", line)):
                sys.exit(f"the proxy did not start: {line}")
            yield int(found[1])
        finally:
            process.terminate()


def keep_writing(port: int, stop: threading.Event, took: list[float]) -> None:
    with ModbusTcpClient("127.0.0.1", port=port, retries=0) as client:
        while not stop.wait(WRITE_EVERY):
            began = time.monotonic()
            assert not client.write_register(SETPOINT, len(took)).isError()
            took.append(time.monotonic() - began)


def poll(bus: TimedBus, port: int, warm_up: float, seconds: float, *, writes: bool) -> Outcome:
    start, stop, took = time.monotonic() + warm_up, threading.Event(), list[float]()
    writer = threading.Thread(target=keep_writing, args=(port, stop, took), daemon=True)
    if writes:
        writer.start()
    held: dict[int, list[tuple[float, ...]]] = {block: [] for block in FAST}  # time, then values
    with ModbusTcpClient("127.0.0.1", port=port, retries=0) as client:
        while (began := time.monotonic()) < start + seconds:
            for block in range(BLOCKS):
                words = client.read_holding_registers(APART * block, count=2 * FLOATS).registers
                if block in held:
                    held[block].append((time.monotonic(), *np.array(words, ">u2").view(">f4")))
            time.sleep(max(began + SWEEP - time.monotonic(), 0))
    stop.set()
    if writes:
        writer.join()
    moments = np.arange(start, start + seconds, STEP)
    truth, errors = np.array([bus.truth(moment) for moment in moments]), []
    for block, rows in held.items():
        table = np.array(rows)
        shown = table[np.searchsorted(table[:, 0], moments) - 1, 1:]
        errors.append(np.abs(truth[:, FLOATS * block : FLOATS * (block + 1)] - shown).mean())
    reads = [
        s.first // APART for s in bus.served() if s.outcome == "read" and s.measured_at > start
    ]
    return Outcome(float(np.mean(errors)), float(np.isin(reads, FAST).mean()), took)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=120, help="measured, each way")
    parser.add_argument("--warm-up", type=float, default=20, help="seconds, at least 3")
    parser.add_argument("--signals", choices=("waves", "walks"), default="waves")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    warm_up = max(given.warm_up, 3)
    table = signals(given.signals, warm_up + given.seconds + 60, given.seed)
    with device(table) as bus:
        direct = poll(bus, int(bus.url.rpartition(":")[2]), 3, given.seconds, writes=False)
    with device(table) as bus, proxy_port(bus.url) as port:
        proxied = poll(bus, port, warm_up, given.seconds, writes=True)
    for name, outcome in (("directly", direct), ("by proxy", proxied)):
        print(
            f"{name}: error {outcome.error:.4g}, {outcome.fast_share:.0%} of reads on fast blocks"
        )
    ratio, longest = proxied.error / direct.error, max(proxied.writes, default=0) / REQUEST
    print(f"ratio of the errors: {ratio:.2f} (target {MOST_RATIO})")
    print(
        f"longest of {len(proxied.writes)} writes: {longest:.2f} requests (target {MOST_REQUESTS})"
    )
    return int(ratio > MOST_RATIO or longest > MOST_REQUESTS)


if __name__ == "__main__":
    sys.exit(main())
