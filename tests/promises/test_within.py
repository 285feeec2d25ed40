"""`within` keeps each point inside its bound as often as the site's confidence, on few polls."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from edgecore import Client, Deployment, Engine, FactorModel, Model
from edgecore.evaluation.replay_baseline import last_values, round_robin

from support import plants
from support.misses import known_miss
from support.shared import shared_path

STEPS = np.array([0.05, 0.1, 0.2, 0.2])


def play(engine, values):
    """Which cells were polled, and the error of the answers to `each`."""
    polled, shown = np.zeros(values.shape, bool), np.empty_like(values)
    for slot, row in enumerate(values):
        engine.advance()
        for device in engine.plan():
            polled[slot, device] = True
            engine.receive(device, [row[device]])
        shown[slot] = engine.estimate("each").value
    return polled, np.abs(shown - values)


def walks(rows=6000):
    return np.cumsum(STEPS * np.random.default_rng(1).standard_normal((rows, 4)), axis=0)


def written(clients, within=None, policy="lookahead", **options):
    model = Model(np.eye(4), np.diag(STEPS**2), sensor_noise=1e-6, covariance=1e-6)
    deployment = Deployment(within=within or {})
    return Engine(model, clients, policy, deployment=deployment, **{"polls_per_slot": 2} | options)


@pytest.mark.parametrize("policy", ["lookahead", "round-robin", "greedy:each", "dqn"])
@pytest.mark.parametrize("confidence", [0.8, 0.95])
def test_a_written_model_keeps_each_point_inside_and_no_more(policy, confidence):
    client = Client("each every 1", tolerance=0.3)
    engine = written([client], {"s3": 0.6}, policy, confidence=confidence)
    polled, errors = play(engine, walks())
    shares = (errors <= [0.3, 0.3, 0.3, 0.6]).mean(axis=0)
    assert shares == pytest.approx(confidence, abs=0.04)
    counts = polled.sum(axis=0)
    assert counts[2] > 3 * counts[1] > 9 * counts[0]
    assert counts[3] == pytest.approx(counts[1], rel=0.05)  # twice the steps, twice the bound


def test_a_written_factor_model_does_too():
    model = FactorModel([0.5], 0, np.zeros((4, 1)), 1.0, STEPS[:, None] ** 2, sensor_noise=1e-6)
    engine = Engine(model, [Client("each every 1", tolerance=0.3)], polls_per_slot=2, learn=False)
    polled, errors = play(engine, walks())
    assert (errors <= 0.3).mean(axis=0) == pytest.approx(0.9, abs=0.04)
    dense, _ = play(written([Client("each every 1", tolerance=0.3)]), walks())
    assert polled.sum(axis=0) == pytest.approx(dense.sum(axis=0), rel=0.02)


def test_quantities_that_are_no_sensors_readings_are_kept_inside():
    model = Model(np.eye(4), np.diag(STEPS**2), sensor_noise=1e-6, covariance=1e-6).replace(
        readout=np.array([[1, -1, 0, 0]]), quantities=["drop"]
    )
    engine, polls = Engine(model, [Client("each every 1", tolerance=0.5)]), 0
    for row in walks(300):
        engine.advance()
        for device in engine.plan():
            polls += engine.observe(device, row[device])
        answer = engine.estimate("each")
        assert answer.high - answer.low <= 2 * 0.5
    assert 0 < polls < 100


def test_a_periodic_client_is_served_just_before_it_asks():
    engine = written([Client("each every 40", tolerance=0.4)], polls_per_slot=1)
    polled, errors = play(engine, walks())
    assert (errors[::40] <= 0.4).mean(axis=0).min() > 0.85
    assert set(np.flatnonzero(polled[40:].any(axis=1)) % 40) <= {37, 38, 39, 0}


@pytest.mark.parametrize("policy", ["lookahead", "round-robin", "dqn"])
def test_such_a_poll_says_what_it_is_for(policy):
    engine, reasons = written([Client("each every 1", tolerance=0.3)], policy=policy), set()
    for _ in range(20):
        engine.advance()
        for device in engine.plan():
            engine.observe(device, 0.0)
        reasons |= {reason for device, reason in engine.polls() if device > 1}
    assert reasons == {"within"}


def test_a_member_with_no_bound_keeps_the_polls_going():
    polled, _ = play(written(["each every 1"], {"s0": 5, "s1": 5, "s2": 5}), walks(200))
    assert polled.sum() == 2 * 200
    assert polled[:, 3].all()


def test_another_client_gets_the_rest_of_the_allowance():
    clients = [Client("each every 1", tolerance=50), "mean of s0 every 1"]
    polled, _ = play(written(clients, polls_per_slot=1), walks(200))
    assert polled.sum() == 200
    assert polled.sum(axis=0).argmax() == 0


def cold(names, within, max_age=None, **options):
    deployment = Deployment(
        within=dict(zip(names, np.broadcast_to(within, len(names)).tolist(), strict=True)),
        max_age=dict.fromkeys(names, max_age) if max_age else {},
    )
    return Engine.cold(names, ["each every 1"], deployment=deployment, **options)


@cache
def learning_sites():
    """The polls and whether each cell was inside, as sites × slots × points."""
    within, played = np.repeat([0.5, 1.5], 4), []
    for seed in range(12):
        rooms = plants.levels(np.random.default_rng(seed), (2000, 8))
        polled, errors = play(cold(list("abcdefgh"), within, polls_per_slot=4), rooms)
        played.append((polled[500:], errors[500:] <= within))
    return np.swapaxes(played, 0, 1)


def test_a_site_that_learns_keeps_its_points_inside_and_spends_by_their_bounds():
    polled, inside = learning_sites()
    assert inside.mean(axis=(0, 1)).min() > 0.85
    assert polled.sum(axis=2).mean(axis=1).max() < 0.5 * 4
    assert polled[..., :4].sum() > 3 * polled[..., 4:].sum()


@known_miss("a point that the model trusts too much is polled too seldom to show it")
def test_it_does_so_for_every_point_of_every_site():
    assert learning_sites()[1].mean(axis=1).min() > 0.85


def test_on_a_short_allowance_the_tighter_bound_gets_more():
    steps = np.random.default_rng(3).standard_normal((600, 6))
    engine = cold(list("abcdef"), np.repeat([0.01, 0.5], 3), polls_per_slot=1)
    polled, _ = play(engine, np.cumsum(steps, axis=0))
    assert polled[200:, :3].sum() > 2 * polled[200:, 3:].sum()


def test_a_dead_point_draws_only_probes_and_is_found_again():
    rooms = plants.levels(np.random.default_rng(2), (1500, 6))
    rooms[200:1000, 0] = np.nan
    polled, errors = play(cold(list("abcdef"), 0.4), rooms)
    assert polled[300:1000, 0].mean() < 0.04
    assert (errors[1300:, 0] <= 0.4).mean() > 0.8


def test_a_restored_engine_has_the_same_leeway():
    first, second = (written([Client("each every 1", tolerance=0.4)]) for _ in range(2))
    values = walks(200)
    play(first, values[:100])
    second.restore(first.state())
    assert (play(first, values[100:])[0] == play(second, values[100:])[0]).all()


def share_within(errors, values):
    return (errors[np.isfinite(values)] <= 0.3 + 1e-9).mean()


def play_office(rooms):
    """The share of the cells within 0.3 °C and the polls a slot, if no age was passed."""
    values = rooms.to_numpy(float)
    polled, errors = play(cold(list(rooms), 0.3, max_age=240, polls_per_slot=3), values)
    for column in polled.T:
        assert np.diff([-1, *np.flatnonzero(column), len(values)]).max() <= 240
    return share_within(errors, values), polled.sum() / len(values)


@pytest.fixture(scope="module")
def office():
    table = pd.read_csv(shared_path("data/corpus/keti_rooms.csv.gz"), index_col=0, nrows=4000)
    return table.filter(regex="temperature$")


def test_an_offices_temperatures_are_kept_within_their_bound_and_age(office):
    assert play_office(office)[0] >= 0.88


def test_round_robin_needs_far_more_polls_for_the_offices_sound_sensors(office):
    """r419 flickers to 579 °C in a fifth of the rows, and to follow that can double the polls."""
    rooms = office.drop(columns="r419.temperature")
    share, spent = play_office(rooms)
    values = rooms.to_numpy(float)
    held = last_values(values, round_robin(len(values), spent / 0.7, np.ones(values.shape[1])))
    assert share >= 0.88
    assert share >= share_within(np.abs(held - values), values)
