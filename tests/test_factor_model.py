"""The factor engine, held to a dense filter on the same model."""

import numpy as np
import pytest

from edgecore import Engine, FactorModel, InputError, Model, Scenario
from edgecore.engine.memory import recall, remember
from edgecore.evaluation.rollout import rollout
from edgecore.model.made_up_site import building
from edgecore.model.membership import Member, with_members
from edgecore.model.rescale import rescale
from edgecore.scenarios.world import sample_episode


def names(count):
    return [f"s{number}" for number in range(count)]


def random_model(seed, own_decay, sensors=60):
    random = np.random.default_rng(seed)
    factors = int(random.integers(2, 7))
    decays = random.uniform(0.8, 0.99, factors)
    unit = 10.0 ** random.integers(-4, 5)
    spread = unit**2 * random.uniform(0.3, 2, sensors)
    return FactorModel(
        shared_transition=decays,
        shared_noise=1 - decays**2,
        shared_spread=1,
        loadings=unit * random.normal(0, 1, (sensors, factors)),
        own_transition=own_decay,
        own_noise=(1 - own_decay**2) * spread,
        own_spread=spread,
        sensor_noise=unit**2 * 10.0 ** random.uniform(-3, -1),
    )


class DenseFilter:
    """The textbook's, for a diagonal transition."""

    def __init__(self, model):
        self.model, self.mean, self.covariance = model, model.mean.copy(), model.covariance.copy()

    def step(self, sensor, reading):
        model, row = self.model, self.model.observation[sensor]
        decays = model.transition.diagonal()
        mean = decays * self.mean
        covariance = np.outer(decays, decays) * self.covariance + model.process_noise
        gain = covariance @ row / (row @ covariance @ row + model.sensor_noise[sensor])
        self.mean = mean + gain * (reading - row @ mean)
        self.covariance = covariance - np.outer(gain, row @ covariance)
        return model.readout @ self.mean


def dense(model):
    matrices = ("transition", "process_noise", "observation", "covariance", "readout")
    return Model(
        **{name: getattr(model, name) for name in matrices}, sensor_noise=model.sensor_noise
    )


@pytest.mark.parametrize("own_decay", [0.9, 0.999, 0.9999, 0.999999])
@pytest.mark.parametrize("seed", range(3))
def test_its_error_is_a_dense_filters_and_is_the_one_that_it_claims(seed, own_decay):
    model = random_model(seed, own_decay)
    ours = exact = claimed = 0
    for episode in range(6):
        world = sample_episode(Scenario("site", model, []), 900, seed, episode)
        engine, plain = Engine(model), DenseFilter(model)
        polls = np.random.default_rng(episode).integers(len(model.sensors), size=900)
        for slot, sensor in enumerate(polls.tolist()):
            engine.advance()
            engine.observe(sensor, world.readings[slot, sensor])
            best = plain.step(sensor, world.readings[slot, sensor])
            if slot >= 300 and slot % 3 == 0:
                answer = engine.estimate("state")
                ours += np.mean((answer.value - world.quantities[slot]) ** 2)
                exact += np.mean((best - world.quantities[slot]) ** 2)
                claimed += answer.mse
    assert ours == pytest.approx(exact, rel=0.05)
    assert claimed == pytest.approx(ours, rel=0.2)


@pytest.fixture(scope="module")
def twins():
    """A factor engine and a dense one, after the same readings."""
    model = building(names(90), factors=3).replace(level=0)
    engines = [Engine(each, samples=16384) for each in (model, dense(model))]
    readings = sample_episode(Scenario("site", model, []), 200).readings
    for slot, row in enumerate(readings):
        for engine in engines:
            engine.advance()
            engine.observe(7 * slot % 90, row[7 * slot % 90])
    return engines


QUERIES = ["max", "min", "mean", "variance", "median", "count 0.5..", "max of s1, s2, s30"]


@pytest.mark.parametrize("query", QUERIES)
def test_its_answers_are_a_dense_engines(twins, query):
    ours, exact = (engine.estimate(query) for engine in twins)
    assert ours.mse == pytest.approx(exact.mse, rel=0.15)
    slack = 0.25 * np.sqrt(exact.mse)
    assert ours.value == pytest.approx(exact.value, abs=slack)
    assert ours[2:] == pytest.approx(exact[2:], abs=1 if "count" in query else slack)


@pytest.mark.parametrize("query", [*QUERIES, "state"])
def test_its_best_poll_is_worth_nearly_the_most(twins, query):
    ours, exact = (engine.voi(query, accurate=query != "median") for engine in twins)
    assert exact[ours.argmax()] > 0.75 * exact.max()


