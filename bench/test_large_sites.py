"""The factor engine: a slot's time as the sensors grow, with a fixed model."""

from collections.abc import Callable

import pytest
from pytest_benchmark.fixture import BenchmarkFixture
from sites import LARGE_SIZES, PERIOD, large_site
from turns import in_turns

from edgecore import Engine, Scenario
from edgecore.scenarios.world import sample_episode

ROWS = 600


def period_runner(site: Scenario, engine: Engine) -> Callable[[], None]:
    """Each call is one period of slots, with each client's answer."""
    readings = sample_episode(site, ROWS).readings

    def period() -> None:
        for _ in range(PERIOD):
            engine.advance()
            row = readings[engine.slot % ROWS]
            for sensor in engine.plan():
                engine.observe(sensor, row[sensor])
            for client in engine.due():
                engine.ask(client)

    return period


@pytest.mark.parametrize("size", LARGE_SIZES)
@pytest.mark.parametrize("polls", [1, 50])
def test_factor_period(benchmark: BenchmarkFixture, polls: int, size: int) -> None:
    site = large_site(size, polls)
    benchmark.pedantic(period_runner(site, site.engine()), rounds=70, warmup_rounds=30)


def test_growth(benchmark: BenchmarkFixture) -> None:
    periods = {
        f"{policy}-{size}": period_runner(site := large_site(size, 1), site.engine(policy))
        for policy in ("lookahead", "dqn")
        for size in (1000, 5000)
    }
    in_turns(benchmark, periods, calls=3)
