"""`voi` of a chance, against a large simulation and against closed forms."""

import numpy as np
import pytest
from scipy.stats import norm

from edgecore import Engine, FactorModel, Model, Warp

from support.oracles import random_covariance, unwarp

STATISTICS = {"max": np.max, "min": np.min, "mean": np.mean, "sum": np.sum}
SITES = {
    "independent": lambda rng: {},
    "correlated": lambda rng: {"covariance": random_covariance(rng, 6)},
    "nearly one": lambda rng: {"covariance": 0.95 + 0.05 * np.eye(6)},
    "exact sensors": lambda rng: {"covariance": random_covariance(rng, 6), "sensor_noise": 0},
    "noisy sensors": lambda rng: {"covariance": 0.5 + 0.5 * np.eye(6), "sensor_noise": 4},
    "warped": lambda rng: {"covariance": random_covariance(rng, 6), "warp": Warp(0, 1)},
    "devices": lambda rng: {"covariance": random_covariance(rng, 6), "devices": list("aaabbc")},
    "mixing sensors": lambda rng: {"observation": rng.normal(size=(4, 6)), "loss": 0.3},
}


def site(kind, rng):
    plain = {"mean": 0.5 * rng.normal(size=6), "covariance": 1, "sensor_noise": 0.05}
    return Model(np.eye(6), 0, **plain | SITES[kind](rng))


def started(model):
    engine = Engine(model)
    engine.advance()
    return engine


def draws(rng, covariance, count):
    return rng.multivariate_normal(np.zeros(len(covariance)), covariance, count, method="eigh")


def error_of_voi(model, rng, statistic, side, chance, samples=150_000, engine=None):
    """In the best device's value. The bar is set so that the event has about this chance."""

    def measured(deviations):
        return STATISTICS[statistic](unwarp(model, model.mean + deviations), axis=1)

    sign = 1 if side == "above" else -1
    prior = sign * measured(draws(rng, model.covariance, 20_000))
    bar = round(sign * np.quantile(prior, 1 - chance), 3)

    def happens(deviations):
        return 1.0 * (sign * (measured(deviations) - bar) > 0)

    truth = []
    for sensors in map(list, model.device_sensors.values()):
        cross = model.observation[sensors] @ model.covariance
        spread = cross @ model.observation[sensors].T + np.diag(model.sensor_noise[sensors])
        told = cross.T @ np.linalg.solve(spread, cross)
        one, other = (draws(rng, told, samples) for _ in range(2))
        # Two estimates of how the chance differs between two outcomes of the poll.
        first, second = (
            happens(one + rest) - happens(other + rest)
            for rest in (draws(rng, model.covariance - told, samples) for _ in range(2))
        )
        truth.append((1 - model.loss[sensors[0]]) * np.mean(first * second) / 2)
    found = (engine or started(model)).voi(f"chance {statistic} {side} {bar}")
    return np.abs(found - truth).max() / max(truth)


@pytest.mark.parametrize("kind", SITES)
@pytest.mark.parametrize(
    ("statistic", "side", "chance"),
    [("max", "above", 0.5), ("min", "below", 0.1), ("sum", "above", 0.1), ("mean", "below", 0.7)],
)
def test_it_is_within_a_tenth_of_the_best_value(kind, statistic, side, chance):
    rng = np.random.default_rng(0)
    assert error_of_voi(site(kind, rng), rng, statistic, side, chance) < 0.1


@pytest.mark.parametrize("devices", [None, list("aaabbc")])
@pytest.mark.parametrize(("statistic", "chance"), [("max", 0.3), ("sum", 0.1)])
def test_so_it_is_under_a_factor_model(statistic, chance, devices):
    rng = np.random.default_rng(0)
    spreads = {"shared_spread": 1, "own_spread": rng.uniform(0.1, 2, (6, 1))}
    loadings = rng.normal(1, 1, (6, 2))
    model = FactorModel([1, 1], 0, loadings, 1, 0, **spreads, sensor_noise=0.2, devices=devices)
    covariance = loadings @ loadings.T + np.diag(spreads["own_spread"][:, 0])
    twin = Model(np.eye(6), 0, covariance=covariance, sensor_noise=0.2, devices=devices)
    assert error_of_voi(twin, rng, statistic, "above", chance, engine=started(model)) < 0.1


@pytest.mark.parametrize("noise", [0.0001, 0.3, 3])
@pytest.mark.parametrize("bar", [3, 4.5])
def test_so_is_that_of_a_chance_too_remote_to_sample(bar, noise):
    means, readings = np.array([0, -0.2, -1]), np.linspace(-9, 9, 20_001)
    weights, told = norm.pdf(readings) / norm.pdf(readings).sum(), 1 / (1 + noise)
    truth = []
    for sensor, mean in enumerate(means):
        above = norm.sf(bar, mean + np.sqrt(told) * readings, np.sqrt(1 - told))
        others_below = norm.cdf(bar - np.delete(means, sensor)).prod()
        truth.append(others_below**2 * (weights @ above**2 - (weights @ above) ** 2))
    engine = started(Model(np.eye(3), 0, mean=means, covariance=1, sensor_noise=noise))
    assert engine.voi(f"chance max above {bar}") == pytest.approx(truth, abs=0.1 * max(truth))
    alone = engine.voi(f"chance mean above {bar} of s0")[0]
    assert alone == pytest.approx(truth[0], rel=0.1)


@pytest.mark.parametrize("query", ["chance max above 1", "chance sum above 1"])
def test_a_device_that_reads_everything_exactly_removes_all_doubt(query):
    engine = started(Model(np.eye(3), 0, covariance=1, devices=["one"] * 3))
    assert engine.voi(query)[0] == pytest.approx(engine.estimate(query).mse, rel=0.05)


@pytest.mark.parametrize("query", ["chance max above 1", "chance mean below -1"])
def test_a_known_state_leaves_nothing_to_gain(query):
    assert started(Model(np.eye(3), 0, mean=[0, 1, 2])).voi(query) == pytest.approx(
        [0] * 3, abs=1e-12
    )
