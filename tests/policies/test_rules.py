"""The baselines and the planner."""

from collections import Counter
from itertools import pairwise

import numpy as np
import pytest

from edgecore import Engine, InputError, Model, Scenario
from edgecore._core import Rule
from edgecore.evaluation.rollout import rollout
from edgecore.policies import Network, Policy

from support.oracles import (
    after_polls,
    in_other_units,
    independent_model,
    play,
    random_model,
)

MODEL = independent_model(4)


def choices(engine, slots, lost=(), pushing=None):
    chosen = []
    for slot in range(slots):
        engine.advance()
        chosen.append(engine.choose())
        engine.observe(chosen[-1], None if slot in lost else 0.0)
        if pushing is not None:
            engine.observe(pushing, 0.0)
    return chosen


def test_round_robin_moves_on_after_a_loss():
    assert choices(Engine(MODEL, policy="round-robin"), 6, lost=[1]) == [0, 1, 2, 3, 0, 1]
    assert play(Engine(MODEL, policy="round-robin", polls_per_slot=3), 2) == [[0, 1, 2], [3, 0, 1]]


def test_round_robin_keeps_its_turn_past_pushes_and_requests():
    engine = Engine(MODEL, policy="round-robin")
    engine.set_available(1, False)
    assert choices(engine, 5, pushing=1) == [0, 2, 3, 0, 2]
    engine.request(0)
    assert choices(engine, 3) == [0, 3, 0]


def test_max_age_polls_again_after_a_loss():
    assert choices(Engine(MODEL, policy="max-age"), 7, lost=[1, 2]) == [0, 1, 1, 1, 2, 3, 0]


def test_random_is_even_and_follows_its_seed():
    first, same, other = (choices(Engine(MODEL, policy="random", seed=s), 3200) for s in (1, 1, 2))
    assert first == same != other
    pairs = Counter(pairwise(first))
    assert len(pairs) == 16
    assert all(140 < count < 260 for count in pairs.values())


@pytest.mark.parametrize("client", ["max", "count"])
@pytest.mark.parametrize("seed", range(5))
def test_greedy_polls_what_is_worth_most_to_its_client_now(client, seed):
    rng = np.random.default_rng(seed)
    clients = ["max every 9 from 5", "count 0.. every 9"]
    engine, oracle = after_polls(random_model(rng, 5, 6), rng, 10, clients=clients)
    engine.set_policy(f"greedy:{client}")
    engine.advance()
    oracle.advance()
    function = {"max": lambda q: q.max(axis=-1), "count": lambda q: (q >= 0).sum(axis=-1)}[client]
    values = oracle.nested_voi(rng, function, 24, 4000)
    assert values[engine.choose()] > 0.9 * values.max()


def test_the_planner_polls_for_whoever_asks_next():
    clients = ["mean of s0 every 2", "mean of s3 every 2 from 1"]
    assert choices(Engine(independent_model(4, rate=0.5), clients), 6) == [0, 3] * 3


def test_the_planner_polls_upstream_of_a_coming_query():
    """Only the head of a conveyor has a sensor, so what is asked about must be read on its way."""
    belt = np.zeros((4, 4))
    belt[1, 0] = belt[2, 1] = 1
    model = Model(belt, np.diag([1, 0, 0, 1]), np.eye(4)[[0, 3]], sensor_noise=0.01)
    engine = Engine(model, ["mean of x2 every 5 from 4", "mean of x3 every 5 from 4"])
    assert choices(engine, 15)[2::5] == [0, 0, 0]
    assert engine.answer(0).mse < 0.02


def test_with_no_clients_the_planner_keeps_the_state_fresh():
    assert sorted(choices(Engine(MODEL), 8)) == [0, 0, 1, 1, 2, 2, 3, 3]


@pytest.mark.parametrize(("factor", "offset"), [(1e-9, 0), (1e12, 0), (0.01, 1e6)])
def test_the_planner_does_not_depend_on_the_units(factor, offset):
    model = random_model(np.random.default_rng(3), 6, 6, observation=None)
    plain, scaled = (
        rollout(Scenario("units", each, ["max every 4", "mean about every 3"]), "lookahead")
        for each in (model, in_other_units(model, factor, offset))
    )
    assert np.mean(plain.polls == scaled.polls) > 0.9
    assert np.nanmean(scaled.mse) / factor**2 == pytest.approx(np.nanmean(plain.mse), rel=0.02)


@pytest.mark.parametrize("ratio", [1e-3, 10, 1e3, 1e6])
def test_a_sensor_in_large_units_does_not_blind_the_planner_to_the_others(ratio):
    def mean_mse(last):
        noise = np.array([1, 1, 1, 4, 0.2, last**2])
        model = Model(0.9 * np.eye(6), np.diag(noise), sensor_noise=0.1 * noise)
        scenario = Scenario("mixed units", model, ["mean of s0, s1, s2, s3, s4 every 3"])
        return np.nanmean(rollout(scenario, "lookahead").mse)

    assert mean_mse(ratio) < 1.05 * mean_mse(1)


def test_a_network_of_ones_own_scores_only_eligible_sensors():
    class PreferLast(Network):
        def scores(self, features):
            return np.tile(np.arange(4.0), (len(features), 1))

    policy = Policy("last", Rule.SENSOR_NETWORK, network=PreferLast())
    scenario = Scenario("own", MODEL, ["max every 2"], slots=3, polls_per_slot=2)
    assert rollout(scenario, policy, episodes=2).polls.tolist() == [[[3, 2]] * 3] * 2
    engine = scenario.engine(policy)
    engine.set_available(3, False)
    assert play(engine, 1) == [[2, 1]]


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("maxage", "did you mean 'max-age'"),
        ("greedy:min", "Choose from: max"),
        ("gone.tflite", "gone.tflite: cannot read"),
    ],
)
def test_an_unknown_policy_is_refused_and_the_old_one_stays(policy, message):
    engine = Engine(MODEL, ["max every 2"], "round-robin")
    with pytest.raises(InputError, match=message):
        engine.set_policy(policy)
    assert (engine.policy, choices(engine, 3)) == ("round-robin", [0, 1, 2])
