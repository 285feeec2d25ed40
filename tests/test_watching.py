"""A running engine notices when its model stops fitting."""

import numpy as np
import pytest

from edgecore import Engine, Model, Tuning


def walker(**tuning):
    model = Model(np.eye(2), 1.0, sensor_noise=0.01, covariance=1.0, tuning=Tuning(**tuning))
    return Engine(model, policy="round-robin")


def follow(engine, steps):
    """The share of slots in which the mean's interval held the truth."""
    held = []
    for row in engine.mean + np.cumsum(steps, axis=0):
        engine.advance()
        sensor = engine.choose()
        engine.observe(sensor, row[sensor])
        answer = engine.estimate("mean")
        held.append(answer.low <= row.mean() <= answer.high)
    return np.mean(held)


def steps(size, slots=2000):
    return size * np.random.default_rng(0).standard_normal((slots, 2))


def test_a_model_that_fits_is_left_alone():
    engine = walker(adaptation=0.02)
    assert follow(engine, steps(1)) == pytest.approx(0.9, abs=0.04)
    assert engine.surprise == pytest.approx(1, abs=0.5)
    assert not engine.refit_due


def test_intervals_widen_and_a_refit_falls_due_when_the_site_grows_wilder():
    watchful, trusting = walker(adaptation=0.02), walker()
    assert follow(trusting, steps(4)) < 0.5
    assert follow(watchful, steps(4)) > 0.85
    assert watchful.refit_due
    assert trusting.refit_due
    follow(watchful, steps(1))
    assert not watchful.refit_due


def test_one_glitch_calls_for_no_refit():
    engine, moves = walker(adaptation=0.02), steps(1, slots=200)
    moves[100:102] += [[1e6], [-1e6]]
    follow(engine, moves)
    assert not engine.refit_due


@pytest.mark.parametrize("size", [0.25, 4])
def test_the_noise_follows_the_site_both_ways(size):
    scaled, fixed = walker(adaptation=0.02, least_noise=0.01), walker()
    assert follow(scaled, steps(size)) == pytest.approx(0.9, abs=0.04)
    follow(fixed, steps(size))
    assert scaled.estimate("mean").mse / fixed.estimate("mean").mse == pytest.approx(
        size**2, rel=0.5
    )
    assert scaled.refit_due == (size > 1)


def test_an_overdue_poll_gives_way_to_a_query_but_not_for_ever():
    def polls_of_the_other(period, age_grace):
        tuning = Tuning(age_cap=4, age_grace=age_grace, state_weight=0)
        engine = Engine(Model(np.eye(2), 1.0, tuning=tuning), [f"mean of s0 every {period} from 3"])
        chosen = []
        for _ in range(8):
            engine.advance()
            chosen.append(engine.choose())
            engine.observe(chosen[-1], 0.0)
        return [slot for slot, sensor in enumerate(chosen) if sensor == 1]

    assert polls_of_the_other(period=9, age_grace=0) == [3, 7]
    assert polls_of_the_other(period=9, age_grace=2) == [4]
    assert polls_of_the_other(period=1, age_grace=2) == [5]
