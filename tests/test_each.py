"""The query `each`: what it polls, and how it shares the polls."""

import numpy as np
import pytest

from edgecore import Client, Engine, FactorModel, Model, Scenario
from edgecore.evaluation.replay import replay
from edgecore.evaluation.rollout import rollout
from edgecore.evaluation.simulation import compare
from edgecore.fitting import fit_site
from edgecore.fitting.site import unfitted_site
from edgecore.queries.spreads import spreads_in_log, spreads_in_model
from edgecore.scenarios import load_scenario
from edgecore.scenarios.world import sample_episode

from support.plants import machine
from support.sites import as_log, wander

MEMORIES = np.array([2, 2, 20, 20, 200, 200, 2000, 2000])  # slots


def shares(polls, count):
    return np.bincount(polls[polls >= 0], minlength=count) / (polls >= 0).sum()


def by_hand(sizes=1.0, memories=MEMORIES, form=Model):
    """Independent AR(1) points, whose standard deviations are `sizes`."""
    keep, variances = np.exp(-1 / memories), np.ones(len(memories)) * np.square(sizes)
    noise = variances * (1 - keep**2)
    if form is FactorModel:
        loadings = np.zeros((len(keep), 1))
        return FactorModel(0, 0, loadings, keep[0], noise[:, None], own_spread=variances[:, None])
    return Model(np.diag(keep), np.diag(noise), covariance=np.diag(variances))


def test_a_cold_engine_with_no_clients_asks_for_every_point():
    engine = Engine.cold(["a", "b"])
    assert [(client.name, client.text) for client in engine.clients] == [("each", "each every 1")]
    for value in (5.0, 700.0):
        engine.advance()
        engine.observe(engine.plan()[0], value)
    assert (engine.due(), engine.ask("each").value.tolist()) == (["each"], [5, 700])
    assert [client.name for client in Engine.cold(["a"], ["max"]).clients] == ["max"]


@pytest.mark.parametrize("policy", ["lookahead", "auto"])
def test_slow_points_settings_and_constants_get_few_polls_and_are_still_checked(policy):
    points = machine(1500)
    log = as_log(np.column_stack(list(points.values())), list(points))
    played = replay(unfitted_site(log, []), log, policy)
    late, count = played.polls[500:, 0], len(points)
    for point, (name, share) in enumerate(zip(points, shares(late, count) * count, strict=True)):
        assert share > 2 if name.startswith("power") else share < 0.67, name
        assert np.diff([0, *np.flatnonzero(late == point), len(late)]).max() < 10 * count, name
    assert played.estimates[-1, 6:, 0].tolist() == log.values[-1, 6:].tolist()
    assert played.ratio < 0.9


def test_only_its_members_are_served():
    log = as_log(wander(np.random.default_rng(0), (600, 8), 30))
    played = replay(unfitted_site(log, ["each of room0, room1 every 1"]), log)
    assert shares(played.polls[200:], 8)[:2].sum() > 0.6


def test_a_slow_client_gets_its_members_read_as_it_asks():
    model = by_hand(memories=np.full(8, 20))
    site = Scenario("two", model, ["each of s0, s1 every 10", "each of s2, s3 every 10 from 5"])
    polls = rollout(site, "lookahead").polls[0, 10:, 0].reshape(-1, 10)
    assert {*polls[:, 0], *polls[:, 9]} == {0, 1}
    assert {*polls[:, 4], *polls[:, 5]} == {2, 3}


def test_from_cold_the_quickest_points_are_read_last_before_a_query():
    random = np.random.default_rng(0)
    slots = np.arange(1200)[:, np.newaxis]
    slow = np.sin(slots / 60 + np.arange(10)) + 0.02 * wander(random, (1200, 10), 100)
    log = as_log(np.hstack([wander(random, (1200, 2), 15), slow]))
    polls = replay(unfitted_site(log, ["each every 12"]), log).polls[601:1189, 0].reshape(-1, 12)
    assert np.mean(polls[:, -2:] < 2) > 0.8


