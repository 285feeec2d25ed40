"""Observations, sensor noises and losses that change by slot."""

import numpy as np
import pytest

from edgecore import Deployment, Engine, FactorModel, InputError, Model, Scenario
from edgecore.evaluation.rollout import rollout
from edgecore.model.membership import Member, with_members
from edgecore.model.rescale import rescale
from edgecore.scenarios.world import sample_episode

from support.oracles import independent_model, random_model

NAMES = ["observation", "sensor_noise", "loss"]


def stacked_model(names=NAMES):
    """Each stack has a length of its own."""
    rng = np.random.default_rng(0)
    stacks = {
        "observation": rng.normal(size=(2, 4, 3)),
        "sensor_noise": rng.uniform(0.05, 3, (3, 4)),
        "loss": rng.uniform(0, 0.9, (5, 4)),
    }
    return random_model(rng, 3, 4, **{name: stacks[name] for name in names})


def in_slot(model, slot):
    stacks = {name: getattr(model, name) for name in model.stacked}
    return model.replace(**{name: each[slot % len(each)] for name, each in stacks.items()})


@pytest.mark.parametrize("names", [*([name] for name in NAMES), NAMES], ids="+".join)
def test_the_filter_and_the_values_of_polls_use_the_slots_own_entry(names):
    model = stacked_model(names)
    assert model.stacked == tuple(names)
    engine, mean, covariance = Engine(model), model.mean, model.covariance
    for slot, reading in enumerate(np.random.default_rng(1).normal(size=40)):
        now, sensor = in_slot(model, slot), slot % 4
        engine.advance()
        mean = now.transition @ mean
        covariance = now.transition @ covariance @ now.transition.T + now.process_noise
        gains = now.observation @ covariance
        variances = (gains * now.observation).sum(axis=1) + now.sensor_noise
        values = (1 - now.loss) * (gains**2).mean(axis=1) / variances
        np.testing.assert_allclose(engine.voi("state"), values, rtol=1e-3)
        engine.observe(sensor, reading)
        mean = mean + gains[sensor] * (reading - now.observation[sensor] @ mean) / variances[sensor]
        covariance = covariance - np.outer(gains[sensor], gains[sensor]) / variances[sensor]
        np.testing.assert_allclose(engine.mean, mean, atol=1e-9)
        np.testing.assert_allclose(engine.covariance, covariance, atol=1e-9)


def test_a_late_reading_is_taken_as_of_its_own_slot():
    prompt, late = Engine(stacked_model()), Engine(stacked_model())
    for slot in range(6):
        prompt.advance()
        late.advance()
        if slot == 4:
            prompt.receive(2, [1.5])
    late.receive(2, [1.5], slot=4)
    np.testing.assert_allclose(late.mean, prompt.mean)


def test_a_simulation_reads_and_loses_by_slot():
    model = Model(
        [[1]], 0, [[[1]], [[-2]]], sensor_noise=[[0], [0], [9]], loss=[[0]] * 4 + [[1]], mean=[5]
    )
    episode = sample_episode(Scenario("one", model, ["mean every 1"]), 3000)
    slots = np.arange(3000)
    noise = episode.readings[:, 0] - np.where(slots % 2, -10, 5)
    assert not noise[slots % 3 < 2].any()
    assert noise[2::3].std() == pytest.approx(3, rel=0.1)
    assert np.array_equal(episode.lost[:, 0], slots % 5 == 4)


def test_the_stated_error_is_the_true_one():
    scenario = Scenario("stacked", stacked_model(), ["mean every 1"])
    trace = rollout(scenario, "lookahead", episodes=200, threads=1)
    assert trace.squared_error.mean() == pytest.approx(trace.mse.mean(), rel=0.07)


