"""Sensors that lie: each kind is flagged and dealt with, and steady sensors are left alone."""

import dataclasses

import numpy as np
import pytest

from edgecore import Deployment
from edgecore.evaluation.replay import replay
from edgecore.fitting import fit_site
from edgecore.fitting.site import unfitted_site
from edgecore.logs import read_log

from support.sites import as_log, late, replay_cold, wander

FAULT = 900
CLIENTS = ["mean every 3", "max every 6 from 1"]


def eight_rooms(rows=1500):
    random = np.random.default_rng(5)
    shared, own = 1.5 * wander(random, (rows, 1), 60), 0.3 * wander(random, (rows, 8), 100)
    return (19 + np.linspace(-1, 1, 8) + shared + own).round(2)


@pytest.fixture(params=["cold", "fitted", "frozen"])
def play(request, short_trials):
    """Replays the rooms' second half with room 2 lying, and scores against what was true."""
    truth = eight_rooms()
    site, first = unfitted_site(as_log(truth), CLIENTS), 0
    if request.param != "cold":
        site, first = fit_site(as_log(truth[:700]), CLIENTS).scenario, 700

    def run(lie, rows=slice(FAULT, None), seed=0, **settings):
        values = truth.copy()
        values[rows, 2] = lie(truth[rows, 2])
        scenario = site.replace(learn=request.param != "frozen", **settings)
        return replay(scenario, as_log(values), first=first, truth=truth, seed=seed)

    return run


def flags(result):
    return [(each.sensor, each.kind) for each in result.suspects]


def polls_until_flagged(result):
    return np.sum(result.polls[FAULT - result.first : result.suspects[-1].slot - result.first] == 2)


@pytest.mark.parametrize("lie", [lambda true: true[0], lambda true: 0], ids=["last value", "zero"])
def test_with_ignore_stuck_a_frozen_sensor_is_estimated_from_the_others(play, lie):
    result = play(lie, slice(FAULT, 1300), deployment=Deployment(ignore_stuck=["room2"]))
    assert flags(result)[-1] == ("room2", "stuck")
    assert {sensor for sensor, _ in flags(result)} == {"room2"}
    assert polls_until_flagged(result) <= 8
    mean = result.clients["mean"]
    stuck = (mean.rows > result.suspects[-1].slot) & (mean.rows < 1300)
    assert np.sqrt(mean.squared_error[stuck].mean()) < 0.4
    assert np.mean(result.polls[1000 - result.first : 1300 - result.first] == 2) < 0.07
    # Three standard errors, for about 60 answers that tell something new.
    assert late(mean, result.suspects[-1].slot)[1] > 0.78


def test_a_frozen_sensor_is_flagged_and_still_counts(play):
    result = play(lambda true: 0)
    assert flags(result)[-1] == ("room2", "stuck")
    mean = result.clients["mean"]
    stuck = mean.rows > result.suspects[-1].slot
    as_read = mean.truth - eight_rooms()[mean.rows, 2] / 8
    assert np.abs(mean.value - as_read)[stuck].mean() < 0.4


def test_a_drifting_sensor_is_flagged_and_still_counts(play):
    result = play(lambda true: true + 0.02 * np.arange(len(true)))
    assert flags(result) == [("room2", "drifting")]
    assert FAULT < result.suspects[0].slot < FAULT + 350
    assert result.clients["max"].value[-1] == pytest.approx(eight_rooms()[-3, 2] + 12, abs=1)


def test_a_wild_reading_is_flagged_and_believed_once_it_repeats(play):
    result = play(lambda true: 850, slice(FAULT, FAULT + 70))
    assert flags(result)[0] == ("room2", "wild")
    top = result.clients["max"]
    assert top.value.max() == pytest.approx(850, abs=5)

    def later_width(lie):
        tops = [play(lie, slice(FAULT, FAULT + 70), seed).clients["max"] for seed in range(4)]
        return np.mean([(each.high - each.low)[each.rows > FAULT + 150] for each in tops])

    # It has taught the model nothing, so all is soon as it would have been.
    assert later_width(lambda true: 850) < 1.5 * later_width(lambda true: true)


def test_outside_valid_it_is_never_believed(play):
    deployment = Deployment(valid={"room2": (-40, 80)})
    result = play(lambda true: 850, slice(FAULT, FAULT + 70), deployment=deployment)
    assert result.clients["max"].value.max() < 30


def solar():
    sun = np.sin(2 * np.pi * np.arange(1500)[:, None] / 144).clip(0)
    return (sun * (5 + wander(np.random.default_rng(0), (1500, 8), 10).clip(-3, 3))).round(3)


def coarse_thermometer():
    values = eight_rooms()
    values[:, 2] = values[:, 2].round()
    return values


def docks():
    return (6 + 7 * wander(np.random.default_rng(1), (1500, 8), 150)).round().clip(0, 20)


def a_setpoint():
    return np.column_stack([eight_rooms(), np.full(1500, 21.0)])


@pytest.mark.parametrize("site", [eight_rooms, solar, coarse_thermometer, docks, a_setpoint])
def test_a_sensor_that_is_steady_by_nature_gets_no_flag(site):
    assert replay_cold(site(), CLIENTS).suspects == ()


def test_a_real_thermometer_that_sticks_is_flagged(real_data):
    log = read_log(real_data / "corpus" / "keti_rooms.csv.gz")
    columns = [n for n, name in enumerate(log.names) if name.endswith(".temperature")]
    names = tuple(log.names[n] for n in columns)
    log = dataclasses.replace(log, names=names, values=log.values[:, columns])
    suspects = replay(unfitted_site(log, ["max every 7"]), log).suspects
    assert ("r419.temperature", "stuck") in [(each.sensor, each.kind) for each in suspects]
