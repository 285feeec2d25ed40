"""An engine's state: saved and restored without loss, and rewound for late readings."""

import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgecore import Client, Deployment, Engine, InputError, Tuning
from edgecore.model.membership import Member, with_members
from edgecore.queries.timing import MarkovTiming

from support.oracles import independent_model, random_model

CLIENTS = ["max every 5", "mean", Client("min", timing=MarkovTiming([[0.7, 0.3], [1, 0]], [1]))]
TUNING = Tuning(age_cap=9, longest_rest=8, outlier_gate=4, adaptation=0.1, least_noise=0.3)


def new_engine(policy):
    model = random_model(np.random.default_rng(0), 4, 4, observation=None, tuning=TUNING)
    members = [
        Member(name, "pair" if name < "s2" else name) for name in (*model.sensors, "unknown")
    ]
    model = with_members(model.replace(quantities=model.sensors), members)
    return Engine(model, CLIENTS, policy, polls_per_slot=0.7, samples=128, deployment=Deployment())


def play(engine, moments):
    """Each slot has two moments: one to plan, and one for replies and queries."""
    seen = []
    for moment in moments:
        rng = np.random.default_rng(moment)
        if moment % 2 == 0:
            engine.open_slot(engine.slot + 1 + (rng.random() < 0.1), float(moment))
            seen.append((engine.plan(), engine.estimate("max")))
            continue
        seen.append((engine.polls(), engine.estimate("max"), engine.due()))
        for device, _ in engine.polls():
            width = len(list(engine.model.device_sensors.values())[device])
            values = rng.choice([math.nan, 60, 0], width, p=[0.3, 0.1, 0.6]) + rng.normal(
                size=width
            )
            seen.append(
                engine.receive(device, list(values), engine.slot - rng.choice([0, 0, 1, 9]))
            )
        engine.close_slot()
        seen += [engine.ask(client) for client in range(3) if rng.random() < 0.3]
    return seen


@given(st.integers(0, 150), st.sampled_from(["lookahead", "round-robin"]))
def test_a_restored_engine_goes_on_exactly_as_the_first(moment, policy):
    first, second = new_engine(policy), new_engine(policy)
    play(first, range(moment))
    second.restore(first.state())
    later = range(moment, moment + 60)
    assert play(second, later) == play(first, later)


@given(st.data())
def test_a_damaged_state_is_refused_or_runs(data):
    engine = new_engine("lookahead")
    play(engine, range(41))
    state = engine.state()
    name = data.draw(st.sampled_from(sorted(k for k, v in state.details.items() if len(v))))
    values = state.details[name].copy()
    values[data.draw(st.integers(0, len(values) - 1))] = data.draw(
        st.sampled_from([-1e18, -5, 0, 3, 1e6, 1e18, math.nan])
    )
    try:
        engine.restore(dataclasses.replace(state, details={**state.details, name: values}))
    except InputError:
        untouched = new_engine("lookahead")
        play(untouched, range(41))
        assert play(engine, range(41, 60)) == play(untouched, range(41, 60))
    else:
        assert len(play(engine, range(41, 60))) >= 19


def test_a_late_reply_changes_only_its_own_sensor():
    model = independent_model(3, tuning=Tuning(longest_rest=16))
    engine = Engine(model, policy="round-robin")
    for _ in range(4):
        engine.advance()
        engine.observe(1, None)
    before = engine.state()
    assert engine.receive(0, [2.0], engine.slot - 2) == ["used"]
    assert (engine.mean != before.mean).tolist() == [True, False, False]
    assert engine.covariance.diagonal()[1:].tolist() == before.covariance.diagonal()[1:].tolist()
    polls = []
    for _ in range(16):
        engine.advance()
        polls += engine.plan()
    assert 1 not in polls  # it still rests


def test_a_late_reply_does_not_undo_a_belief_that_the_caller_set():
    engine = Engine(independent_model(2))
    engine.skip(5)
    engine.restore(dataclasses.replace(engine.state(), mean=[7.0, 7.0]))
    engine.advance()
    assert engine.receive(0, [1.0], 3) == ["too late"]
    assert engine.receive(0, [1.0], 4) == ["used"]
    assert engine.mean[1] == pytest.approx(7 * 0.9)


def test_answers_wait_for_no_poll():
    engine = Engine(independent_model(2), ["max"])
    engine.advance()
    engine.observe(0, 3.0)
    before = engine.answer("max")
    engine.open_slot(1, 0.0)
    engine.observe(1, 9.0)
    assert engine.answer("max") == before
    engine.close_slot()
    assert engine.answer("max").value > before.value + 1
