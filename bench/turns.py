"""Times contenders in turns. A shared machine's speed changes from one second to the next, and
would otherwise decide their ratios."""

import timeit
from collections.abc import Callable, Mapping
from statistics import median

from pytest_benchmark.fixture import BenchmarkFixture


def in_turns(
    benchmark: BenchmarkFixture, contenders: Mapping[str, Callable[[], object]], calls: int
) -> None:
    """Notes each one's median microseconds a call, over runs of so many calls."""
    timers = {name: timeit.Timer(work) for name, work in contenders.items()}
    times: dict[str, list[float]] = {name: [] for name in contenders}

    def one_turn_each() -> None:
        for name, timer in timers.items():
            times[name].append(1e6 * timer.timeit(calls) / calls)

    benchmark.pedantic(one_turn_each, rounds=200)
    benchmark.extra_info.update({name: median(each) for name, each in times.items()})
