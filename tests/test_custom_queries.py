"""Queries of the user's own: vectorised Python functions, and Cython ones."""

import dataclasses
import importlib
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from edgecore import Client, Engine, InputError, Model, Query, Scenario
from edgecore.evaluation.rollout import rollout

from support.beliefs import Case
from support.oracles import independent_model

EXAMPLE = Path(__file__).parents[1] / "examples" / "custom_query"


def steepest_in_numpy(samples):
    return np.abs(np.diff(samples)).max(axis=-1)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """A copy of the example, built as its instructions say."""
    pytest.importorskip("Cython")
    folder = shutil.copytree(EXAMPLE, tmp_path_factory.mktemp("cython") / "example")
    command = [sys.executable, "-m", "Cython.Build.Cythonize", "-i", "steepest.pyx"]
    outcome = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert outcome.returncode == 0, outcome.stdout + outcome.stderr
    return folder


@pytest.fixture(params=["numpy", "cython"])
def steepest(request, monkeypatch):
    if request.param == "numpy":
        return steepest_in_numpy
    monkeypatch.syspath_prepend(request.getfixturevalue("built"))
    return importlib.import_module("steepest").steepest


@pytest.mark.parametrize("kind", ["hidden", "warped", "tiny units"])
def test_it_is_answered_and_valued_like_a_built_in(steepest, kind):
    case, order = Case(kind, 1), [3, 0, 4, 1]
    query = Query.custom("steep", steepest, [case.engine.model.quantities[i] for i in order])
    truths = steepest_in_numpy(case.oracle.sample(case.rng, 100_000)[:, order])
    answer = case.engine.estimate(query)
    assert answer.value == pytest.approx(truths.mean(), abs=0.04 * truths.std())
    assert answer.mse == pytest.approx(truths.var(), rel=0.1, abs=0)
    assert np.mean((answer.low <= truths) & (truths <= answer.high)) == pytest.approx(0.9, abs=0.02)
    values = case.oracle.nested_voi(case.rng, lambda q: steepest_in_numpy(q[..., order]), 24, 4000)
    np.testing.assert_allclose(case.engine.voi(query), values, atol=0.1 * values.max())


def test_it_is_scheduled_for_on_any_number_of_threads(steepest):
    query = Query.custom("steep", steepest, over=["s5", "s2", "s7"])
    scenario = Scenario("row", independent_model(10), [Client(query, timing="every 4")], slots=40)
    baseline = rollout(scenario, "max-age", episodes=6, threads=1)
    alone, shared = (rollout(scenario, "lookahead", episodes=6, threads=n) for n in (1, 3))
    np.testing.assert_equal(vars(alone), vars(shared))
    assert np.isin(alone.polls, [2, 5, 7]).all()
    assert np.nanmean(alone.mse) < 0.6 * np.nanmean(baseline.mse)
    greedy = rollout(scenario, "greedy:steep", episodes=2, slots=12, threads=2)
    assert np.isin(greedy.polls, [2, 5, 7]).all()


def test_the_example_runs(built, monkeypatch, capsys):
    monkeypatch.syspath_prepend(built)
    runpy.run_path(str(built / "schedule.py"))
    costs = [float(line.split()[-1]) for line in capsys.readouterr().out.splitlines()]
    assert costs[:2] == costs[2:]
    assert costs[1] < 0.8 * costs[0]


def test_columns_come_in_the_order_named():
    engine = Engine(Model(np.eye(4), 0, mean=[1, 2, 3, 4], sensors=["a", "b1", "b2", "c"]))
    digits = Query.custom("digits", lambda q: q @ [1000, 100, 10, 1], over=["c", "b*", "a", "c"])
    assert engine.estimate(digits).value == pytest.approx(4231)


def test_any_callable_and_any_numeric_result_will_do():
    @dataclasses.dataclass  # which makes it unhashable
    class AllAbove:
        edge: float

        def __call__(self, samples):
            return (samples > self.edge).all(axis=1)

    engine = Engine(Model(np.eye(2), 0, covariance=1))
    chance = engine.estimate(Query.custom("all", AllAbove(0))).value
    assert chance == pytest.approx(0.25, abs=0.02)
    assert engine.estimate(Query.custom("all", AllAbove(-9))).value == 1


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (np.max, InputError, "one number for each row"),
        (lambda q: None, InputError, "one number for each row"),
        (lambda q: ["high"] * len(q), InputError, "one number for each row"),
        (lambda q: np.where(q[:, 0] > 0, 1, np.nan), InputError, "must be finite"),
        (lambda q: 1 // 0, ZeroDivisionError, "zero"),
    ],
)
def test_a_faulty_function_raises_and_the_engine_carries_on(function, error, message):
    client = Client(Query.custom("faulty", function), timing="every 2")
    scenario = Scenario("faulty", independent_model(3), [client], polls_per_slot=2)
    with pytest.raises(error, match=message):
        rollout(scenario, "lookahead", episodes=4, threads=2)
    engine = scenario.engine()
    engine.advance()
    with pytest.raises(error, match=message):
        engine.plan()
    engine.set_policy("max-age")
    assert engine.plan() == [0, 1]


def test_what_is_no_query_function_is_refused():
    from datetime import datetime_CAPI

    with pytest.raises(InputError, match="not a function"):
        Query.custom("x", "max")
    with pytest.raises(InputError, match="expected a list"):
        Query.custom("x", np.max, over="north")
    with pytest.raises(InputError, match="compiled_query"):
        Engine(independent_model(2)).estimate(Query.custom("x", datetime_CAPI))
