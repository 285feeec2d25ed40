"""Spending polls, the guards, and an engine's state."""

import dataclasses
import math
import pickle
import re
from collections import Counter
from itertools import chain

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgecore import Client, Engine, InputError, Model, Tuning
from edgecore.engine import Effort
from edgecore.engine.state import ClientHistory
from edgecore.queries.timing import MarkovTiming

from support.oracles import independent_model, play, random_model

MODEL = independent_model(6)
POLICIES = ["round-robin", "random", "max-age", "greedy:max", "lookahead"]


def counts(plans):
    return Counter(chain(*plans))


@pytest.mark.parametrize("policy", POLICIES)
@given(
    allowance=st.floats(0.05, 3),
    costs=st.lists(st.sampled_from([0.5, 1, 1.3, 4]), min_size=6, max_size=6),
    unit=st.sampled_from([1e-12, 1, 1e9]),
)
def test_the_allowance_is_spent_and_never_overdrawn_by_a_whole_poll(policy, allowance, costs, unit):
    spending = {"polls_per_slot": allowance * unit, "costs": np.multiply(costs, unit)}
    engine = Engine(MODEL, ["max every 3"], policy, samples=128, burst=0, **spending)
    plans = play(engine, 30)
    assert all(len(set(plan)) == len(plan) for plan in plans)
    spent = np.cumsum([sum(costs[sensor] for sensor in plan) for plan in plans])
    debt = spent - allowance * np.arange(1, 31)
    assert -1e-6 < debt.min() <= debt.max() < max(costs)


@pytest.mark.parametrize(
    ("allowance", "cost", "sizes"),
    [(0.25, 1, [1, 0, 0, 0]), (1.5, 1, [2, 1, 2, 1]), (1, 1 / 3, [3] * 4), (99, 1, [6] * 4)],
)
def test_with_no_burst_polls_are_spread_evenly(allowance, cost, sizes):
    plans = play(Engine(MODEL, ["max every 3"], polls_per_slot=allowance, costs=cost, burst=0), 8)
    assert [len(plan) for plan in plans] == 2 * sizes


def test_a_slots_polls_do_not_repeat_each_others_news():
    twins = Model(0.9 * np.eye(2), np.diag([4, 1]), [[1, 0], [1, 0], [0, 1]], sensor_noise=0.01)
    engine = Engine(twins, ["state every 1"], polls_per_slot=2)
    engine.advance()
    before = engine.covariance
    assert engine.plan() == [0, 2]
    np.testing.assert_array_equal(engine.covariance, before)
    assert engine.plan() == []


def test_a_costly_or_lossy_sensor_is_polled_less():
    costly = counts(play(Engine(MODEL, ["mean every 1"], costs=[5, 1, 1, 1, 1, 1]), 300))
    assert costly[0] < 0.5 * costly[1]
    engine = Engine(MODEL, ["mean every 1"])
    engine.set_loss(0, 0.8)
    lossy = counts(play(engine, 300))
    assert lossy[0] < 0.5 * lossy[1]


def test_weights_move_polls_between_clients():
    def share(weight):
        clients = [Client("mean of s0, s1 every 1", weight=weight), "mean of s2, s3 every 1"]
        polls = counts(play(Engine(MODEL, clients), 200))
        return (polls[0] + polls[1]) / 200

    assert share(0) == 0
    assert 0 < share(0.5) < 0.45 < share(1) < 0.55 < share(2) < 1


@pytest.mark.parametrize("query", ["mean", "max", "state"])
def test_a_tolerance_saves_polls_and_is_met(query):
    slow = Model(np.eye(4), 0.01, sensor_noise=0.01)
    rng, polls = np.random.default_rng(0), {}
    for tolerance in (None, 0.5, 1):
        engine = Engine(slow, [Client(f"{query} every 5", tolerance=tolerance)])
        polls[tolerance], widths = 0, []
        for _ in range(500):
            polls[tolerance] += len(play(engine, 1, lambda _: rng.normal(0, 0.1))[0])
            if engine.due():
                answer = engine.answer(0)
                widths.append(np.mean(answer.high - answer.low) / 2)
        assert max(widths) < 1.1 * (tolerance or 0.5)
    assert 0 < polls[1] < polls[0.5] < 0.6 * polls[None]


def test_a_client_without_a_tolerance_keeps_the_polls_going():
    content = Client("max every 5", tolerance=1e9)
    assert not counts(play(Engine(MODEL, [content]), 20))
    assert counts(play(Engine(MODEL, [content, "min every 5"]), 20)).total() == 20


def test_a_request_and_the_age_cap_override_the_policy_and_the_tolerances():
    model = MODEL.replace(tuning=Tuning(age_cap=10))
    engine = Engine(model, [Client("mean of s0 every 1", tolerance=1e9)])
    engine.request(4)
    assert play(engine, 2) == [[4], []]
    assert engine.reason() == "probe"
    play(engine, 200)
    for _ in range(400):
        play(engine, 1)
        assert engine.ages.max() < 16 * (10 + 6)  # the cap and a round, at the least share
    assert engine.reason() == "age cap"


def test_the_reason_is_the_client_that_gains_most():
    engine = Engine(MODEL, ["min of s0 every 2", "max of s1 every 2 from 1"])
    for _ in range(8):
        [[sensor]] = play(engine, 1)
        assert engine.reason() == ["min", "max"][sensor]
    engine.set_policy("max-age")
    play(engine, 1)
    assert engine.reason() == engine.policy == "max-age"


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("effort", Effort)
def test_a_sensor_is_chosen_once_a_slot_and_only_if_available(policy, effort):
    engine = Engine(MODEL, ["max every 2"], policy)
    engine.effort = effort
    engine.set_available(np.int64(2), False)
    engine.advance()
    chosen = []
    while (sensor := engine.choose()) is not None:
        assert engine.choose() == sensor
        engine.observe(sensor, None if sensor == 1 else 0.5)
        chosen.append(sensor)
    assert sorted(chosen) == [0, 1, 3, 4, 5]
    assert engine.observe(2, 0.5)
    assert engine.ages.tolist() == [0, 1, 0, 0, 0, 0]


