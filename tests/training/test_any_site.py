import dataclasses

import numpy as np
import pytest
from msgspec.structs import replace

from edgecore._core import LIST_SHAPE
from edgecore.policies.names import ANY_SITE
from edgecore.policies.policy_file import read_policy
from edgecore.policies.tflite import TfliteNetwork
from edgecore.training.any_site import fitting, trainer
from edgecore.training.any_site.futures import Futures, play_futures
from edgecore.training.any_site.network import FloatNetwork, first_weights
from edgecore.training.any_site.settings import AnySiteSettings
from edgecore.training.any_site.sites import Trial, draw_trial
from edgecore.training.worlds import World

from support.sites import as_log, rooms
from support.training import interrupt, recording_of, small_scenario

QUICK = AnySiteSettings(transitions=150, trial_slots=60, horizon=6, passes=1, report_episodes=4)


def test_a_poll_of_the_sensor_that_is_asked_about_has_the_cheapest_future():
    scenario = small_scenario(clients=["mean of s0 every 1"])
    settings = dataclasses.replace(QUICK, horizon=1, decision_share=0.9)
    network = FloatNetwork(first_weights(8, 0))
    futures = play_futures(Trial(scenario, None, 300, 0), network, 0, settings)
    assert futures.listed.sum(axis=1).tolist() == [4] * len(futures.listed)
    asked, *others = futures.costs[:, :4].mean(axis=0)
    assert 10 * asked < min(others)


def test_the_fit_finds_what_the_planner_misses_and_int8_keeps_it():
    random, settings = np.random.default_rng(0), AnySiteSettings(passes=10, batch_size=128)
    features = random.random((4000, *LIST_SHAPE)).astype(np.float16)
    costs = random.normal(-features[..., 7], 0.5).astype(np.float32)
    parts = (features, np.ones(costs.shape, bool), costs, 0 * costs)
    played = [Futures(*(each[first::5] for each in parts)) for first in range(5)]
    file, gain = trainer._fitted(first_weights(16, 0), played, settings, {})
    assert gain > 0.25  # the best of eight, over the first, is 0.39
    assert abs(fitting.gain(first_weights(16, 0), played[0], settings)) < 0.1
    picks = TfliteNetwork(file).scores(features.reshape(4000, -1).astype(np.float32)).argmax(axis=1)
    assert features[np.arange(4000), picks, 7].mean() > 0.8


def test_real_logs_are_among_the_sites_and_the_same_seed_draws_the_same():
    log = as_log(rooms(rows=3000, sensors=8))
    trials = [draw_trial(np.random.default_rng(seed % 15), 60, [log]) for seed in range(16)]
    assert {each.scenario.model.sensors[0][0] for each in trials} == {"r", "s"}
    np.testing.assert_array_equal(trials[0].recording.readings, trials[15].recording.readings)


def test_an_interrupted_rebuild_carries_on_and_gives_a_policy_for_any_site(tmp_path):
    out, shares = tmp_path / "any.tflite", []
    interrupt(lambda show: trainer.train(out, QUICK, workers=1, progress=show), after=0.5)
    trainer.train(out, QUICK, workers=1, progress=shares.append)
    assert shares[0] > 0.5
    assert list(tmp_path.iterdir()) == [out]
    assert read_policy(out).trained_for is None
    assert World(small_scenario()).held_out_cost(str(out), 2, 0) > 0


@pytest.mark.parametrize("has_log", [False, True])
def test_tuning_keeps_the_shipped_network_unless_it_wins(tmp_path, monkeypatch, has_log):
    def worse(start, *_):
        return start | {"direct": -10 * start["direct"]}

    monkeypatch.setattr(fitting, "fit", worse)
    monkeypatch.setattr(fitting, "anchored", lambda weights, *_: weights)
    scenario = small_scenario()
    recording = recording_of(scenario, 600) if has_log else None
    report = trainer.tune(scenario, tmp_path / "a.tflite", QUICK, recording=recording)
    assert (tmp_path / "a.tflite").read_bytes() == ANY_SITE.read_bytes()
    assert report.int8 == pytest.approx(report.planner, rel=0.3)


def test_tuning_writes_a_network_that_wins(tmp_path, monkeypatch):
    shipped = read_policy(ANY_SITE)
    turned = {"direct": (-10 * np.array(shipped.notes["weights"]["direct"])).tolist()}
    weights = {k: np.array(v, np.float32) for k, v in (shipped.notes["weights"] | turned).items()}
    features = np.random.default_rng(0).random((50, *LIST_SHAPE))
    poor = fitting.flatbuffer(weights, Futures(features, None, None, None))
    trainer.write_policy(path := tmp_path / "poor.tflite", replace(shipped, flatbuffer=poor))
    monkeypatch.setattr(trainer, "ANY_SITE", path)
    trainer.tune(small_scenario(), tmp_path / "a.tflite", QUICK)
    assert read_policy(tmp_path / "a.tflite").notes["tuned_to"] == "small"
