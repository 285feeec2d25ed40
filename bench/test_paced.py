"""Slots that wake from a sleep, as live ones do: the demo's, the bare engine's and FilterPy's."""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from statistics import median

import peers
from pytest_benchmark.fixture import BenchmarkFixture
from sites import random_model, slot_runner

from edgecore.scenarios import load_scenario

PACE = 0.025  # seconds
SLOTS = 200
ROUNDS = 3  # the contenders take turns, so that a change in the machine's mood hits them all


def paced(work: Callable[[], object]) -> float:
    """The median, in microseconds."""
    times = []
    for _ in range(SLOTS):
        time.sleep(PACE)
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return 1e6 * median(times)


def demo() -> float:
    flags = ["--slots", str(SLOTS), "--slot", f"{PACE}s", "--json"]
    done = subprocess.run(
        [sys.executable, "-m", "edgecore", "demo", *flags], capture_output=True, check=True
    )
    report = json.loads(done.stdout)
    assert report["policy"] == "dqn"
    return float(report["slot_us"]["median"])


def test_paced_slot(benchmark: BenchmarkFixture) -> None:
    scenario = load_scenario("periodic")
    bare = slot_runner(scenario, scenario.engine("dqn"))
    filterpy, _ = peers.filterpy_filter(random_model(20), 3, 1.5)
    rounds: list[tuple[float, float, float]] = []
    benchmark.pedantic(lambda: rounds.append((demo(), paced(bare), paced(filterpy))), rounds=ROUNDS)
    times = map(median, zip(*rounds, strict=True))
    benchmark.extra_info.update(zip(("live_us", "bare_us", "filterpy_us"), times, strict=True))


def test_back_to_back(benchmark: BenchmarkFixture) -> None:
    """The p99 over the median, as the command gives it and without the system's interrupts."""
    command = [sys.executable, "-m", "edgecore", "bench", "periodic", "--pace", "1ms", "--json"]
    reports: list[dict[str, dict[str, float]]] = []
    benchmark.pedantic(
        lambda: reports.append(json.loads(subprocess.check_output(command))), rounds=5
    )
    for key in ("back_to_back_us", "own_work_us"):
        benchmark.extra_info[key] = median(
            each[key]["p99"] / each[key]["median"] for each in reports
        )