@pytest.mark.parametrize("start", ["cold", "fitted", "by hand"])
def test_it_shares_the_polls_with_a_summary_by_weight(start, short_trials):
    names = [f"{side}{n}" for side in "ab" for n in range(5)]
    log = as_log(1000 * wander(np.random.default_rng(0), (1200, 10), 40), names)
    clients = ["each of a* every 1", "mean of b* every 1"]
    if start == "cold":
        site = unfitted_site(log, clients)
    elif start == "fitted":
        site = fit_site(log.rows(0, 600), clients).scenario
    else:
        model = by_hand(1000, np.full(10, 40)).replace(sensors=names, quantities=names)
        site = Scenario("hand", model, [clients[0], Client(clients[1], weight=1e-5)])
    each, mean = site.clients
    polled, errors = [], []
    for factor in (0.1, 1, 10):
        weighed = site.replace(clients=[each.replace(weight=factor * each.weight), mean])
        played = replay(weighed, log, first=600)
        polled.append(shares(played.polls[100:], 10)[:5].sum())
        errors.append([answers.error for answers in played.clients.values()])
    assert polled[0] + 0.1 < polled[1] < polled[2] - 0.1
    assert 0.25 < polled[1] < 0.8
    assert (np.diff(errors, axis=0) * [-1, 1] > 0).all()


@pytest.mark.parametrize("form", [Model, FactorModel])
def test_on_a_model_written_by_hand_no_unit_counts_for_more(form):
    def polled(query):
        model = by_hand([1000, 1000, 1, 1], np.full(4, 30), form)
        return shares(rollout(Scenario("mixed", model, [query], 400), "lookahead").polls, 4)

    assert polled("each every 1") == pytest.approx(0.25, abs=0.02)
    assert polled("state every 1")[:2].sum() > 0.95


@pytest.mark.parametrize(
    "model", [by_hand(), load_scenario("periodic").model], ids=["mixed", "paper"]
)
def test_on_a_model_written_by_hand_it_beats_round_robin(model):
    site = Scenario("hand", model, ["each every 1"], 200)
    figures = compare(site, ["round-robin", "lookahead"], episodes=40, threads=1)["lookahead"]
    assert figures["ratio"] + figures["ratio_margin"] < 1
    assert figures["squared_error"] == pytest.approx(figures["mse"], rel=0.05)


def test_a_simulation_scores_the_absolute_error_in_each_points_spread():
    sizes = np.array([1000, 1, 0.01])
    site = Scenario("hand", by_hand(sizes, np.full(3, 10)), ["each of s0, s2 every 1"], 50)
    trace = rollout(site, "round-robin", estimates=True)
    misses = np.abs(trace.estimates[0, :, :, 0] - sample_episode(site, 50).quantities) / sizes
    assert trace.squared_error[0, 3:, 0] == pytest.approx(misses[3:, [0, 2]].mean(axis=1))


def test_a_factor_models_spreads_are_those_of_its_dense_form():
    own = [[0.9, 0.1], [0, 0.5]]
    model = FactorModel(0.99, 2, [[1], [3]], own, [[1, 2], [4, 0]], shared_spread=5, own_spread=1)
    dense = Model(
        model.transition, model.process_noise, covariance=model.covariance, readout=model.readout
    )
    assert spreads_in_model(model) == pytest.approx(spreads_in_model(dense))


def test_a_constant_and_an_empty_column_have_no_spread():
    values = np.array([[1, 0.1, np.nan], [np.nan, 0.1, np.nan], [5, 0.1, np.nan]])
    assert spreads_in_log(values).tolist() == [2, np.inf, np.inf]


def test_a_state_that_grows_without_end_spoils_no_other_spread():
    stable = spreads_in_model(Model(np.diag([2.0, 0.6]), np.diag([1.0, 64.0])))[1]
    assert stable == pytest.approx(10, rel=0.001)
