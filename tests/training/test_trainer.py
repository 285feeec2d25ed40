import dataclasses

import numpy as np
import pytest

from edgecore import InputError, Tuning
from edgecore.evaluation.costs import cost
from edgecore.evaluation.rollout import rollout
from edgecore.policies.policy_file import read_policy
from edgecore.scenarios.world import Recording
from edgecore.training.agent import Agent
from edgecore.training.trainer import Settings, train

from support.training import interrupt, recording_of, small_scenario, tensor_types

ROUNDS = 24
TINY = Settings(
    transitions=ROUNDS * 64 * 20,
    episodes_at_once=64,
    width=8,
    validations=2,
    validation_episodes=200,
    report_episodes=200,
    threads=1,
)


def short_sighted():
    """The planner, and so the warm start, all but ignores the one client, which wants sensor 3."""
    model = small_scenario().model.replace(tuning=Tuning(state_weight=1000))
    return small_scenario(model=model, clients=[f"mean of {model.sensors[2]} every 2"])


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    out = tmp_path_factory.mktemp("default") / "policy.tflite"
    return out, train(short_sighted(), out, TINY)


def test_the_engine_runs_the_file_and_it_holds_only_integers(trained):
    out, _ = trained
    engine = short_sighted().engine(out)
    engine.advance()
    assert engine.choose() in range(4)
    assert tensor_types(out) == {np.int8, np.int32}
    assert list(out.parent.iterdir()) == [out]


def test_it_learns_what_the_planner_misses_and_int8_follows_float(trained):
    _, report = trained
    assert report.int8 < 0.8 * report.planner
    assert not report.planner_is_better
    assert report.int8 == pytest.approx(report.float32, rel=0.03)


def test_an_interrupted_run_ends_with_the_same_weights(trained, tmp_path):
    out, shares = tmp_path / "policy.tflite", []
    interrupt(lambda progress: train(short_sighted(), out, TINY, progress=progress), after=0.9)
    assert not out.exists()
    train(short_sighted(), out, TINY, progress=shares.append)
    assert shares[0] > 0.5
    assert read_policy(out).flatbuffer == read_policy(trained[0]).flatbuffer


def test_the_best_weights_are_kept_when_training_goes_wrong(tmp_path, monkeypatch):
    def unlearn(agent, *_):
        for variable in agent.advantages.variables:
            variable.assign(0 * variable)
        agent.advantages.sensor_biases.assign(np.outer([0, 0, 0, 1], np.ones(TINY.width)))
        agent.advantages.second.assign(np.eye(TINY.width))
        agent.advantages.last.assign(np.ones((TINY.width, 1)))
        spoilt.append(cost(scenario, rollout(scenario, agent.policy, episodes=64).mse).value)

    scenario, spoilt, once = small_scenario(), [], dataclasses.replace(TINY, transitions=1)
    monkeypatch.setattr(Agent, "learn", lambda *_: None)
    warm_start = train(scenario, tmp_path / "start.tflite", once)
    monkeypatch.setattr(Agent, "learn", unlearn)
    report = train(scenario, tmp_path / "policy.tflite", once)
    assert spoilt[0] > 2 * report.planner
    assert report.int8 == warm_start.int8


def test_on_a_recording_with_two_polls_a_slot_it_learns_what_the_model_gets_wrong(tmp_path):
    scenario = small_scenario(polls_per_slot=2, clients=["mean every 1"])
    # The sensor that the model takes for the calmest is in truth the wildest.
    recording = Recording(recording_of(scenario, rows=600).readings[:, ::-1])
    out = tmp_path / "policy.tflite"
    report = train(scenario, out, TINY, recording=recording)
    assert report.int8 < 0.8 * report.planner
    polls = rollout(scenario, out, recording=recording).polls[0]
    assert (polls >= 0).all()
    assert (polls == 3).any(axis=1).mean() > 0.5


@pytest.mark.parametrize(
    ("changes", "rows", "message"),
    [
        ({"clients": []}, None, "no client to train for"),
        ({}, 50, "the log has 50 rows"),
        ({"model": small_scenario().model.replace(tuning=Tuning(age_cap=1))}, None, "nothing to"),
    ],
)
def test_what_cannot_be_trained_is_refused(tmp_path, changes, rows, message):
    recording = rows and recording_of(small_scenario(), rows)
    with pytest.raises(InputError, match=message):
        train(small_scenario(**changes), tmp_path / "policy.tflite", TINY, recording=recording)
    assert not list(tmp_path.iterdir())
