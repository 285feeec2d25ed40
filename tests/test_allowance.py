"""When the polls go out: saving for a query, tolerances, and the polls that are still to come."""

import numpy as np
import pytest

from edgecore import Client, Engine, InputError, Model, Scenario, Tuning
from edgecore.evaluation.rollout import rollout

from support.sites import as_log, rooms, write_csv

QUICK = Model(0.8 * np.eye(8), np.eye(8), sensor_noise=0.1)


def polls_by_slot(scenario, policy="lookahead", slots=1200):
    return (rollout(scenario, policy, slots=slots).polls[0] >= 0).sum(axis=1)


def error(scenario):
    return np.nanmean(rollout(scenario, "lookahead", episodes=20, slots=600).squared_error[:, 100:])


def test_a_fractional_allowance_is_saved_for_the_slots_before_a_query():
    site = Scenario("", QUICK, ["max every 12"], polls_per_slot=0.25)
    assert np.flatnonzero(polls_by_slot(site)[120:132]).tolist() == [0, 10, 11]
    assert error(site) < 0.9 * error(site.replace(burst=0))


@pytest.mark.parametrize("rate", [0.03, 0.25, 0.7, 1, 2.5])
@pytest.mark.parametrize("burst", [0, 1.5, 10])
@pytest.mark.parametrize("tolerance", [None, 1.6])
def test_no_run_of_slots_spends_more_than_its_allowance_and_the_burst(rate, burst, tolerance):
    client = Client("max every 40", tolerance=tolerance)
    polls = polls_by_slot(Scenario("", QUICK, [client], polls_per_slot=rate, burst=burst))
    ahead = np.concatenate([[0], np.cumsum(polls - rate)])
    assert (ahead - np.minimum.accumulate(ahead)).max() < burst + 1 + 1e-6
    assert ahead.max() < 1 + 1e-6
    assert polls.max() <= np.ceil(rate)
    assert tolerance or ahead[-1] > -burst - 1


@pytest.mark.parametrize(
    ("client", "policy"), [("max about every 12", "lookahead"), ("max every 12", "round-robin")]
)
def test_nothing_is_saved_for_a_query_at_random_or_under_a_plain_rule(client, policy):
    polls = polls_by_slot(Scenario("", QUICK, [client], polls_per_slot=0.25), policy)
    assert set(np.diff(np.flatnonzero(polls))) == {4}


def test_a_bad_burst_is_named():
    with pytest.raises(InputError, match="burst"):
        Engine(QUICK, burst=-1)


def test_a_tolerance_spends_little_meets_itself_and_does_as_well_as_an_allowance():
    site = Scenario("", QUICK, [Client("mean every 12", tolerance=0.85)])
    trace = rollout(site, "lookahead", slots=6000)
    widths = (trace.high - trace.low)[0, 1200::12, 0] / 2
    spent = (trace.polls[0, 1200:] >= 0).mean()
    assert np.mean(widths <= 0.85) > 0.97
    assert 0.25 <= spent < 0.5  # three polls a query are the fewest that can meet it
    plain = rollout(Scenario("", QUICK, ["mean every 12"], 6000, spent), "lookahead")
    assert np.nanmean(trace.mse[0, 1200:]) < 1.1 * np.nanmean(plain.mse[0, 1200:])


@pytest.mark.parametrize(("age_cap", "least", "most"), [(0, 0, 0), (16, 0.055, 0.07)])
def test_a_wide_tolerance_lifts_the_age_cap_to_a_floor(age_cap, least, most):
    model = QUICK.replace(tuning=Tuning(age_cap=age_cap))
    trace = rollout(
        Scenario("", model, [Client("max every 6", tolerance=99)]), "lookahead", slots=3000
    )
    assert least <= (trace.polls >= 0).mean() <= most
    assert len(set(trace.polls[0, -400:, 0]) - {-1}) == (8 if age_cap else 0)


@pytest.mark.parametrize(("tolerance", "binds"), [(500, True), (0.01, False)])
def test_replay_says_where_the_age_cap_binds(cli, tmp_path, tolerance, binds):
    log = write_csv(tmp_path / "log.csv", as_log(rooms(rows=2000)))
    done = cli("replay", log, "--cold", "--query", "max every 6", "--tolerance", f"max={tolerance}")
    assert ("The age cap called for" in done.out) == binds


def test_the_slot_before_a_query_leaves_the_leader_to_the_querys_own_slot():
    model = Model(
        np.eye(4), 0.05 * np.eye(4), sensor_noise=1e-4, mean=[3, 2.2, 0, 0], covariance=np.eye(4)
    )
    engine = Engine(model, ["max every 6 from 1"])
    engine.advance()
    assert engine.voi("max").argmax() == 0
    assert engine.plan() == [1]
