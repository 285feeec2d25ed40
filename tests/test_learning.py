"""An engine learns a site from the readings that it chose itself."""

from functools import cache

import numpy as np
import pytest

from edgecore import Deployment, Engine, InputError, Model
from edgecore.engine.memory import recall, remember
from edgecore.evaluation.replay import replay
from edgecore.evaluation.rollout import rollout
from edgecore.fitting import fit_site
from edgecore.fitting.site import unfitted_site
from edgecore.model.membership import Member, cold_model
from edgecore.scenarios import load_scenario
from edgecore.scenarios.world import Recording

from support.misses import known_miss
from support.sites import CLIENTS, START, as_log, late, replay_cold, rooms, wander


def test_from_nothing_it_beats_round_robin_with_honest_intervals():
    for answers in replay_cold(rooms(rows=2000)).clients.values():
        ratio, coverage = late(answers, 500)
        assert ratio < 0.3
        assert coverage > 0.85


def test_frozen_it_stays_round_robin_with_last_values():
    assert replay_cold(rooms(), learn=False).ratio == pytest.approx(1)


@cache
def coverage_of_independent_walks(confidence):
    """The mean of four sites, and one site's standard error. An error lasts for a round of 8."""

    def coverage(seed):
        values = 20 + np.cumsum(np.random.default_rng(seed).standard_t(4, (3000, 8)), axis=0) * 0.1
        answers = replay_cold(values, ["mean every 2"], confidence=confidence).clients["mean"]
        return late(answers, 600)[1]

    standard_error = np.sqrt(confidence * (1 - confidence) / (2400 / 8))
    return np.mean([coverage(seed) for seed in range(1, 5)]), standard_error


@pytest.mark.parametrize("confidence", [0.5, 0.8, 0.97])
def test_intervals_follow_any_confidence(confidence):
    coverage, standard_error = coverage_of_independent_walks(confidence)
    assert -standard_error < coverage - confidence < 3 * standard_error


@known_miss("it allows for a correlation that is not there, and covers 85%")
def test_the_interval_of_independent_walks_has_no_waste():
    coverage, standard_error = coverage_of_independent_walks(0.8)
    assert coverage < 0.8 + standard_error


@pytest.mark.parametrize(("level", "unit"), [(0, 1e-9), (1e9, 1e3), (-3e4, 1)])
def test_units_do_not_matter(level, unit):
    clients = ["max every 7", f"count {level + 21 * unit!r}.. every 7 from 3"]
    for answers in replay_cold(level + unit * rooms(rows=1500), clients).clients.values():
        assert late(answers, 500)[0] < 0.3


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_another_unit_gives_the_same_polls(unit):
    usual, scaled = (replay_cold(u * rooms(rows=300), ["max every 7"]) for u in (1, unit))
    np.testing.assert_array_equal(scaled.polls, usual.polls)
    np.testing.assert_allclose(scaled.clients["max"].high, unit * usual.clients["max"].high, 1e-5)


def test_it_finds_a_daily_cycle():
    random = np.random.default_rng(0)
    hours = np.arange(2400)[:, None]
    values = 3 * np.sin(2 * np.pi * hours / 24 + random.uniform(0, 6, 12))
    values += 0.3 * wander(random, values.shape, 100)
    daily, other = (
        late(replay_cold(values, ["state every 5"], step).clients["state"], 1200)[0]
        for step in (3600, 2500)
    )
    assert daily < 0.02
    assert daily < other / 2


def test_it_finds_a_floor():
    values = np.maximum(rooms(rows=1500) - 21, 0)
    answers = replay_cold(values, ["min every 3"]).clients["min"]
    assert answers.low[answers.rows > 500].min() == 0
    assert late(answers, 500)[1] > 0.85


def test_its_answers_from_the_same_polls_are_no_worse_than_last_values():
    log = as_log(np.cumsum(np.random.default_rng(2).standard_normal((2500, 8)), axis=0))
    assert replay(unfitted_site(log, ["state every 1"]), log, "round-robin").ratio < 1.02


def test_a_neglected_sensor_is_found_out():
    values = rooms(rows=1400, sensors=8)
    values[:, 0] -= 15
    values[900:, 0] += 22  # the coldest by far becomes the hottest
    result = replay_cold(values, ["max every 2"])
    assert np.mean(result.polls[400:900] == 0) < 0.06  # the age cap alone takes 1 in 22
    assert late(result.clients["max"], 1000)[0] < 0.3