def test_its_belief_can_be_had_as_a_dense_one(twins):
    ours, exact = twins
    np.testing.assert_allclose(ours.mean, exact.mean, atol=0.1)
    # What it drops is how the own states go together.
    np.testing.assert_allclose(ours.covariance[:3], exact.covariance[:3], atol=0.02)
    np.testing.assert_allclose(ours.covariance.diagonal(), exact.covariance.diagonal(), rtol=0.1)


def test_a_slots_polls_do_not_all_go_to_sensors_that_say_the_same():
    groups = np.repeat(np.eye(5), 40, axis=0) * np.repeat([1.3, 1.2, 1.1, 1, 0.9], 40)[:, None]
    model = FactorModel(np.full(5, 0.5), 1, groups, 0.9, 1e-4, sensor_noise=1e-3)
    engine = Engine(model, ["mean every 1"], polls_per_slot=8)
    engine.advance()
    assert {sensor // 40 for sensor in engine.plan()} == set(range(5))


def test_the_planner_beats_round_robin_on_a_large_site():
    site = Scenario("site", building(names(400)), ["max every 6", "count 22.. every 6 from 3"])
    site = site.replace(polls_per_slot=10, slots=400)
    ours, plain = (
        np.nanmean(rollout(site, policy, episodes=2).squared_error[:, 100:], axis=(0, 1))
        for policy in ("lookahead", "round-robin")
    )
    assert (ours < [0.3, 0.9] * plain).all()


def test_a_long_skip_is_that_many_slots():
    model = building(names(30)).replace(own_transition=0.9999)
    engines = Engine(model), Engine(model)
    for engine in engines:
        engine.advance()
        engine.observe(3, 30.0)
    engines[0].skip(3000)
    for _ in range(3000):
        engines[1].advance()
    skipped, stepped = (engine.estimate("state") for engine in engines)
    np.testing.assert_allclose([skipped.value, skipped.high], [stepped.value, stepped.high], 1e-3)


def test_it_is_saved_and_loaded_whole(tmp_path):
    model = building(names(2500)).replace(step=60, cycle=np.ones((2, 2500)), limits=(0, 50))
    model.save(tmp_path / "model.json")
    loaded = Model.load(tmp_path / "model.json")
    assert isinstance(loaded, FactorModel)
    for name, value in model._arguments().items():
        np.testing.assert_array_equal(getattr(loaded, name), value, name)


def test_sensors_come_and_go_and_the_others_keep_what_is_known():
    model = building(names(6)).replace(step=1)
    engine = Engine(model)
    for slot in range(20):
        engine.advance()
        engine.observe(slot % 6, 20.0 + slot % 6)
    members = [Member(name, name) for name in ("s0", "s2", "s3", "s4", "new")]
    changed = Engine(with_members(model, [*members, Member("attic", "attic", ["s5"])]))
    recall(changed, remember(engine), {"attic": ["s5"]})
    before, after = engine.estimate("state"), changed.estimate("state")
    assert changed.model.sensors == ("s0", "s2", "s3", "s4", "attic", "new")
    np.testing.assert_allclose(after.high[:5], before.high[[0, 2, 3, 4, 5]], rtol=1e-6)
    changed.advance()
    assert changed.plan() == [5]


@pytest.mark.parametrize("step", [10, 600])
def test_rescaling_keeps_how_far_the_sensors_move_in_ten_minutes(step):
    def spread_after_ten_minutes(model):
        engine = Engine(model)
        engine.skip(round(600 / model.step))
        return engine.estimate("state").high

    model = building(names(5)).replace(step=60, shared_spread=0, own_spread=0, level=0)
    rescaled = spread_after_ten_minutes(rescale(model, step))
    np.testing.assert_allclose(rescaled, spread_after_ten_minutes(model), rtol=1e-3)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"own_transition": 1.01}, "grows by 1.01"),
        ({"loadings": np.ones((4, 2))}, "sensors × shared states"),
        ({"own_noise": [1, 2, 3]}, "a row per sensor"),
        ({"own_readout": 1e39}, "own_readout is 1e"),
        ({"own_noise": -1}, "at least 0"),
        ({"shared_transition": np.zeros(100)}, "at most 40"),
        ({"loadings": np.ones((20_001, 6))}, "at most 20,000"),
        ({"unknown": ["attic"]}, "must be a sensor"),
    ],
)
def test_a_bad_argument_is_named(change, complaint):
    with pytest.raises(InputError, match=complaint):
        building(names(4)).replace(**change)


def test_nothing_of_the_size_of_sensors_squared_is_made_unasked():
    model = building(names(5000)).replace(step=1)
    engine = Engine(model, ["max every 2", "state every 2"], polls_per_slot=20)
    engine.advance()
    assert len(set(engine.plan())) == 20
    assert sum(map(len, remember(engine).fields.values())) < 150 * 5000
    with pytest.raises(InputError, match="dense matrices"):
        model.transition  # noqa: B018