@pytest.mark.parametrize("deployment", [None, Deployment()], ids=["plain", "deployed"])
@pytest.mark.parametrize(
    "stack",
    [
        {"loss": [[1, 0], [1, 0], [0, 1]]},
        {"sensor_noise": [[1e4, 0.1], [1e4, 0.1], [0.1, 1e4]]},
        {"observation": [np.diag([0, 1]), np.diag([0, 1]), np.diag([1, 0])]},
    ],
    ids=lambda stack: next(iter(stack)),
)
def test_the_planner_polls_the_sensor_that_works_in_this_slot(stack, deployment):
    model = independent_model(2, **stack)
    scenario = Scenario("turns", model, ["state every 1"], slots=30, deployment=deployment)
    assert rollout(scenario, "lookahead").polls.ravel().tolist() == [1, 1, 0] * 10


def test_a_learning_engine_follows_a_stack_of_losses():
    engine = Engine(independent_model(2, loss=[[0.5, 0], [0, 0], [0.2, 0]]), learn=True)
    for slot in range(60):
        engine.advance()
        assert engine.sensor_record(0).loss == [0.5, 0, 0.2][slot % 3]
        assert engine.observe(slot % 2, np.sin(slot))


def test_the_stack_keeps_its_place_through_a_skip_and_a_restore():
    first, second = Engine(stacked_model()), Engine(stacked_model())
    for _ in range(1004):
        first.advance()
    second.skip(1004)
    np.testing.assert_allclose(second.voi("mean"), first.voi("mean"), rtol=1e-4)
    restored = Engine(stacked_model())
    restored.restore(first.state())
    assert np.array_equal(restored.voi("mean"), first.voi("mean"))


def test_set_loss_replaces_a_devices_stack_for_good():
    engine = Engine(stacked_model())
    engine.set_loss(1, 1.0)
    engine.advance()
    engine.restore(engine.state())
    engine.advance()
    assert (engine.voi("state") > 0).tolist() == [True, False, True, True]


def test_stacks_survive_a_file_and_a_change_of_sensors(tmp_path):
    model = stacked_model()
    model.save(tmp_path / "model.json")
    loaded = Model.load(tmp_path / "model.json")
    assert all(np.array_equal(getattr(loaded, name), getattr(model, name)) for name in NAMES)
    changed = with_members(model, [Member(name, name) for name in ("s3", "new")])
    assert np.array_equal(changed.loss, np.column_stack([model.loss[:, 3], np.zeros(5)]))
    assert np.array_equal(changed.observation[:, 0, :3], model.observation[:, 3])
    engine = Engine(changed)
    engine.advance()
    assert engine.observe(1, 7.0)
    assert engine.estimate("mean of new").value == pytest.approx(7)


def test_a_sensor_is_behind_all_that_it_reads_in_any_slot():
    model = Model(np.eye(3), 1, [[[1, 0, 0], [0, 0, 1]], [[0, 1, 0], [0, 0, 1]]])
    behind = [model.sensors_behind([quantity]).tolist() for quantity in range(3)]
    assert behind == [[True, False], [True, False], [False, True]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"loss": [[0, 0], [0, 1.5]]}, r"loss\[1\]\[1\] is 1.5; expected a number from 0 to 1"),
        ({"loss": np.zeros((4, 3))}, "a row per slot, a column per sensor"),
        ({"loss": np.zeros((0, 2))}, "a row per slot, a column per sensor"),
        ({"sensor_noise": [[1, -1]]}, "expected a number of at least 0"),
        ({"sensor_noise": np.ones((2, 2, 2))}, "a row per slot, a column per sensor"),
        ({"sensor_noise": 0.1 * np.eye(2)}, "looks like a covariance matrix"),
        ({"observation": np.ones((2, 2, 3))}, "slots × sensors × states"),
    ],
)
def test_a_bad_stack_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        independent_model(2, **change)


def test_a_factor_model_takes_no_stack():
    with pytest.raises(InputError, match="one number per sensor"):
        FactorModel(0.9, 1, np.ones((2, 1)), 0.9, 1, loss=np.zeros((3, 2)))


@pytest.mark.parametrize("stack", [{"loss": [[0, 0]] * 3}, {"transition": [np.eye(2)] * 3}])
def test_a_stack_is_not_rescaled_to_another_slot(stack):
    with pytest.raises(InputError, match=f"its {next(iter(stack))} is a stack"):
        rescale(independent_model(2, step=60).replace(**stack), 120)