@pytest.mark.usefixtures("short_trials")
def test_a_fit_is_a_head_start_and_no_more():
    values = rooms(rows=3600)
    values[1200:, ::2] = 41 - values[1200:, ::2]  # every other room now moves against the rest
    site = fit_site(as_log(values[:900]), ["state every 2"]).scenario

    def error(scenario, first, stop):
        return late(replay(scenario, as_log(values[:stop]), first=900).clients["state"], first)[0]

    cold = unfitted_site(as_log(values), ["state every 2"])
    assert error(site, 900, 1000) < 0.8 * error(cold, 900, 1000)
    assert error(site, 2600, 3600) < 0.3 * error(site.replace(learn=False), 2600, 3600)


@pytest.mark.usefixtures("short_trials")
def test_only_cold_and_fitted_models_learn_unasked():
    log = as_log(rooms(rows=200))
    by_hand = Model(np.eye(2), 1)
    assert unfitted_site(log, CLIENTS).engine().learning
    assert fit_site(log, CLIENTS).scenario.engine().learning
    assert Engine(by_hand).learning is load_scenario("periodic").engine().learning is None
    assert Engine(by_hand, learn=True).learning
    with pytest.raises(InputError, match="not its sensors' readings"):
        Engine(Model(np.eye(2), 1, readout=[[1, 1]]), learn=True)


def test_a_wrong_model_that_may_learn_loses_its_share():
    values = rooms(rows=1200)
    wrong = Model(0.5 * np.eye(6), 0.01, sensors=as_log(values).names, level=20, step=600)
    site = unfitted_site(as_log(values), CLIENTS).replace(model=wrong, learn=True)
    rollout(site, engine := site.engine(), recording=Recording(values, START))
    assert engine.learning.learned_share > 0.9
    assert engine.learning.error_ratio < 0.4


@pytest.mark.parametrize("stop", [3, 40, 333])
def test_it_goes_on_from_a_saved_state_as_if_it_had_not_stopped(stop):
    values = rooms(rows=500)
    site = unfitted_site(as_log(values), CLIENTS)

    def play(engine, first, slots):
        recording = Recording(values, START, first_rows=[first])
        return rollout(site, engine, recording=recording, slots=slots)

    whole = play(site.engine(), 0, 500)
    play(stopped := site.engine(), 0, stop)
    recall(restored := site.engine(), remember(stopped))
    rest = play(restored, stop, 500 - stop)
    np.testing.assert_array_equal(rest.polls, whole.polls[:, stop:])
    np.testing.assert_array_equal(rest.high, whole.high[:, stop:])


@pytest.mark.parametrize("seed", range(4))
def test_absurd_readings_leave_every_answer_finite(seed):
    random = np.random.default_rng(seed)
    values = rooms(rows=1500) * 10.0 ** random.integers(-12, 12)
    absurd = random.random(values.shape) < 0.03
    absurd[800:] = False
    values[absurd] = random.choice([0, 1e-300, -1e29, 1e29], absurd.sum())
    result = replay_cold(values, ["max every 3", "variance every 5", "state every 7"])
    for answers in result.clients.values():
        all_read = answers.rows > 2 * values.shape[1]
        assert np.isfinite([answers.value, answers.low, answers.high])[:, all_read].all()
    assert late(result.clients["max"], 1200)[0] < 1.05


@pytest.mark.parametrize("size", [4e15, 4e20, 4.07e29])
def test_a_device_in_the_wrong_byte_order_spoils_no_answer_and_no_snapshot(size):
    members = [Member("a", "box", (), "t", "°C"), Member("b", "box"), Member("c", "c")]
    engine = Engine(cold_model(members, 1.0), ["max every 3"], deployment=Deployment())
    random = np.random.default_rng(0)
    for slot in range(600):
        engine.open_slot(slot, START + slot)
        for device in engine.plan():
            level = size if device == 0 and 150 <= slot < 250 else 10
            engine.receive(device, random.normal(level, level / 100, 2 - device).tolist())
        engine.close_slot()
        assert np.isfinite(engine.ask("max")).all()
        if slot % 10 == 0:
            remember(engine)
    assert engine.ask("max").value == pytest.approx(10, abs=1)


def test_a_skewed_sensor_that_has_long_been_dead_does_not_inflate_the_maximum():
    values = np.exp(np.cumsum(np.random.default_rng(0).normal(0, 0.1, (3000, 6)), axis=0) % 4)
    values[500:, 0] = np.nan
    answers = replay_cold(values, ["max every 7"]).clients["max"]
    assert answers.value[100:].max() < 3 * np.nanmax(values)
