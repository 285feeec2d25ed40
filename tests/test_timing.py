"""When clients ask: declared, learned from the arrivals, or tracked as a hidden chain."""

import math

import numpy as np
import pytest

from edgecore import Client, Engine, InputError, Scenario
from edgecore.evaluation.rollout import rollout
from edgecore.queries.timing import MarkovTiming
from edgecore.scenarios import load_scenario
from edgecore.scenarios.world import sample_episode

from support.oracles import independent_model, play

MODEL = independent_model(2)
TWO_GROUPS = independent_model(8, rate=0.7)
BURSTS = [[0.9, 0.1, 0, 0], [0, 0, 0.7, 0.3], [0.2, 0.8, 0, 0], [0.1, 0.2, 0.3, 0.4]]


def statuses(arrivals, slots, client="max"):
    """What the engine makes of the client at the start of each slot."""
    engine, found = Engine(MODEL, [client], samples=128), []
    for slot in range(slots):
        engine.advance()
        found.append(engine.timing(0))
        if slot in arrivals:
            engine.note_query(0)
    return found


def untidy_arrivals(beats, period, jitter=0.0, missed=0.0, extra=0.0):
    rng = np.random.default_rng(0)
    kept = (beats + jitter * rng.normal(size=len(beats)))[rng.random(len(beats)) >= missed]
    extras = np.flatnonzero(rng.random(int(beats[-1])) < extra / period)
    return {*np.round(kept).astype(int).tolist(), *extras.tolist()}


def test_declared_periods_are_due_and_counted_down():
    engine = Engine(MODEL, ["max every 3 from 4", "min every 2", "mean about every 5", "state"])
    assert engine.due() == []
    due, waits = [], []
    for _ in range(8):
        engine.advance()
        due.append(",".join(engine.due()))
        waits.append(engine.timing("max").wait)
    assert due == ["min", "", "min", "", "max,min", "", "min", "max"]
    assert waits == [4, 3, 2, 1, 0, 2, 1, 0]
    assert engine.timing("mean") == ("random", 5, 4)
    assert engine.timing("state").kind == "unknown"


@pytest.mark.parametrize("period", [1, 2, 6, 500])
def test_a_period_and_its_phase_are_learned_from_three_queries(period):
    found = statuses(range(3, 10**6, period), 4 + 5 * period)
    for slot in range(4 + 2 * period, len(found)):
        assert found[slot] == ("periodic", period, (3 - slot) % period)


@pytest.mark.parametrize("period", [6, 6.4, 30])
@pytest.mark.parametrize(
    ("jitter", "missed", "extra"), [(0.1, 0, 0), (0, 0.2, 0), (0, 0, 0.2), (0.05, 0.1, 0.1)]
)
def test_untidy_clients_are_still_learned(period, jitter, missed, extra):
    beats = 3 + period * np.arange(150)
    arrivals = untidy_arrivals(beats, period, jitter * period, missed, extra)
    start = int(30 * period)
    found = statuses(arrivals, int(beats[-3]))[start:]
    periodic = [(slot, each) for slot, each in enumerate(found, start) if each.kind == "periodic"]
    assert len(periodic) > 0.95 * len(found)
    assert np.mean([abs(each.period / period - 1) for _, each in periodic]) < 0.02
    misses = [np.abs(slot + each.wait - beats).min() for slot, each in periodic if each.wait]
    rounding = 0.25 if period % 1 else 0  # the mean distance from a beat to its slot
    assert np.mean(misses) < 0.1 + rounding + 0.6 * jitter * period + 0.01 * period


@pytest.mark.parametrize("period", [2, 6, 30])
def test_a_memoryless_client_is_not_taken_for_periodic_or_quiet(period):
    rng = np.random.default_rng(1)
    slots = 300 * period
    found = statuses(set(np.flatnonzero(rng.random(slots) < 1 / period)), slots)[30 * period :]
    assert np.mean([each.kind == "random" for each in found]) > 0.95
    assert np.mean([each.period for each in found]) == pytest.approx(period, rel=0.15)


def test_a_client_that_changes_its_hours_is_learned_again():
    assert statuses({*range(0, 300, 6), *range(302, 700, 10)}, 700)[-1] == ("periodic", 10, 3)
    assert statuses({*range(0, 300, 6), *range(303, 700, 6)}, 360)[-1] == ("periodic", 6, 4)
    found = statuses({*range(0, 60, 6), *range(200, 400, 9)}, 230)
    assert [found[slot].kind for slot in (80, 90, 229)] == ["periodic", "quiet", "periodic"]
    assert found[229] == ("periodic", 9, 7)


def test_a_quiet_client_is_no_longer_planned_for():
    engine = Engine(TWO_GROUPS, [Client("mean of s0", weight=100), "max of s4, s5 every 2"])
    polls = []
    for slot in range(120):
        polls += play(engine, 1)[0]
        if slot < 60 and slot % 4 == 0:
            engine.ask("mean")
    assert set(polls[20:60:4]) == {0}
    assert set(polls[90:]) == {4, 5}


def test_only_asking_counts_as_a_query():
    engine = Engine(MODEL, ["max"])
    for slot in range(20):
        engine.advance()
        engine.estimate("max")
        engine.answer("max")
        if slot % 5 == 1:
            engine.note_query("max", slots_ago=1)
            engine.note_query("max", slots_ago=1)
    assert engine.timing("max") == ("periodic", 5, 1)
    with pytest.raises(InputError, match="slots_ago is 2"):
        engine.note_query("max", 2)


