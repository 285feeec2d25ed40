"""A run's results, and the floors and the aims that they are held to."""

import json
import math
from pathlib import Path
from typing import Any, NamedTuple

from sites import PERIOD


class Run:
    def __init__(self, path: Path) -> None:
        content = json.loads(path.read_text())
        self.machine = content["machine_info"]
        self.benchmarks = {entry["name"]: entry for entry in content["benchmarks"]}

    def median(self, name: str) -> float:
        """Microseconds. NaN for a benchmark that did not run."""
        entry = self.benchmarks.get(name)
        return 1e6 * entry["stats"]["median"] if entry else math.nan

    def extra(self, name: str) -> dict[str, Any]:
        return dict(self.benchmarks.get(name, {}).get("extra_info", {}))


class Target(NamedTuple):
    """Our figure against another of the same run. Times are microseconds.

    The floor must be met, and the aim is worth working for. Each is the most that ours ÷ theirs
    may be.
    """

    work: str
    peer: str
    ours: float
    theirs: float
    floor: float
    aim: float | None = None

    def meets(self, bound: float) -> bool:
        return self.ours / self.theirs <= bound


def factor_slot(run: Run, size: int, polls: int = 1) -> float:
    return run.median(f"test_factor_period[{polls}-{size}]") / PERIOD


def network_slot(run: Run, size: int) -> float:
    return run.median(f"test_network_period[{size}]") / PERIOD


def targets(run: Run) -> list[Target]:
    """Those whose benchmarks ran."""
    step, slot = run.median("test_filter_step[edgecore]"), run.median("test_whole_slot[dqn]")
    opencv, filterpy = (run.median(f"test_filter_step[{peer}]") for peer in ("opencv", "filterpy"))
    p99 = 1e6 * run.extra("test_whole_slot[dqn]").get("p99", math.nan)
    paced = run.extra("test_paced_slot")
    live, bare, peer = (paced.get(f"{each}_us", math.nan) for each in ("live", "bare", "filterpy"))
    large, ranked = factor_slot(run, 1000), network_slot(run, 1000)
    memory, with_network = (
        run.extra(f"test_large_peak_memory[{policy}]").get("peak_mb", math.nan)
        for policy in ("lookahead", "dqn")
    )
    any_site = run.median("test_whole_slot[any-site]")
    any_p99 = 1e6 * run.extra("test_whole_slot[any-site]").get("p99", math.nan)

    def pair(name: str, ours: str = "edgecore") -> tuple[float, float]:
        return run.median(f"{name}[{ours}]"), run.median(f"{name}[numpy]")

    listed = [
        Target("Predict and update", "OpenCV", step, opencv, 1 / 5, 1 / 10),
        Target("Predict and update", "FilterPy", step, filterpy, 1 / 10),
        Target("Maximum, 1,024 samples", "NumPy", *pair("test_maximum"), 1 / 5),
        Target("Ranking all sensors", "nested Monte Carlo", *pair("test_ranking"), 1 / 100),
        Target("Whole slot, int8 DQN", "a FilterPy step", slot, filterpy, 2),
        Target("That slot's p99", "its median", p99, slot, 2, 1.5),
        Target("The demo's slot, paced", "the bare engine's", live, bare, 1.5, 1.2),
        Target("The demo's slot, paced", "a FilterPy step", live, peer, 1, 0.6),
        Target("A slot at 1,000 sensors", "a FilterPy step", large, filterpy, 40, 10),
        Target("A slot at 5,000 sensors", "one at 1,000", factor_slot(run, 5000), large, 7, 5),
        Target("50 polls of 1,000", "one poll", factor_slot(run, 1000, 50), large, 10),
        Target("Peak memory at 1,000 sensors", "1 MB", memory, 1, 150, 100),
        Target("Whole slot, any-site DQN", "a FilterPy step", any_site, filterpy, 2),
        Target("Its p99", "its median", any_p99, any_site, 2, 1.5),
        Target("With it, 1,000 sensors", "a FilterPy step", ranked, filterpy, 40, 10),
        Target("With it, 5,000 sensors", "1,000", network_slot(run, 5000), ranked, 7, 5),
        Target("With it, peak memory", "1 MB", with_network, 1, 150, 100),
        Target("`edgecore --help`", "importing NumPy", *pair("test_start_up", "help"), 3),
    ]
    return [target for target in listed if math.isfinite(target.ours + target.theirs)]
