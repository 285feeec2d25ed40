"""Policies that a user brings: a function, or a `Network` of their own."""

import numpy as np
import pytest

from edgecore import Engine, InputError, Scenario
from edgecore.evaluation.rollout import rollout
from edgecore.evaluation.simulation import compare
from edgecore.policies import FunctionPolicy, Network

from support.oracles import independent_model

SCENARIO = Scenario("four", independent_model(4, loss=0.1), ["max every 3"], slots=12)


class Constant(Network):
    def __init__(self, row):
        self.row = row

    def scores(self, features):
        return np.tile(self.row, (len(features), 1))


def first_choice(policy, **options):
    engine = Engine(SCENARIO.model, SCENARIO.clients, policy, **options)
    engine.advance()
    return engine.plan()


def rolled_out(policy):
    return rollout(SCENARIO, policy, episodes=3, threads=1)


def largest_deviation(rows):
    return rows[:, 4]


def test_an_engine_and_a_rollout_make_the_same_polls():
    trace, engine = rolled_out(largest_deviation), SCENARIO.engine(largest_deviation)
    assert engine.policy == "largest_deviation"
    for poll, reading in zip(trace.polls[0, :, 0], trace.readings[0, :, 0], strict=True):
        engine.advance()
        variances = engine.covariance.diagonal()
        assert engine.choose() == poll
        assert variances[poll] == pytest.approx(variances.max())
        engine.observe(int(poll), reading)


@pytest.mark.parametrize(
    "policy",
    [
        lambda rows: 2,
        lambda rows: np.int64(2),
        lambda rows: [0, 0, 1, 0],
        lambda rows: np.arange(4) == 2,
        lambda rows: [-np.inf, 0, np.inf, 1e300],
        lambda rows: 1e12 + np.array([0, 1, 3, 2]),
        Constant([0.0, 0, 1, 0]),
    ],
)
def test_the_best_score_or_the_index_is_polled(policy):
    assert first_choice(policy) == [2]
    assert (rolled_out(policy).polls == 2).all()


def test_a_device_that_cannot_be_polled_gives_way():
    assert first_choice(lambda rows: 3, polls_per_slot=2) == [3, 0]
    assert first_choice(lambda rows: [1, 3, 2, 4], polls_per_slot=2) == [3, 1]


def test_raw_observations_can_be_kept():
    seen = []
    policy = FunctionPolicy(lambda raw: seen.append(raw) or 0, "raw")
    rollout(SCENARIO, policy, slots=2)
    assert [raw.shape for raw in seen] == [(4 + 16 + 1,)] * 2
    assert seen[0][4] == pytest.approx(1 / (1 - 0.81))
    assert not np.shares_memory(*seen)


def test_a_function_is_called_only_for_episodes_that_have_a_choice():
    calls = []
    scenario = SCENARIO.replace(clients=["max about every 4"], polls_per_slot=1, slots=30)
    tolerant = scenario.replace(clients=[scenario.clients[0].replace(tolerance=2.2)])
    trace = rollout(tolerant, lambda rows: calls.append(0) or rows[:, 0], episodes=6, threads=1)
    polled = trace.polls[..., 0] >= 0
    assert (polled.any(axis=0) & ~polled.all(axis=0)).any()
    assert len(calls) == polled.sum()


@pytest.mark.parametrize("run", [first_choice, rolled_out])
@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (lambda rows: [0, np.nan, 1, 2], "score for device 1 is NaN"),
        (lambda rows: np.full(4, np.nan), "score for device 0 is NaN"),
        (Constant([0, 1, np.nan, 2]), "score for device 2 is NaN"),
        (Constant([0, 1]), "one score per sensor or device"),
        (lambda rows: rows, "one score per sensor or device"),
        (lambda rows: 0.5, "one score per sensor or device"),
        (lambda rows: None, "returned None"),
        (lambda rows: "abcd", "returned 'abcd'"),
        (lambda rows: [[1], [2, 3]], "expected a number for each device"),
        (lambda rows: 4, "chose device 4; expected 0 to 3"),
        (lambda rows: -1, "chose device -1"),
        (None, "the policy is None"),
        (FunctionPolicy(3), "something to call"),
        (FunctionPolicy(len, "pixels"), "Choose from: sensor, raw"),
    ],
)
def test_a_bad_policy_is_named(run, policy, message):
    with pytest.raises(InputError, match=message):
        run(policy)


def test_an_engine_goes_on_after_its_policy_has_failed():
    engine = SCENARIO.engine(lambda rows: 1 // 0)
    engine.advance()
    with pytest.raises(ZeroDivisionError):
        engine.plan()
    engine.set_policy(lambda rows: 1)
    assert engine.plan() == [1]


def test_compare_lists_a_function_by_its_name():
    figures = compare(SCENARIO, ["max-age", largest_deviation], episodes=3)
    assert list(figures) == ["max-age", "largest_deviation"]
    with pytest.raises(InputError, match="two policies are called '<lambda>'"):
        compare(SCENARIO, [lambda rows: 0, lambda rows: 1], episodes=3)