@pytest.mark.parametrize("jitter", [0, 0.5])
def test_learned_timing_costs_little_more_than_declared(jitter):
    beats = 2 + 6.0 * np.arange(150)
    arrivals = untidy_arrivals(beats, 6, jitter, missed=0.1, extra=0.05)

    def mean_mse(timing):
        engine = Engine(TWO_GROUPS, [f"mean of s0, s1 {timing}", "mean of s4, s5, s6 every 1"])
        errors = []
        for slot in range(900):
            play(engine, 1)
            errors.append(engine.answer(1).mse)
            if slot in arrivals:
                errors.append(engine.ask(0).mse)
        return np.mean(errors)

    learned, declared, blind = map(mean_mse, ["", "every 6 from 2", "about every 6"])
    assert learned < 1.03 * declared
    assert learned < blind


@pytest.mark.parametrize("late", [False, True])
def test_a_chain_is_tracked_like_a_forward_filter(late):
    chain = MarkovTiming(BURSTS, querying=[1, 3], start=[0.5, 0.5, 0, 0])
    scenario = Scenario("bursts", MODEL, [Client("max", timing=chain)])
    engine, belief, asking = scenario.engine(), chain.start, np.array([0, 1, 0, 1], bool)
    waits = np.linalg.solve(np.eye(4) - chain.transition * ~asking[:, None], ~asking)
    asked_before = False
    for asked in sample_episode(scenario, 300).asked[:, 0]:
        engine.advance()
        if late and asked_before:
            engine.note_query(0, slots_ago=1)
        np.testing.assert_allclose(engine.state().clients["max"].chain, belief, atol=1e-9)
        assert engine.timing(0).wait == pytest.approx(belief @ waits, abs=1e-8)
        if asked and not late:
            engine.note_query(0)
        seen = belief * (asking == asked)
        belief, asked_before = seen / seen.sum() @ chain.transition, asked


def test_a_simulated_chain_asks_at_its_own_rate():
    chain = MarkovTiming(BURSTS, [1, 3])
    np.testing.assert_allclose(chain.start @ chain.transition, chain.start)
    scenario = Scenario("bursts", MODEL, [Client("max", timing=chain)])
    rate = chain.start[[1, 3]].sum()
    assert sample_episode(scenario, 50_000).asked.mean() == pytest.approx(rate, rel=0.04)
    assert scenario.engine().timing(0)[:2] == ("markov", pytest.approx(1 / rate))


def ring(size, start=None):
    return MarkovTiming(np.roll(np.eye(size), 1, axis=1), [0], start)


def test_a_ring_is_locked_onto_and_recovers_from_the_impossible():
    found = statuses({7, 57, 70}, 80, Client("max", timing=ring(50)))
    assert found[10] == ("markov", pytest.approx(50), pytest.approx(47))
    assert found[75].wait == pytest.approx(45)


def test_a_chain_that_may_stop_has_no_finite_wait():
    once = MarkovTiming([[0, 1], [0, 1]], [0], start=[1, 0])
    found = statuses({0}, 3, Client("max", timing=once))
    assert found[0].wait == 0
    assert found[2] == ("markov", math.inf, math.inf)


def test_a_chain_is_planned_for_like_the_period_that_it_spells():
    def mean_mse(timing):
        clients = [Client("mean of s0, s1", timing=timing), "mean of s4, s5, s6 every 6 from 3"]
        return np.nanmean(rollout(Scenario("ring", TWO_GROUPS, clients, 300), "lookahead").mse)

    assert mean_mse(ring(6, np.eye(6)[0])) == pytest.approx(mean_mse("every 6"), rel=0.02)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[1, 0]], [0]), "square"),
        (([[0.5, 0.6], [1, 0]], [0]), "sums to 1.1"),
        (([[1.5, -0.5], [1, 0]], [0]), "down to -0.5"),
        (([[1]], []), "never ask"),
        (([[1]], 0), "expected a list"),
        (([[1]], [0], [2]), "start sums to 2"),
    ],
)
def test_a_bad_chain_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        MarkovTiming(*arguments)


def cost_of_asking_late(timing, jitter=0):
    """The client declares a period of 12, and asks 6 slots after each multiple of it."""
    scenario = load_scenario("periodic")
    engine, rng = Engine(scenario.model, [f"max {timing}"], samples=256), np.random.default_rng(0)
    asks = {slot + rng.integers(jitter + 1) for slot in range(6, 1500, 12)}
    costs = []
    for slot, readings in enumerate(sample_episode(scenario, 1500).readings):
        engine.advance()
        sensor = engine.choose()
        engine.observe(sensor, readings[sensor])
        if slot in asks:
            costs.append(engine.ask("max").mse)
    return np.mean(costs[5:])


def test_a_declared_period_follows_the_clients_phase_unless_from_fixes_it():
    known, followed = cost_of_asking_late("every 12 from 6"), cost_of_asking_late("every 12")
    assert followed == pytest.approx(known, rel=0.02)
    assert cost_of_asking_late("every 12 from 0") > 1.1 * known
    assert cost_of_asking_late("every 12", jitter=1) < 1.05 * cost_of_asking_late("", jitter=1)


@pytest.mark.parametrize(("asks", "phase"), [([3], 0), (range(40), 0), ([3, 13], 3), ([3, 14], 3)])
def test_only_queries_on_the_period_move_its_phase(asks, phase):
    engine, due = Engine(load_scenario("periodic").model, ["max every 10"]), []
    for slot in range(60):
        engine.advance()
        due += [slot] * len(engine.due())
        if slot in asks:
            engine.ask("max")
    assert due[-2:] == [40 + phase, 50 + phase]
