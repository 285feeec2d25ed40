"""How the predict step and a whole slot grow with the sensors and the clients."""

import numpy as np
import peers
import pytest
from pytest_benchmark.fixture import BenchmarkFixture
from sites import CLIENT_COUNTS, SIZES, STRUCTURES, many_clients, random_model, slot_runner

from edgecore import Engine, Scenario

pytestmark = pytest.mark.parametrize("size", SIZES)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_predict(benchmark: BenchmarkFixture, structure: str, size: int) -> None:
    benchmark(Engine(random_model(size, structure)).advance)


def test_blas_predict(benchmark: BenchmarkFixture, size: int) -> None:
    model = random_model(size)
    engine = Engine(model)
    step, belief = peers.numpy_predict(model)
    for _ in range(3):
        step()
        engine.advance()
    np.testing.assert_allclose(belief()[1], engine.covariance, atol=1e-9)
    benchmark(step)


@pytest.mark.parametrize("clients", CLIENT_COUNTS)
@pytest.mark.parametrize("structure", ["dense", "diagonal"])
def test_slot(benchmark: BenchmarkFixture, structure: str, clients: int, size: int) -> None:
    scenario = Scenario("scale", random_model(size, structure), many_clients(clients))
    slot = slot_runner(scenario, scenario.engine(), slots=200)
    benchmark.pedantic(slot, rounds=max(12, 12 * (400 // size)), warmup_rounds=2)
