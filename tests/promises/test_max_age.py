"""`max_age` holds under every policy, or is stretched alike for all."""

import numpy as np
import pytest

from edgecore import Client, Deployment, Engine, InputError, Model

from support import plants

POLICIES = ["round-robin", "random", "max-age", "greedy:mean", "lookahead", "dqn", "function"]


def first_device(rows):
    return 0


def walkers(ages, policy="lookahead", client="mean of s0 every 1", settings=None, **options):
    """An age of 0 is none. The client cares only for the first sensor."""
    model = Model(np.eye(len(ages)), 1.0, sensor_noise=0.01, mean=19, covariance=4)
    promised = {name: int(age) for name, age in zip(model.sensors, ages, strict=True) if age}
    deployment = Deployment(max_age=promised, **settings or {})
    policy = first_device if policy == "function" else policy
    return Engine(model, [client], policy, deployment=deployment, samples=64, **options)


def play(engine, slots, is_lost=lambda slot, device: False):
    """Each poll's reason, by slot and device; empty where there was none."""
    reasons = np.full((slots, len(engine.model.device_sensors)), "", object)
    for slot, row in enumerate(plants.levels(np.random.default_rng(0), reasons.shape)):
        engine.advance()
        engine.plan()
        for device, reason in engine.polls():
            reasons[slot, device] = reason
            engine.receive(device, None if is_lost(slot, device) else [row[device]])
    return reasons


def just_heard(engine):
    """After a slot in which every device pushed, so that none is probed for its silence."""
    engine.advance()
    for device in range(len(engine.model.device_sensors)):
        engine.receive(device, [19.0], polled=False)
    return engine


def gaps(reasons):
    """For each device, the slots between its polls, and before the first and after the last."""
    return [np.diff([-1, *np.flatnonzero(each), len(reasons)]) for each in (reasons != "").T]


def longest_gaps(reasons):
    return np.array([each.max() for each in gaps(reasons)])


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("seed", range(12))
def test_no_age_is_passed_on_a_random_site(policy, seed):
    random = np.random.default_rng(seed)
    size, rate = random.integers(4, 20), random.choice([0.4, 1, 1.5, 3])
    costs = random.choice([0.5, 1, 3], size) if seed % 3 == 0 else np.ones(size)
    tiers = random.choice([1, 2, 5, 12], size)
    load = 0.4 if seed % 3 == 0 else 0.7
    ages = np.ceil(tiers * (costs / tiers).sum() / (load * rate))
    ages[1::5] = 0
    client = Client("mean of s0 every 7", tolerance=50 if seed % 4 == 1 else None)
    engine = walkers(ages, policy, client, polls_per_slot=rate, costs=costs)
    reasons = play(engine, 400)
    assert engine.age_load.stretch == 1
    assert (longest_gaps(reasons) <= ages)[ages > 0].all()
    assert ((reasons != "") @ costs).sum() <= 400 * rate + costs.max()


@pytest.mark.parametrize("policy", ["auto", "lookahead", "random"])
def test_no_age_is_passed_on_a_site_that_learns(policy):
    names = [f"p{n}" for n in range(12)]
    ages = np.array([5] * 2 + [30] * 10)
    deployment = Deployment(max_age=dict(zip(names, ages.tolist(), strict=True)))
    engine = Engine.cold(names, ["max of p0, p5 every 3"], policy=policy, deployment=deployment)
    assert (longest_gaps(play(engine, 400)) <= ages).all()


@pytest.mark.parametrize(("rate", "age"), [(1, 12), (0.25, 48), (3, 4), (1.5, 8)])
def test_one_age_for_all_can_take_the_whole_allowance(rate, age):
    engine = walkers([age] * 12, polls_per_slot=rate)
    assert engine.age_load == pytest.approx((rate, 1))
    assert longest_gaps(play(engine, 300)).max() == age


def test_points_that_fall_due_together_start_just_early_enough():
    reasons = play(just_heard(walkers([0] + [100] * 10, "function")), 500)
    assert 85 <= np.flatnonzero((reasons == "max age").any(axis=1))[0] <= 90
    assert all(95 <= gap <= 100 for each in gaps(reasons)[1:] for gap in each[1:-1])


