"""A warp makes an unread sensor's mean grow exponentially, unless its readings bound it."""

import numpy as np
import pytest

from edgecore import Deployment, Engine, FactorModel, Model, Tuning, Warp

from support.sites import wander

SKEWED = {"warp": Warp(0, 1), "sensor_noise": 0.01, "step": 60.0}
DENSE = Model(np.eye(3), 0.3, covariance=1, **SKEWED)
LEARNED = FactorModel([0.9], 0.1, np.ones((3, 1)), 1.0, 0.3, own_spread=1, adapts=True, **SKEWED)


def with_a_dead_sensor(model, learn):
    """The highest reading, and the highest maximum or end of its interval."""
    readings = np.sinh(2 + 0.5 * wander(np.random.default_rng(0), (500, 3), 10))
    readings[200:, 0] = np.nan
    engine = Engine(model, ["max every 3"], learn=learn, deployment=Deployment(), samples=256)
    highest = 0
    for slot, row in enumerate(readings.tolist()):
        engine.advance()
        for sensor in engine.plan():
            engine.observe(sensor, row[sensor])
        if slot >= 200:
            answer = engine.estimate("max")
            highest = max(highest, answer.value, answer.high)
    return np.nanmax(readings), highest


@pytest.mark.parametrize(
    ("model", "learn"),
    [(DENSE, True), (LEARNED, False)],
    ids=["a dense model that learns", "a learned model that is frozen"],
)
def test_the_readings_bound_a_warped_answer(model, learn):
    read, answered = with_a_dead_sensor(model, learn)
    assert answered < 1.35 * read


def test_a_dense_model_that_does_not_learn_is_answered_as_written_without_bounds():
    read, answered = with_a_dead_sensor(DENSE, False)
    assert answered > 1000 * read


@pytest.mark.parametrize("learn", [True, False])
def test_a_fits_factor_on_the_intervals_counts_only_while_it_is_frozen(learn):
    def width(factor):
        engine = Engine(DENSE.replace(tuning=Tuning(interval_scale={"max": factor})), learn=learn)
        for slot, reading in enumerate(np.random.default_rng(0).normal(size=30)):
            engine.advance()
            engine.observe(slot % 3, reading)
        answer = engine.estimate("max")
        return answer.high - answer.low

    assert width(3) / width(1) == pytest.approx(1 if learn else 3)
