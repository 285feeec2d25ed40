import math

import numpy as np
import pytest

from edgecore import Client, Model, Query, Scenario, Tuning
from edgecore.evaluation.replay import replay
from edgecore.evaluation.replay_baseline import evaluate, last_values, round_robin
from edgecore.evaluation.replay_savings import Point, Savings
from edgecore.evaluation.report import headline

from support.sites import CLIENTS, as_log, rooms

NAN = np.nan


def site(log, clients=CLIENTS, **options):
    noise = 0.9 + 0.01 * np.eye(6)
    model = Model(np.eye(6), noise, sensor_noise=1e-4, covariance=25, level=20, sensors=log.names)
    return Scenario("rooms", model.replace(step=600, tuning=Tuning(age_cap=24)), clients, **options)


def test_the_baseline_moves_on_after_a_lost_poll():
    readings = np.array([[1, 2], [3, NAN], [5, 6], [7, 8], [NAN, 10]])
    held = last_values(readings, round_robin(5, 1, np.ones(2)))
    np.testing.assert_array_equal(held, [[1, 1], [1, 1], [5, 5], [5, 8], [5, 8]])


@pytest.mark.parametrize(
    ("allowance", "costs", "expected"),
    [
        (2, [1, 1, 1], [[0, 1], [0, 2], [1, 2], [0, 1]]),
        (0.5, [1, 1, 1], [[], [0], [], [1]]),
        (1, [1, 2, 1], [[0], [], [1], [2]]),
        (9, [1, 1, 1], [[0, 1, 2]] * 4),
    ],
)
def test_the_baseline_keeps_to_the_allowance(allowance, costs, expected):
    polled = round_robin(4, allowance, np.array(costs, dtype=float))
    assert [np.flatnonzero(row).tolist() for row in polled] == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("mean", 3),
        ("variance", 7),
        ("max", 6),
        ("min", 1),
        ("count 2..6", 2),
        ("median", 2),
        ("quantile 0.75", 4),
    ],
)
def test_true_answers(text, expected):
    answers = evaluate(Query.parse(text), np.array([[1, 6, 2], [1, NAN, 2]]))
    np.testing.assert_allclose(answers, [[expected], [NAN]])


def test_the_engine_and_the_baseline_are_held_to_the_same_truth():
    log = as_log(rooms())
    kinds = ["mean", "variance", "min of room1,room4", "count 20..22", "median", "quantile 0.8"]
    for answers in replay(site(log, [f"{kind} every 5" for kind in kinds]), log).clients.values():
        np.testing.assert_allclose(answers.squared_error, (answers.value - answers.truth) ** 2)


def test_only_complete_rows_after_the_warm_up_are_scored():
    values = rooms(rows=100)
    values[70, 2], values[77, 0] = NAN, 1e308
    log = as_log(values)
    answers = replay(site(log), log, first=45).clients["max"]
    assert answers.rows.tolist() == [49, 56, 63, 70, 77, 84, 91, 98]
    assert answers.rows[answers.scored].tolist() == [63, 84, 91, 98]
    held = [max(values[row - age, (row - age - 45) % 6] for age in range(6)) for row in (63, 91)]
    errors = (held - values[[63, 91]].max(axis=1)) ** 2
    np.testing.assert_allclose(answers.baseline_squared_error[[2, 6]], errors)


def test_the_engine_sees_only_the_cells_that_it_polls():
    log = as_log(rooms())
    first = replay(site(log), log)
    hidden = np.full_like(log.values, 1e6)
    cells = np.arange(len(hidden)), first.polls[:, 0]
    hidden[cells] = log.values[cells]
    second = replay(site(log), as_log(hidden))
    np.testing.assert_array_equal(first.clients["max"].value, second.clients["max"].value)


def test_more_polls_cost_more_and_err_less():
    log = as_log(rooms())
    few, many = (replay(site(log).with_allowance(n, np.ones(6)), log) for n in (0.25, 3))
    assert (few.spent, many.spent) == pytest.approx((0.25, 3), rel=0.02)
    assert (few.baseline_spent, many.baseline_spent) == pytest.approx((0.25, 3), rel=0.02)
    assert many.clients["max"].mse < few.clients["max"].mse / 3
    assert site(log).with_allowance(0.25, np.ones(6)).model.tuning.age_cap == 96


def test_a_tolerance_saves_polls_and_is_met():
    log = as_log(rooms())
    result = replay(site(log, [Client("max every 7", tolerance=3.0)]), log)
    assert result.spent < 0.7
    assert result.clients["max"].width / 2 < 3


@pytest.mark.parametrize(
    ("errors", "expected"),
    [
        ([0.25, 0.5, 2], f"with {1 - math.sqrt(0.5 * 0.25):.0%} fewer"),
        ([0.25, 2, 0.5], "with 37% fewer"),
        ([0.2, 0.3, 0.4], "with at least 75% fewer"),
        ([1.0, 2, 4], "No polls saved: it takes as many"),
        ([1.2, 0.9, 4], "No polls saved: round robin"),
        ([], "makes no error"),
    ],
)
def test_the_headline_follows_the_worst_client(errors, expected):
    points = [Point(0.5**i, {"a": error, "b": 0.1}, {}) for i, error in enumerate(errors)]
    assert expected in headline(Savings(points, baseline_spent=1))
