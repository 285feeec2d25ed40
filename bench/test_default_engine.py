"""The slot of `Engine.cold` with its defaults, from the plan to the learning and the answers."""

import itertools
from collections.abc import Callable
from statistics import fmean

import peers
import pytest
from pytest_benchmark.fixture import BenchmarkFixture
from sites import DEFAULT_CLIENTS, POINTS_A_POLL, large_site, random_model
from turns import in_turns

from edgecore import Engine
from edgecore.scenarios.world import sample_episode

PERIOD = 7
LARGEST_TABLE = 4_000_000  # readings


def slot_runner(points: int, asked: str, age: int, rows: int) -> Callable[[], None]:
    """Each call is one slot of an engine that has already run for `age` slots."""
    site = large_site(points, 1)
    readings = sample_episode(site, min(rows, LARGEST_TABLE // points)).readings
    # There and back, so that a short table has no jump.
    table = itertools.cycle([*readings, *readings[::-1]])
    engine = Engine.cold(
        site.model.sensors, DEFAULT_CLIENTS[asked], polls_per_slot=points // POINTS_A_POLL
    )

    def slot() -> None:
        engine.advance()
        row = next(table)
        for device in engine.plan():
            engine.observe(device, row[device])
        for client in engine.due():
            engine.ask(client)

    for _ in range(age):
        slot()
    assert engine.policy == "dqn"
    assert engine.learning
    assert engine.learning.known_sensors == points
    return slot


def filterpy_step() -> Callable[[], object]:
    return peers.filterpy_filter(random_model(20), 3, 1.5)[0]


@pytest.mark.parametrize(("age", "rounds"), [(500, 10), (20_000, 100)], ids=["young", "settled"])
@pytest.mark.parametrize("asked", DEFAULT_CLIENTS)
def test_default_small(benchmark: BenchmarkFixture, asked: str, age: int, rounds: int) -> None:
    """A small site learns more while it is young. A large one takes all the steps it may."""
    calls = 16 * PERIOD
    contenders = {
        "slot": slot_runner(20, asked, age, age + rounds * calls),
        "filterpy": filterpy_step(),
    }
    in_turns(benchmark, contenders, calls, rounds=rounds, average=fmean)


@pytest.mark.parametrize("asked", DEFAULT_CLIENTS)
def test_default_large(benchmark: BenchmarkFixture, asked: str) -> None:
    step = filterpy_step()

    def steps() -> None:
        for _ in range(50):  # a single one would be timed with cold caches
            step()

    contenders = {str(points): slot_runner(points, asked, 400, 1000) for points in (1000, 10_000)}
    in_turns(benchmark, contenders | {"filterpy": steps}, 4 * PERIOD, rounds=12, average=fmean)
    benchmark.extra_info["filterpy"] /= 50
