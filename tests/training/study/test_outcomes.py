import dataclasses
import shutil

import numpy as np
import pytest

from edgecore import Tuning
from edgecore.evaluation.rollout import rollout
from edgecore.policies.names import SHIPPED
from edgecore.policies.policy_file import read_policy, write_policy
from edgecore.scenarios import load_scenario
from edgecore.training.study.outcomes import kept_or_played, mean_ages, play

from support.training import small_scenario


def is_played(path, scenario, policy, episodes=3):
    shares = []
    kept_or_played(path, scenario, policy, episodes, 0, shares.append)
    return bool(shares)


def test_plug_in_errors_are_those_of_a_run_with_plug_in_answers():
    scenario = small_scenario(model=small_scenario().model.replace(loss=0.2))
    plugging_in = scenario.replace(model=scenario.model.replace(tuning=Tuning(plug_in=1)))
    outcome = play(scenario, "lookahead", episodes=300, seed=1)  # more than one batch
    direct = rollout(plugging_in, "lookahead", episodes=300, seed=1)
    np.testing.assert_allclose(outcome.plug_in_error, direct.squared_error)
    assert np.nanmean(outcome.plug_in_error) > np.nanmean(outcome.trace.squared_error)


def test_episodes_are_kept_until_the_plan_the_planner_or_the_file_changes(tmp_path):
    path, scenario = tmp_path / "kept.npz", small_scenario()
    assert is_played(path, scenario, "lookahead")
    assert not is_played(path, scenario, "lookahead")
    retuned = scenario.replace(model=scenario.model.replace(tuning=Tuning(state_weight=1000)))
    assert is_played(path, retuned, "lookahead")
    assert is_played(path, retuned, "lookahead", episodes=4)
    path.write_bytes(path.read_bytes()[:-40])
    assert is_played(path, retuned, "lookahead", episodes=4)


def test_a_new_policy_file_is_played_anew(tmp_path):
    path, policy, scenario = tmp_path / "kept.npz", tmp_path / "p.tflite", load_scenario("periodic")
    shutil.copy(SHIPPED / "periodic.tflite", policy)
    assert is_played(path, scenario, str(policy))
    assert not is_played(path, scenario, str(policy))
    file = read_policy(policy)
    file.notes["retrained"] = True
    write_policy(policy, file)
    assert is_played(path, scenario, str(policy))


def test_the_largest_variance_baseline_polls_the_largest_variance():
    scenario = load_scenario("periodic")
    trace, engine = play(scenario, "max-variance", 1, 0).trace, scenario.engine()
    for poll, reading in zip(trace.polls.ravel().tolist(), trace.readings.ravel(), strict=True):
        engine.advance()
        variances = engine.covariance.diagonal()
        assert variances[poll] == pytest.approx(variances.max())
        engine.observe(poll, reading)


def test_ages_by_hand():
    trace = dataclasses.replace(
        rollout(small_scenario(slots=4), "random"),
        polls=np.array([[[0], [1], [0], [0]]]),
        readings=np.array([[[5.0], [5.0], [np.nan], [5.0]]]),
    )
    ages = [[0, 1, 2, 0], [1, 0, 1, 2], [1, 2, 3, 4]]
    assert mean_ages(trace, 3) == pytest.approx(np.mean(ages, axis=1))
