"""The filter against a NumPy one, and against the numbers that break Kalman libraries."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgecore import Engine, InputError, Model, ModelWarning, Warp

from support.oracles import (
    QUERIES,
    Filter,
    after_polls,
    in_lockstep,
    independent_model,
    random_covariance,
    random_model,
    random_transition,
)

EVERY_QUERY = [text.format(low=-1, high=1) for text in QUERIES]
STRUCTURES = ["dense", "sparse", "diagonal"]


def difference(engine, oracle):
    return max(
        np.abs(engine.mean - oracle.mean).max(), np.abs(engine.covariance - oracle.covariance).max()
    )


def worst_difference(model, rng, slots=1000):
    return np.max([difference(*pair) for pair in in_lockstep(model, rng, slots)])


def assert_sound(engine):
    covariance = engine.covariance
    assert np.isfinite(covariance).all()
    assert np.array_equal(covariance, covariance.T)
    assert np.diag(covariance).min() >= 0
    assert np.linalg.eigvalsh(covariance)[0] >= -1e-12 * covariance.max()
    for query in EVERY_QUERY:
        answer = engine.estimate(query)
        assert np.isfinite(np.hstack(answer)).all(), query
        assert answer.mse >= 0
        assert np.all((answer.low <= answer.value) & (answer.value <= answer.high))
        assert np.isfinite(engine.voi(query, accurate=False)).all(), query


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize(("states", "sensors"), [(1, 3), (5, 2), (8, 17), (33, 9), (65, 20)])
def test_a_thousand_slots_match_numpy(states, sensors, structure):
    rng = np.random.default_rng([states, sensors])
    assert worst_difference(random_model(rng, states, sensors, structure), rng) < 1e-9


def test_a_level_a_cycle_and_a_warp_match_numpy():
    rng = np.random.default_rng(1)
    extras = {"level": rng.normal(size=6), "cycle": rng.normal(size=(4, 6)), "step": 700}
    assert worst_difference(random_model(rng, 6, 4, warp=Warp(2, 5), **extras), rng) < 1e-9


@pytest.mark.parametrize("stacked", ["transition", "process_noise", "both"])
def test_a_stack_of_dynamics_repeats(stacked):
    rng = np.random.default_rng(2)
    stacks = {
        "transition": [random_transition(rng, 24, kind, 0.6) for kind in STRUCTURES],
        "process_noise": [random_covariance(rng, 24) for _ in STRUCTURES],
    }
    changes = stacks if stacked == "both" else {stacked: stacks[stacked]}
    assert worst_difference(random_model(rng, 24, 5, **changes), rng, 200) < 1e-9


def test_dynamics_set_each_slot_match_numpy_and_reach_the_planner():
    rng = np.random.default_rng(3)
    model = random_model(rng, 24, 5)
    engine, oracle = Engine(model, ["max every 4"]), Filter(model)
    for slot in range(30):
        dynamics = random_transition(rng, 24, STRUCTURES[slot % 3], 0.7), random_covariance(rng, 24)
        engine.set_dynamics(*dynamics)
        engine.advance()
        oracle.advance(*dynamics)
        fresh = Engine(
            model.replace(transition=dynamics[0], process_noise=dynamics[1]), "max every 4"
        )
        fresh.restore(engine.state())
        sensor = engine.choose()
        assert sensor == fresh.choose()
        engine.observe(sensor, 1.0)
        oracle.observe(sensor, 1.0)
        assert difference(engine, oracle) < 1e-9


@pytest.mark.parametrize(("before", "after"), [(1, 1e-40), (1e20, 0), (1e-20, 0)])
def test_turning_the_noise_down_keeps_what_is_unknown(before, after):
    engine = Engine(Model(np.eye(2), before, sensor_noise=before))
    engine.advance()
    engine.set_dynamics(np.eye(2), after)
    engine.advance()
    np.testing.assert_allclose(engine.covariance, before * np.eye(2))
    np.testing.assert_allclose(engine.voi("state"), before / 4, rtol=1e-4)


def test_a_stack_cannot_be_replaced():
    with pytest.raises(InputError, match="not a stack"):
        Engine(Model([np.eye(2)] * 2, 1)).set_dynamics(np.eye(2), 1)


@given(st.integers(0, 2**32), st.integers(2, 40), st.integers(1, 20), st.sampled_from(STRUCTURES))
def test_any_model_matches_numpy_and_stays_sound(seed, states, sensors, structure):
    rng = np.random.default_rng(seed)
    noise = random_covariance(rng, states, rank=rng.integers(1, states + 1))
    model = random_model(rng, states, sensors, structure, process_noise=noise)
    engine, oracle = after_polls(model, rng, 20, samples=128)
    assert difference(engine, oracle) < 1e-9
    assert_sound(engine)
    before = np.diag(engine.covariance)
    engine.observe(0, 0.0)
    assert np.all(np.diag(engine.covariance) <= before)


def test_unusable_readings_are_lost_polls():
    def after(readings):
        engine = Engine(independent_model(3))
        used = []
        for reading in readings:
            engine.advance()
            used.append(engine.observe(0, reading))
        return used, engine.mean.tolist(), engine.covariance.tolist(), engine.surprise

    lost = after([21.0, None, None, None, 21.1])
    assert lost[0] == [True, False, False, False, True]
    assert after([21.0, math.nan, math.inf, 1e308, 21.1]) == lost
    assert after([21.0, -math.inf, -1e308, np.float32("nan"), 21.1]) == lost


@pytest.mark.parametrize("warp", [None, Warp(0, 0.01)])
@pytest.mark.parametrize("reading", [1e29, -1e29, 5e-324])
def test_a_wild_reading_that_is_believed_overflows_nothing(warp, reading):
    engine = Engine(independent_model(3, warp=warp), ["variance every 2", "max every 3"])
    for _ in range(4):
        engine.advance()
        assert engine.observe(engine.choose(), reading)
        assert_sound(engine)
        assert all(np.isfinite(engine.voi(query)).all() for query in ("state", "max", "count 0.."))


def test_a_million_slots_of_nearly_exact_sensors_on_nearly_identical_quantities():
    model = Model(np.eye(4), 1 + 1e-13 * np.eye(4), sensor_noise=1e-16, covariance=1e4)
    engine = Engine(model)
    rng = np.random.default_rng(4)
    walk = rng.normal(size=10**6).cumsum()
    for slot, reading in enumerate(walk.tolist()):
        engine.advance()
        engine.observe(slot % 4, reading)
        if slot % 99_999 == 0:
            assert_sound(engine)
    assert_sound(engine)
    answer = engine.estimate("mean")
    assert abs(answer.value - walk[-1]) < 4 * answer.mse**0.5 < 0.02


@pytest.mark.parametrize("covariance", [0, 1])
@pytest.mark.parametrize("policy", ["lookahead", "greedy:max"])
def test_no_noise_at_all_and_the_same_sensor_twice(covariance, policy):
    model = Model(np.eye(3), 0, mean=0 if covariance else 2, covariance=covariance)
    engine = Engine(model, ["max every 2"], policy)
    for _ in range(3):
        engine.advance()
        assert engine.choose() in range(3)
        engine.observe(0, 2.0)
        engine.observe(0, 2.0)
        assert_sound(engine)
    assert engine.estimate("mean of s0").value == pytest.approx(2)
    assert engine.estimate("mean of s0").mse < 1e-20
    assert engine.voi("max")[0] < 1e-6


@pytest.mark.parametrize("growth", [1.05, -3, 1e6])
@pytest.mark.parametrize("coupling", [0, 0.1])
def test_an_unstable_mode_that_no_sensor_observes(growth, coupling):
    transition = [[0.9, 0, 0], [0, 1, 0], [coupling, coupling, growth]]
    with pytest.warns(ModelWarning, match="state 2.* no sensor observes"):
        model = Model(transition, 1, np.eye(3)[:2], sensor_noise=0.1, mean=1)
    engine = Engine(model, ["max every 3", "mean of x0, x1 every 2"])
    for _ in range(2000):
        engine.advance()
        engine.observe(engine.choose(), 1.0)
    assert_sound(engine)
    assert engine.estimate("mean of x1").value == pytest.approx(1, abs=0.01)
    engine.skip(10**9)
    assert_sound(engine)
    assert engine.covariance[1, 1] == pytest.approx(1e9, rel=1e-5)


@pytest.mark.filterwarnings("error")
def test_an_unstable_mode_that_is_observed_needs_no_warning():
    model = Model([[1.1, 0], [1, 0.5]], 1, [[0, 1]], sensor_noise=1, loss=0)
    engine = Engine(model)
    for _ in range(500):
        engine.advance()
        engine.observe(0, 0.0)
    assert engine.covariance.max() < 10


@pytest.mark.parametrize("slots", [0, 1, 256, 257, 1000, 1003])
@pytest.mark.parametrize("stack", [1, 3])
def test_skipping_equals_advancing(slots, stack):
    rng = np.random.default_rng(5)
    turns = [np.linalg.qr(rng.normal(size=(4, 4)))[0] for _ in range(stack)]  # nothing fades
    model = random_model(rng, 4, 3, transition=turns, cycle=rng.normal(size=(2, 4)), step=100)
    engine, oracle = after_polls(model, rng, 5)
    engine.skip(slots)
    for _ in range(slots):
        oracle.advance()
    assert engine.slot == oracle.slot
    assert difference(engine, oracle) < 1e-8
    np.testing.assert_allclose(engine.estimate("state").value, oracle.full_mean(), atol=1e-8)


def test_a_long_skip_reaches_the_steady_state():
    engine = Engine(independent_model(2, covariance=0, mean=5))
    engine.skip(10**15)
    assert engine.slot == 10**15 - 1
    np.testing.assert_allclose(engine.mean, 0)
    np.testing.assert_allclose(engine.covariance, np.eye(2) / 0.19)


def test_the_cycle_follows_the_clock():
    engine = Engine(Model([[1]], 0, level=10, cycle=[[3], [0]], step=6 * 3600))
    engine.advance()
    engine.set_time(1_700_000_000 // 86400 * 86400 + 12 * 3600)
    assert engine.estimate("mean").value == pytest.approx(7)
    engine.advance()
    assert engine.estimate("mean").value == pytest.approx(10)
