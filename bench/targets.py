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

    @property
    def is_time(self) -> bool:
        return self.theirs != 1 and "missed" not in self.work

    def meets(self, bound: float) -> bool:
        return self.ours / self.theirs <= bound


def factor_slot(run: Run, size: int, polls: int = 1) -> float:
    return run.median(f"test_factor_period[{polls}-{size}]") / PERIOD


def _policy_targets(run: Run, name: str, small: str, large: str) -> list[Target]:
    """`small` and `large` are the policy's names in the benchmarks of each size."""
    turns, growth = run.extra("test_steps_and_slots"), run.extra("test_growth")
    slot, filterpy = (turns.get(each, math.nan) for each in (small, "filterpy"))
    p99 = slot * run.extra(f"test_whole_slot[{small}]").get("tail", math.nan)
    thousand, more = (growth.get(f"{large}-{size}", math.nan) / PERIOD for size in (1000, 5000))
    memory = run.extra(f"test_large_peak_memory[{large}]").get("peak_mb", math.nan)
    return [
        Target(f"{name}: a slot at 20 sensors", "a FilterPy step", slot, filterpy, 2),
        Target(f"{name}: its p99", "its median", p99, slot, 2, 1.5),
        Target(f"{name}: a slot at 1,000", "a FilterPy step", thousand, filterpy, 40, 10),
        Target(f"{name}: a slot at 5,000", "one at 1,000", more, thousand, 7, 5),
        Target(f"{name}: peak memory at 1,000", "1 MB", memory, 1, 150, 100),
    ]


def _default_targets(run: Run) -> list[Target]:
    small = run.extra("test_default_small[summaries-settled]")
    large = run.extra("test_default_large[summaries]")
    slot, step = (small.get(each, math.nan) for each in ("slot", "filterpy"))
    thousand, more, other_step = (
        large.get(each, math.nan) for each in ("1000", "10000", "filterpy")
    )
    small_gateway, large_gateway = map(
        run.extra, ("test_learning_at_1000", "test_hundred_slots_at_20000")
    )
    memory, more_memory = (each.get("peak_mb", math.nan) for each in (small_gateway, large_gateway))
    missed, slots = (large_gateway.get(each, math.nan) for each in ("missed", "slots"))
    return [
        Target("The default slot at 20 points", "a FilterPy step", slot, step, 2.5, 1),
        Target("The default slot at 1,000", "a FilterPy step", thousand, other_step, 60, 25),
        Target("The default slot at 10,000", "one at 1,000", more, thousand, 12, 10),
        Target("Peak memory, learning, at 1,000", "1 MB", memory, 1, 150, 100),
        Target("Peak memory, learning, at 20,000", "1 MB", more_memory, 1, 700, 400),
        Target("Slots missed at 20,000", "one in 100", missed, slots / 100, 5),
    ]


def targets(run: Run) -> list[Target]:
    """Those whose benchmarks ran."""
    turns, paced = run.extra("test_steps_and_slots"), run.extra("test_paced_slot")
    step, opencv, filterpy, slot = (
        turns.get(each, math.nan) for each in ("edgecore", "opencv", "filterpy", "dqn")
    )
    p99 = slot * run.extra("test_whole_slot[dqn]").get("tail", math.nan)
    maximum, numpy = (run.extra("test_maximum").get(n, math.nan) for n in ("edgecore", "numpy"))
    live, bare, peer = (paced.get(f"{each}_us", math.nan) for each in ("live", "bare", "filterpy"))
    proxy, server = (
        run.extra("test_proxy_reply").get(n, math.nan) for n in ("edgecore", "pymodbus")
    )

    tail = run.extra("test_back_to_back").get("back_to_back_us", math.nan)

    def pair(name: str, ours: str = "edgecore") -> tuple[float, float]:
        return run.median(f"{name}[{ours}]"), run.median(f"{name}[numpy]")

    listed = [
        *_default_targets(run),
        Target("Predict and update", "OpenCV", step, opencv, 1 / 5, 1 / 10),
        Target("Predict and update", "FilterPy", step, filterpy, 1 / 10),
        Target("Maximum, 1,024 samples", "NumPy", maximum, numpy, 1 / 5),
        Target("Ranking all sensors", "nested Monte Carlo", *pair("test_ranking"), 1 / 100),
        Target("A slot of `periodic`'s own DQN", "a FilterPy step", slot, filterpy, 2),
        Target("Its p99", "its median", p99, slot, 2, 1.5),
        Target("The demo's slot, paced", "the bare engine's", live, bare, 1.5, 1.2),
        Target("The demo's slot, paced", "a FilterPy step", live, peer, 1, 0.6),
        *_policy_targets(run, "Planner", "lookahead", "lookahead"),
        *_policy_targets(run, "Any-site DQN", "any-site", "dqn"),
        Target("50 polls of 1,000", "one", factor_slot(run, 1000, 50), factor_slot(run, 1000), 10),
        Target("`edgecore bench periodic`: p99", "its median", tail, 1, 2, 1.5),
        Target("A proxy's reply from memory", "pymodbus's server", proxy, server, 1.5, 0.7),
        Target("`edgecore --help`", "importing NumPy", *pair("test_start_up", "help"), 3),
    ]
    return [target for target in listed if math.isfinite(target.ours + target.theirs)]