def test_less_effort_gives_nearly_the_same_answer():
    engine = Engine(MODEL)
    full = engine.estimate("max")
    engine.effort = Effort.FEWER_SAMPLES
    assert engine.estimate("max") != full
    assert engine.estimate("max").value == pytest.approx(full.value, abs=0.1 * full.mse**0.5)


def test_arrays_are_copies():
    engine = Engine(MODEL)
    engine.advance()
    held = [engine.mean, engine.covariance, engine.voi("max"), engine.estimate("state").value]
    before = pickle.dumps(held)
    engine.observe(0, 5.0)
    engine.voi("min")
    engine.estimate("state")
    assert pickle.dumps(held) == before
    engine.mean[:] = engine.covariance[:] = 0
    assert engine.mean.any()
    assert engine.covariance.any()


def busy_engine():
    model = random_model(np.random.default_rng(1), 5, 4, cycle=np.ones((2, 5)), step=900)
    bursts = MarkovTiming([[0.8, 0.2], [0.5, 0.5]], [1])
    return Engine(model, ["max", Client("mean", timing=bursts), "count 0.. every 4"])


def carry_on(engine, slots):
    seen = []
    for _ in range(slots):
        seen.append(play(engine, 1, lambda sensor: math.sin(engine.slot + sensor)))
        seen += [engine.ask(c) for c, gap in enumerate([5, 3, 4]) if engine.slot % gap == 0]
    return seen, engine.ages.tolist(), engine.surprise, [engine.timing(c) for c in range(3)]


@pytest.mark.parametrize("slots", [0, 31, 250])
def test_a_restored_or_copied_engine_carries_on_alike(slots):
    original, restored, copied = busy_engine(), busy_engine(), busy_engine()
    carry_on(original, slots)
    carry_on(restored, 7)
    restored.restore(pickle.loads(pickle.dumps(original.state())))
    copied.copy_state_from(original)
    assert carry_on(original, 40) == carry_on(restored, 40) == carry_on(copied, 40)


@pytest.mark.parametrize(
    "changes",
    [
        {"slot": -2},
        {"time": math.nan},
        {"mean": np.zeros(4)},
        {"covariance": np.full((5, 5), np.nan)},
        {"covariance": np.eye(4)},
        {"last_readings": [0]},
        {"last_polls": [None] * 4},
        {"surprise": (math.nan, 1)},
        {"clients": {"mean": ClientHistory([], [math.nan, 1])}},
    ],
)
def test_a_bad_state_is_refused_and_changes_nothing(changes):
    engine, twin = busy_engine(), busy_engine()
    stale = engine.state()
    assert carry_on(engine, 9) == carry_on(twin, 9)
    with pytest.raises(InputError, match=r"the state's|the chain of"):
        engine.restore(dataclasses.replace(stale, **changes))
    assert carry_on(engine, 9) == carry_on(twin, 9)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda e: Engine(MODEL).choose(), "call advance() first"),
        (lambda e: Engine(MODEL).observe(0, 1), "call advance() first"),
        (lambda e: Engine("model.json"), "expected an edgecore.Model"),
        (lambda e: Engine(MODEL, 3), "clients is 3; expected a list"),
        (lambda e: Engine(MODEL, "max of s9"), "unknown sensor 's9'"),
        (lambda e: Engine(MODEL, costs=0), "costs is 0; expected a number above 0"),
        (lambda e: Engine(MODEL, confidence=90), "confidence is 90; expected a number between 0"),
        (lambda e: Engine(MODEL, polls_per_slot=0), "polls_per_slot is 0"),
        (lambda e: Engine(MODEL).answer(0), "unknown client"),
        (lambda e: e.observe(6, 1), "sensor is 6; expected a whole number from 0 to 5"),
        (lambda e: e.observe(-1, 1), "sensor is -1"),
        (lambda e: e.observe(None, 1), "sensor is None"),
        (lambda e: e.observe("s1", 1), "model.sensors.index('s1')"),
        (lambda e: e.observe(1, "21.4"), "the reading is '21.4'"),
        (lambda e: e.set_available(1.5, True), "sensor is 1.5"),
        (lambda e: e.request(6), "sensor is 6"),
        (lambda e: e.set_loss(0, 2), "from 0 to 1"),
        (lambda e: e.answer("maxx"), "did you mean 'max'"),
        (lambda e: e.ask(1), "a client's index is 1"),
        (lambda e: e.estimate("mode"), "unknown query 'mode'"),
        (lambda e: e.skip(-1), "slots is -1; expected a whole number of at least 0"),
        (lambda e: e.set_time(math.inf), "the time is inf"),
        (lambda e: e.set_dynamics(np.eye(2), 1), "transition has shape (2, 2)"),
        (lambda e: setattr(e, "effort", "full"), "effort is 'full'"),
        (lambda e: e.copy_state_from(Engine(independent_model(2))), "another model"),
    ],
)
def test_mistakes_are_explained(mistake, message):
    engine = Engine(MODEL, ["max every 2"])
    engine.advance()
    with pytest.raises(InputError, match=re.escape(message)):
        mistake(engine)
