"""Times contenders in turns. A shared machine's speed changes from one second to the next, and
would otherwise decide their ratios."""

import timeit
from collections.abc import Callable, Mapping
from statistics import median

from pytest_benchmark.fixture import BenchmarkFixture


def in_turns(
    benchmark: BenchmarkFixture,
    contenders: Mapping[str, Callable[[], object]],
    calls: int,
    rounds: int = 200,
    average: Callable[[list[float]], float] = median,
) -> None:
    """Notes each one's average microseconds a call, over runs of so many calls."""
    timers = {name: timeit.Timer(work) for name, work in contenders.items()}
    times: dict[str, list[float]] = {name: [] for name in contenders}

    def one_turn_each() -> None:
        for name, timer in timers.items():
            times[name].append(1e6 * timer.timeit(calls) / calls)

    benchmark.pedantic(one_turn_each, rounds=rounds)
    benchmark.extra_info.update({name: average(each) for name, each in times.items()})
