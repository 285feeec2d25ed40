"""Answers and values of information against independent samples."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgecore import Engine, InputError, Model, Tuning
from edgecore.scenarios import published_model

from support.beliefs import MODELS, Case
from support.oracles import QUERIES, after_polls, independent_model, random_model


@pytest.mark.parametrize("subset", [False, True])
@pytest.mark.parametrize("kind", MODELS)
def test_answers_match_a_large_sample(kind, subset):
    for query, value, mse, tail in Case(kind, int(subset), subset).answer_errors(60_000):
        assert value < 0.04, query
        assert mse < 0.15, query
        assert tail < 0.02, query


@pytest.mark.parametrize("kind", ["published", "warped"])
def test_more_samples_give_closer_answers(kind):
    for query, value, mse, tail in Case(kind, 2, samples=32768).answer_errors(200_000):
        assert value < 0.01, query
        assert mse < 0.04, query
        assert tail < 0.006, query


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(MODELS)))
def test_voi_matches_a_nested_monte_carlo(seed, kind):
    case = Case(kind, seed, subset=kind == "published" or seed % 2)
    for query, error, _ in case.voi_errors(readings=24, samples=1500):
        assert error < 0.1, query


@pytest.mark.parametrize("query", ["state", "mean"])
def test_the_voi_of_a_linear_query_is_the_fall_in_its_mse(query):
    rng = np.random.default_rng(0)
    engine, _ = after_polls(random_model(rng, 7, 5), rng, 9)
    state, before = engine.state(), engine.estimate(query).mse
    for sensor, value in enumerate(engine.voi(query)):
        engine.restore(state)
        engine.observe(sensor, 0.0)
        fall = (1 - engine.model.loss[sensor]) * (before - engine.estimate(query).mse)
        assert value == pytest.approx(fall, rel=1e-4)


def test_the_maximum_of_two_standard_normals():
    answer = Engine(Model(np.eye(2), 0, covariance=1)).estimate("max")
    assert answer.value == pytest.approx(np.pi**-0.5, abs=0.01)
    assert answer.mse == pytest.approx(1 - 1 / np.pi, rel=0.02)


def test_a_known_state_has_exact_answers():
    values = np.array([3.0, -1, 7, 2, 2])
    engine = Engine(Model(np.eye(5), 0, mean=values))
    for text, function in QUERIES.items():
        answer = engine.estimate(text.format(low=2, high=3))
        for part in (answer.value, answer.low, answer.high):
            np.testing.assert_allclose(part, function(values, 2, 3), rtol=1e-6, err_msg=text)
        assert answer.mse == 0


@pytest.mark.parametrize(("confidence", "sigmas"), [(0.5, 0.6745), (0.9, 1.6449), (0.99, 2.5758)])
def test_the_confidence_sets_the_interval(confidence, sigmas):
    engine = Engine(Model([[1]], 0, covariance=4), confidence=confidence)
    assert engine.estimate("mean").high == pytest.approx(2 * sigmas, rel=1e-4)
    assert engine.estimate("max").low == pytest.approx(-2 * sigmas, rel=0.02)


def test_answers_repeat_for_a_seed_and_leave_the_engine_alone():
    first, same, other = (Engine(published_model(), seed=seed) for seed in (1, 1, 2))
    for engine in (first, same, other):
        engine.skip(9)
    first.voi("min")
    first.estimate("count 0.. of s1*")
    assert first.estimate("max") == first.estimate("max") == same.estimate("max")
    assert first.estimate("max") != other.estimate("max")


def test_the_likeliest_sensor():
    case = Case("hidden", 3, subset=True)
    draws = case.oracle.sample(case.rng, 100_000)[:, case.members]
    for kind, winners in (("max", draws.argmax(axis=1)), ("min", draws.argmin(axis=1))):
        chances = np.bincount(winners) / len(winners)
        quantity, chance = case.engine.likeliest(kind + case.of)
        assert quantity == 1 + 2 * chances.argmax()
        assert chance == pytest.approx(chances.max(), abs=0.03)
    with pytest.raises(InputError, match="only max and min"):
        case.engine.likeliest("mean")


@pytest.mark.parametrize("share", [0.5, 1])
def test_plug_in_answers_own_up_to_their_bias(share):
    model = independent_model(4, mean=[0, 1, 2, 1])
    best = Engine(model).estimate("max")
    plugged = Engine(model.replace(tuning=Tuning(plug_in=share))).estimate("max")
    assert plugged.value == pytest.approx(best.value + share * (2 - best.value))
    assert plugged.mse == pytest.approx(best.mse + (plugged.value - best.value) ** 2)


def test_an_interval_scale_widens_one_kind_of_query():
    model = independent_model(4)
    plain, wide = Engine(model), Engine(model.replace(tuning=Tuning(interval_scale={"max": 2})))
    before, after = plain.estimate("max"), wide.estimate("max")
    assert after.high - after.low == pytest.approx(2 * (before.high - before.low))
    assert plain.estimate("min") == wide.estimate("min")


@given(st.integers(0, 2**32), st.integers(2, 12), st.floats(-3, 3))
def test_answers_about_any_belief_agree_with_each_other(seed, states, edge):
    rng = np.random.default_rng(seed)
    engine, _ = after_polls(random_model(rng, states, 3), rng, 6, samples=256)
    value = {q: engine.estimate(q).value for q in ("min", "mean", "median", "max")}
    assert value["min"] < value["mean"] < value["max"]
    assert value["min"] < value["median"] < value["max"]
    assert engine.estimate("quantile 1").value == pytest.approx(value["max"], abs=1e-4)
    assert engine.estimate("state").value.mean() == pytest.approx(value["mean"])
    above, below = engine.estimate(f"count {edge}.."), engine.estimate(f"count ..{edge}")
    assert above.value + below.value == pytest.approx(states)
    assert 0 <= above.low <= above.high <= states
    for query in ("state", "mean", "variance", "max"):
        values = engine.voi(query)
        assert 0 <= values.min() <= values.max() <= 1.2 * engine.estimate(query).mse
