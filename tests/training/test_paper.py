import dataclasses

import keras
import numpy as np
import pytest

from edgecore import InputError, Model
from edgecore.evaluation.costs import cost
from edgecore.evaluation.rollout import rollout
from edgecore.policies.policy_file import read_policy
from edgecore.training.paper import PaperSettings, train
from edgecore.training.paper_agent import Memory, PaperAgent
from edgecore.training.scaling import Scaling

from support.training import interrupt, small_scenario, tensor_types

SHORT = PaperSettings(
    transitions=3000, memory=900, batch_size=32, learning_rate=3e-3, report_episodes=100, threads=1
)


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    out = tmp_path_factory.mktemp("paper") / "policy.tflite"
    return out, train(small_scenario(), out, SHORT)


def test_the_layers_are_the_papers():
    agent = PaperAgent(PaperSettings(memory=128), inputs=422, states=20, sensors=20)
    assert [kernel.shape for kernel in agent.weights[::2]] == [(422, 50), (50, 20), (20, 20)]


def test_it_learns_and_its_int8_file_follows_the_float_network(trained):
    out, report = trained
    scenario = small_scenario()
    random = cost(scenario, rollout(scenario, "random", episodes=100, threads=1).mse)
    assert report.int8 < random.value - 2 * random.margin
    assert report.int8 == pytest.approx(report.float32, rel=0.05)
    assert tensor_types(out) == {np.int8, np.int32}
    assert read_policy(out).inputs == "raw"


def test_an_interrupted_run_ends_with_the_same_file(trained, tmp_path):
    out, shares = tmp_path / "policy.tflite", []
    interrupt(lambda progress: train(small_scenario(), out, SHORT, progress=progress), after=0.7)
    train(small_scenario(), out, SHORT, progress=shares.append)
    assert shares[0] > 0.6
    assert out.read_bytes() == trained[0].read_bytes()
    assert list(tmp_path.iterdir()) == [out]


def test_a_target_periods_updates_match_keras():
    settings = dataclasses.replace(SHORT, dropout=0, target_period=3)
    agent, random = PaperAgent(settings, inputs=6, states=2, sensors=3), np.random.default_rng(0)
    for _ in range(50):
        state, following = random.normal(size=(2, 6))
        agent.memory.add(state, random.integers(3), -random.random(), following, [1, 0, 1])
    layers = [keras.layers.Dense(*layer) for layer in ((5, "relu"), (2, "relu"), (3,))]
    model = keras.Sequential([keras.Input((6,)), *layers])
    model.set_weights(agent.weights)
    optimizer = keras.optimizers.Adam(settings.learning_rate, epsilon=1e-8)
    model.compile(optimizer, "mse", run_eagerly=True)

    states, actions, rewards, following, _ = agent.memory.sample(np.random.default_rng(1), (3, 32))
    targets = [
        rewards[i] + 0.9 * np.array(model(following[i]))[:, ::2].max(axis=1) for i in range(3)
    ]
    for i in range(3):
        labels = np.array(model(states[i]))
        labels[range(32), actions[i]] = targets[i]
        model.train_on_batch(states[i], labels, sample_weight=np.full(32, 3.0))
    agent.learn(np.random.default_rng(1))
    for ours, theirs in zip(agent.weights, model.get_weights(), strict=True):
        assert ours == pytest.approx(theirs, abs=1e-5)


def test_the_exported_network_keeps_the_gaps_between_sensors():
    agent = PaperAgent(SHORT, inputs=6, states=4, sensors=3)
    states = np.random.default_rng(0).normal(5, 3, (20, 6)).astype(np.float32)
    scaling = Scaling(np.full(6, 4, "f4"), np.arange(20, 26, dtype="f4"))
    exported = agent.for_export(scaling)(scaling.apply(states))
    assert np.diff(exported) == pytest.approx(np.diff(agent.scores(states)), abs=1e-4)


def test_the_memory_keeps_the_latest_transitions():
    memory = Memory(3, inputs=1, sensors=1)
    for step in range(5):
        memory.add([step], 0, 0, [step + 1], [True])
    states, _, _, following, _ = memory.sample(np.random.default_rng(0), (1, 50))
    assert set(states.ravel()) == {2, 3, 4}
    assert np.array_equal(following, states + 1)


def test_the_temperature_falls_geometrically():
    settings = PaperSettings(transitions=100, first_temperature=4, last_temperature=1)
    assert [settings.temperature(done) for done in (0, 50, 100)] == pytest.approx([4, 2, 1])


def test_a_model_too_large_for_the_raw_input_is_refused(tmp_path):
    model = Model(transition=0.9 * np.eye(170), process_noise=np.eye(170), sensor_noise=1)
    with pytest.raises(InputError, match=r"170 states.*default recipe"):
        train(small_scenario(model=model, costs=1), tmp_path / "policy.tflite")