def test_a_policy_that_is_often_enough_is_left_alone():
    assert set(play(walkers([10] * 5, "round-robin"), 100).ravel()) == {"", "round-robin"}


def test_a_short_allowance_stretches_every_age_alike():
    ages = np.array([4] * 5 + [20] * 15)
    engine = walkers(ages)
    assert engine.age_load == pytest.approx((2, 2))
    for age, each in zip(ages, gaps(play(engine, 600)), strict=True):
        assert each[2:-1] == pytest.approx(2 * age, abs=1)


def test_a_short_allowance_shuts_no_other_device_out():
    longest = longest_gaps(play(walkers([3] * 6 + [0] * 4), 600))
    assert longest[:6].max() <= 2 * 3 + 2
    assert longest[6:].max() <= 16 * 10


def test_the_need_counts_costs_and_the_wait_for_a_dear_poll():
    assert walkers([10, 10], costs=[1, 3]).age_load.needed == pytest.approx(0.4)
    assert walkers([2, 0], costs=[1, 9]).age_load.needed == pytest.approx(4.5)


def test_the_need_is_enough_though_watched_sensors_then_ask_for_more():
    watched = {"settings": {"watched": ["s4", "s5"]}}
    needed = walkers([2] * 4 + [0] * 2, **watched).age_load.needed
    assert walkers([2] * 4 + [0] * 2, polls_per_slot=needed, **watched).age_load.stretch == 1


def test_dead_devices_take_little_and_come_back():
    engine = walkers([0] + [12] * 10, "function")
    reasons = play(engine, 900, lambda slot, device: device > 6 and slot < 600)
    assert longest_gaps(reasons)[1:7].max() <= 12
    assert (reasons[200:600, 7:] != "").sum() < 0.1 * 400
    assert longest_gaps(reasons[700:])[1:].max() <= 12


def test_a_lost_poll_is_made_again_at_once():
    reasons = play(just_heard(walkers([0, 20], "function")), 30, lambda slot, device: slot == 19)
    assert np.flatnonzero(reasons[:, 1] == "max age").tolist() == [19, 20]


def test_a_push_counts_as_a_reading():
    engine, polled = walkers([0, 10], "function"), []
    for slot in range(40):
        engine.advance()
        polled += [slot] * (1 in engine.plan())
        if slot in (5, 12):
            engine.receive(1, [19.0], polled=False)
    assert polled == [22, 32]


def test_a_devices_own_budget_comes_first():
    reasons = play(walkers([0, 5], "function", settings={"poll_gaps": {"s1": 8}}), 100)
    assert set(gaps(reasons)[1][1:-1]) == {8}


def test_choose_keeps_the_ages_too():
    engine, oldest = walkers([0, 6, 6, 9], "function"), 0
    for _ in range(100):
        engine.advance()
        oldest = np.maximum(oldest, engine.ages)
        engine.observe(engine.choose(), 19.0)
    assert (oldest[1:] <= [6, 6, 9]).all()


def test_a_restored_engine_keeps_the_deadlines():
    first, second = (walkers([0, 7, 11, 30], "function") for _ in range(2))
    play(first, 25)
    second.restore(first.state())
    assert (play(first, 60) == play(second, 60)).all()


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"max_age": {"s0": 0.5}}, "max_age['s0'] is 0.5"),
        ({"max_age": {"s0": "5min"}}, "max_age['s0'] is '5min'"),
        ({"max_age": 5}, "expected a table"),
        ({"max_age": {"z": 5}}, "'z'"),
        ({"within": {"s0": 0}}, "within['s0'] is 0"),
        ({"within": {"z": 1}}, "'z'"),
    ],
)
def test_a_deployment_checks_its_promises(fields, expected):
    with pytest.raises(InputError) as refusal:
        Engine(Model(np.eye(2), 1.0), deployment=Deployment(**fields))
    assert expected in str(refusal.value)
