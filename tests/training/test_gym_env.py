import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from edgecore import Client, Engine, InputError, Scenario, Tuning
from edgecore.evaluation.rollout import rollout
from edgecore.scenarios import load_scenario
from edgecore.scenarios.world import Recording
from edgecore.training.gym_env import PollingEnv

from support.training import recording_of, small_scenario


def play(environment, choose, seed=0):
    observation, info = environment.reset(seed=seed)
    rewards, infos, truncated = [], [info], False
    while not truncated:
        observation, reward, terminated, truncated, info = environment.step(
            choose(observation, info)
        )
        assert not terminated
        rewards.append(reward)
        infos.append(info)
    return rewards, infos, observation


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("observations", ["sensor", "raw"])
@pytest.mark.parametrize("source", ["published", "recording", "two polls"])
def test_passes_gymnasiums_own_check(observations, source):
    options = {
        "published": {"scenario": "mixed"},
        "recording": {"scenario": small_scenario(), "recording": recording_of(small_scenario())},
        "two polls": {"scenario": small_scenario(polls_per_slot=2)},
    }[source]
    check_env(gymnasium.make("edgecore/Polling-v0", observations=observations, **options).unwrapped)


def test_rewards_are_the_weighted_costs_of_the_same_polls_in_a_rollout():
    # These queries' MSE depends on the polls alone, so the episodes' seeds need not match.
    scenario = small_scenario(clients=[Client("mean every 2", weight=3), "state every 3"])
    rewards, _, _ = play(PollingEnv(scenario), lambda _, info: info["slot"] % 4)
    expected = np.nan_to_num(rollout(scenario, "round-robin").mse[0]) @ [3, 1]
    assert rewards == pytest.approx(-expected)


def best_score(rows, info=None):
    return rows[:, 0].argmax()


def cold_site(**changes):
    model = Engine.cold(list("abcd")).model
    return Scenario("cold", model, ["max every 3"], slots=60).replace(**changes)


def test_a_seed_gives_the_episodes_of_a_rollout_in_turn():
    scenario = load_scenario("mixed")
    costs = np.nansum(rollout(scenario, best_score, episodes=3, seed=7).mse, axis=2)
    environment = PollingEnv(scenario)
    for episode, seed in enumerate([7, None, None]):
        rewards, infos, _ = play(environment, best_score, seed)
        assert (infos[0]["seed"], infos[0]["episode"]) == (7, episode)
        assert rewards == pytest.approx(-costs[episode])
    assert environment.reset(seed=7, options={"episode": 2})[1]["episode"] == 2


def test_without_a_warm_up_an_uncertain_start_is_a_rollouts_too():
    scenario = small_scenario(model=small_scenario().model.replace(covariance=9))
    assert PollingEnv(scenario).reset(seed=3)[1]["slot"] == 8
    rewards, _, _ = play(PollingEnv(scenario, warm_up=0), best_score, 3)
    assert rewards == pytest.approx(-np.nansum(rollout(scenario, best_score, seed=3).mse[0], 1))


def test_a_cold_site_learns_from_a_recording_as_in_a_rollout():
    recording = recording_of(small_scenario(), 400)
    environment = PollingEnv(cold_site(), recording=recording, warm_up=0)
    rewards, infos, last = play(environment, best_score, 5)
    assert len(rewards) > 30
    assert np.isfinite(last).all()
    from_there = Recording(recording.readings, first_rows=[infos[0]["first_row"]])
    trace = rollout(cold_site(), best_score, seed=5, recording=from_there, slots=60)
    assert sum(rewards) == pytest.approx(-np.nansum(trace.squared_error[0, infos[0]["slot"] :]))
    assert sum(play(environment, lambda *_: 3, 5)[0]) < sum(rewards), "the actions count"


@pytest.mark.filterwarnings("error")
def test_a_cold_site_passes_gymnasiums_own_check():
    options = {"scenario": cold_site(), "recording": recording_of(small_scenario(), 400)}
    check_env(gymnasium.make("edgecore/Polling-v0", **options).unwrapped)


def test_a_cold_site_that_cannot_be_played_says_why():
    recording = recording_of(small_scenario(), 400)
    with pytest.raises(InputError, match="no model to simulate"):
        PollingEnv(cold_site())
    with pytest.raises(InputError, match="does not learn"):
        PollingEnv(cold_site(learn=False), recording=recording)
    with pytest.raises(InputError, match="use 'sensor'"):
        PollingEnv(cold_site(), "raw", recording)
    with pytest.raises(InputError, match="read too little"):
        PollingEnv(cold_site(), recording=Recording(np.full((400, 4), np.nan))).reset()


