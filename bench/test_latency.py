"""edgecore beside its peers at M = N = 20. The report turns these timings into ratios."""

import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import peers
import pytest
from pytest_benchmark.fixture import BenchmarkFixture
from sites import random_model, slot_runner
from turns import in_turns

from edgecore import Engine
from edgecore.policies.names import ANY_SITE
from edgecore.scenarios import load_scenario

SENSOR, READING = 3, 1.5
SAMPLES = 1024
# The (readings, states) that nested sampling may draw, from the cheapest up.
POLICIES = {"dqn": "dqn", "lookahead": "lookahead", "any-site": str(ANY_SITE)}
NESTED_SIZES = [(4, 32), (8, 64), (8, 128), (16, 128), (16, 256), (32, 256), (32, 512), (64, 1024)]


def periodic_beliefs(count: int) -> list[Engine]:
    """Engines stopped at different slots of `periodic`, just before their poll."""
    scenario = load_scenario("periodic")
    running = scenario.engine()
    slot = slot_runner(scenario, running)
    engines = []
    for _ in range(count):
        for _ in range(13):
            slot()
        engines.append(scenario.engine(samples=SAMPLES))
        engines[-1].copy_state_from(running)
        engines[-1].advance()
    return engines


def test_steps_and_slots(benchmark: BenchmarkFixture) -> None:
    model, scenario = random_model(20), load_scenario("periodic")
    engine = Engine(model)

    def ours() -> None:
        engine.advance()
        engine.observe(SENSOR, READING)

    opencv, filterpy = (
        make(model, SENSOR, READING) for make in (peers.opencv_filter, peers.filterpy_filter)
    )
    steps = {"edgecore": ours, "opencv": opencv[0], "filterpy": filterpy[0]}
    for step in 100 * list(steps.values()):
        step()
    for _, belief in (opencv, filterpy):
        for theirs, own in zip(belief(), (engine.mean, engine.covariance), strict=True):
            np.testing.assert_allclose(theirs, own, atol=1e-9)
    slots = {name: slot_runner(scenario, scenario.engine(each)) for name, each in POLICIES.items()}
    in_turns(benchmark, steps | slots, calls=120)


def test_maximum(benchmark: BenchmarkFixture) -> None:
    engine = periodic_beliefs(3)[-1]
    mean, covariance = engine.mean, engine.covariance
    peer = peers.numpy_maximum(20, SAMPLES)
    value, mse = peer(mean, covariance)
    ours = engine.estimate("max")
    assert ours.value == pytest.approx(value, abs=4 * np.sqrt(mse / SAMPLES))
    assert ours.mse == pytest.approx(mse, rel=0.2)
    own, theirs = partial(engine.estimate, "max"), partial(peer, mean, covariance)
    in_turns(benchmark, {"edgecore": own, "numpy": theirs}, calls=100)


@pytest.mark.parametrize("contender", ["edgecore", "numpy"])
def test_ranking(benchmark: BenchmarkFixture, contender: str) -> None:
    """The peer gets the fewest samples with which its choices lose no more value than ours."""
    engines = periodic_beliefs(200)
    accurate = np.array([engine.voi("max") for engine in engines])

    def regret(values: list[np.ndarray]) -> float:
        chosen = accurate[np.arange(len(engines)), np.argmax(values, axis=1)]
        return float(np.mean(1 - chosen / accurate.max(axis=1)))

    ours = regret([engine.voi("max", accurate=False) for engine in engines])
    if contender == "edgecore":
        benchmark.extra_info["value_lost"] = ours
        benchmark(lambda: engines[0].voi("max", accurate=False))
        return
    for outer, inner in NESTED_SIZES:
        peer = peers.nested_monte_carlo(engines[0].model, outer, inner)
        if (theirs := regret([peer(each.mean, each.covariance) for each in engines])) <= ours:
            break
    assert theirs < 0.05, "the two methods disagree on which sensors are valuable"
    benchmark.extra_info.update(value_lost=theirs, readings=outer, states=inner)
    benchmark(peer, engines[0].mean, engines[0].covariance)


@pytest.mark.parametrize("policy", POLICIES)
def test_whole_slot(benchmark: BenchmarkFixture, policy: str) -> None:
    scenario = load_scenario("periodic")
    slot = slot_runner(scenario, scenario.engine(POLICIES[policy]))
    benchmark.pedantic(slot, rounds=30_000, warmup_rounds=1000)
    if benchmark.stats:
        # Within each 500 slots, since over more the tail would be the machine's change of speed.
        tails, middles = np.quantile(
            np.reshape(benchmark.stats.stats.data, (-1, 500)), [0.99, 0.5], 1
        )
        benchmark.extra_info["tail"] = float(np.median(tails / middles))


@pytest.mark.parametrize("contender", ["help", "numpy"])
def test_start_up(benchmark: BenchmarkFixture, contender: str) -> None:
    command = {
        "help": [str(Path(sys.executable).with_name("edgecore")), "--help"],
        "numpy": [sys.executable, "-c", "import numpy"],
    }[contender]
    benchmark.pedantic(
        lambda: subprocess.run(command, check=True, capture_output=True), rounds=15, warmup_rounds=1
    )
