import dataclasses

import numpy as np
import pytest
import tensorflow as tf

from edgecore.training.checkpoint import Checkpoint, Progress, run_key
from edgecore.training.settings import Settings
from edgecore.training.worlds import World

from support.training import recording_of, small_scenario


@pytest.fixture
def saved(tmp_path):
    checkpoint = Checkpoint(tmp_path / "policy.tflite", "run", [tf.Variable([1.0, 2.0])])
    checkpoint.save(Progress(7, 0.5, [np.array([3.0])]))
    return checkpoint.path


def resume(path, key):
    variable = tf.Variable([0.0, 0.0])
    return Checkpoint(path.with_suffix(""), key, [variable]).resume(), variable.numpy().tolist()


def test_the_same_run_resumes_and_another_starts_afresh(saved):
    assert resume(saved, "run") == (Progress(7, 0.5, [3.0]), [1, 2])
    assert resume(saved, "another") == (None, [0, 0])


@pytest.mark.parametrize("kept", [0, 3, 100, -30])
def test_a_file_cut_short_is_passed_over(saved, kept):
    saved.write_bytes(saved.read_bytes()[:kept])
    assert resume(saved, "run") == (None, [0, 0])


def test_the_key_follows_all_that_shapes_the_weights():
    scenario, settings = small_scenario(), Settings()
    heavier = [client.replace(weight=2) for client in scenario.clients]
    runs = [
        (World(scenario), settings),
        (World(scenario), dataclasses.replace(settings, seed=1)),
        (World(scenario.replace(clients=heavier)), settings),
        (World(scenario.replace(costs=[1, 1, 1, 2])), settings),
        (World(scenario, recording_of(scenario)), settings),
    ]
    assert len({run_key(*run) for run in runs}) == len(runs)
    assert run_key(World(scenario), dataclasses.replace(settings, threads=3)) == run_key(*runs[0])