def test_the_sensor_features_are_what_the_manual_says():
    scenario = small_scenario(clients=["mean every 1", "max every 5 from 4"])
    scenario = scenario.replace(model=scenario.model.replace(loss=0.25, mean=[3, 1, -2, 0]))
    rows, _ = PollingEnv(scenario).reset(seed=0)
    engine, unit = scenario.engine(), 2  # the root of the largest process noise
    engine.advance()
    assert rows.shape == (4, 8 + 6 * 2)
    for column, expected in {
        1: np.sqrt(engine.voi("state")) / unit,
        2: np.sqrt(engine.voi("state")) / unit * 0.9**3,
        3: np.sqrt(engine.voi("state")) / unit * 0.9**10,
        4: np.sqrt(engine.covariance.diagonal()) / unit,
        5: (engine.mean.max() - engine.mean) / unit,
        6: (engine.mean - engine.mean.mean()) / unit,
        7: np.ones(4),
        8: np.sqrt(engine.voi("mean")),
        9: np.sqrt(engine.voi("mean")) * 0.9,
        11: engine.voi("mean") / engine.voi("mean").max(),
        13: np.ones(4),
        19: np.full(4, scenario.model.tuning.decay**4),
    }.items():
        assert rows[:, column] == pytest.approx(expected, rel=1e-3), column
    assert rows[:, 0].max() == 1


def test_raw_observations_are_the_prior_and_the_slots_since_each_query():
    scenario = small_scenario(clients=["max every 6"], slots=22)
    environment = PollingEnv(scenario, "raw")
    first, _ = environment.reset(seed=0)
    assert first[:20] == pytest.approx([0, 0, 0, 0, *scenario.model.process_noise.ravel()])
    *_, last = play(environment, lambda *_: 0)
    assert last[-1] == 22 - 18, "the last observation is that of the slot after the episode"


def test_two_polls_a_slot_take_two_steps_and_mask_the_first_sensor():
    rewards, infos, _ = play(PollingEnv(small_scenario(polls_per_slot=2)), lambda *_: 2)
    assert len(rewards) == 40
    assert not any(rewards[::2])
    assert [info["action_mask"].tolist() for info in infos[:2]] == [[1, 1, 1, 1], [1, 1, 0, 1]]


def test_slots_without_a_choice_pass_their_costs_to_the_step_before():
    scenario = small_scenario(clients=["state every 1"], polls_per_slot=0.25)
    turns = iter(range(100))
    rewards, infos, _ = play(PollingEnv(scenario), lambda *_: next(turns) % 4)
    assert len(rewards) < 7
    costs = rollout(scenario, "round-robin").mse[0, infos[0]["slot"] :]
    assert sum(rewards) == pytest.approx(-costs.sum())


def test_a_recording_costs_the_true_error_and_keeps_its_last_quarter_unseen():
    readings = np.zeros((200, 4))
    readings[:, 3] = 40
    readings[150:] = 1e6
    environment = PollingEnv(small_scenario(clients=["mean every 1"]), "raw", Recording(readings))
    for seed in range(20):
        rewards, _, _ = play(environment, lambda *_: 0, seed)
        assert 30 < -np.mean(rewards) <= 100, "the model takes the unread 40 for about 0"


def test_misuse_is_refused():
    with pytest.raises(InputError, match="Choose from: sensor, raw"):
        PollingEnv("periodic", "pixels")
    environment = PollingEnv(small_scenario())
    with pytest.raises(gymnasium.error.ResetNeeded):
        environment.step(0)
    environment.reset(seed=0)
    for action in (-1, 4, 0.5):
        with pytest.raises(InputError, match="0 to 3"):
            environment.step(action)
    with pytest.raises(InputError, match="option of reset"):
        environment.reset(options={"first_row": 3})
    with pytest.raises(InputError, match="shorten `warm_up`"):
        PollingEnv(small_scenario(), recording=recording_of(small_scenario()), warm_up=190)
    capped = small_scenario().model.replace(tuning=Tuning(age_cap=1))
    with pytest.raises(InputError, match="nothing to choose"):
        PollingEnv(small_scenario(model=capped)).reset()


def test_needs_no_tensorflow():
    script = """
import sys, gymnasium
gymnasium.make("edgecore.training.gym_env:edgecore/Polling-v0").reset()
assert not {"tensorflow", "keras"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
