"""`Engine.cold`, what it shows of its learning, `each`, and the network behind its answers."""

from statistics import geometric_mean

import numpy as np
import pytest

from edgecore import Engine, FactorModel, InputError, Model, _core

from support import plants
from support.gateway import NAMES, NEW_YEAR, Rig, write_site
from support.sites import replay_cold, rooms

SIX = list("abcdef")


def follow(engine, values):
    """Yields each row once its polls are in."""
    for row in values:
        engine.advance()
        for sensor in engine.plan():
            engine.observe(sensor, row[sensor])
        yield row


def test_a_cold_engine_polls_and_answers_as_a_gateway_with_no_model(tmp_path):
    rig, engine = Rig(write_site(tmp_path)), Engine.cold(NAMES, ["max every 3"], step=1.0)
    for slot, row in enumerate(rooms(rows=120, sensors=3).tolist()):
        for name, value in zip(NAMES, row, strict=True):
            rig[name].value = value
        engine.open_slot(slot, NEW_YEAR + slot)
        polls = engine.plan()
        for sensor in polls:
            engine.receive(sensor, [row[sensor]])
        engine.close_slot()
        assert rig.run() == [NAMES[sensor] for sensor in polls]
        assert rig.gateway.answer("top").value == pytest.approx(engine.answer(0).value)


def test_a_cold_engine_takes_the_constructors_options():
    engine = Engine.cold(SIX, step=5, policy="max-age", polls_per_slot=2)
    engine.advance()
    assert (engine.model.step, engine.policy, len(engine.plan())) == (5, "max-age", 2)
    assert np.isnan(engine.estimate("max").value)


@pytest.mark.parametrize("sensors", [[], "abc", ["a", "a"], [1, 2]], ids=repr)
def test_a_cold_engine_needs_a_list_of_distinct_names(sensors):
    with pytest.raises(InputError, match="sensors"):
        Engine.cold(sensors)


@pytest.fixture(scope="module")
def taught():
    engine = Engine.cold(SIX, ["state every 1"])
    *_, last_row = follow(engine, rooms()[:600])
    return engine, last_row


def test_the_belief_of_a_learning_engine_is_that_of_its_learned_model(taught):
    engine, truth = taught
    model, mean, covariance = engine.learned_model(), engine.mean, engine.covariance
    assert isinstance(model, FactorModel)
    assert (mean.shape, covariance.shape) == ((model.states,), (model.states, model.states))
    assert np.linalg.eigvalsh(covariance).min() > -1e-6
    deviations = np.sqrt(np.diag(model.observation @ covariance @ model.observation.T))
    assert (deviations > 0).all()
    assert deviations.argmin() == engine.ages.argmin()
    assert model.observation @ mean + model.level == pytest.approx(truth, abs=1)


def test_the_learned_model_can_be_saved_and_gives_a_head_start(taught, tmp_path):
    taught[0].learned_model().save(tmp_path / "model.json")
    model = Model.load(tmp_path / "model.json")
    engines = Engine(model, ["state every 1"]), Engine.cold(SIX, ["state every 1"])
    assert engines[0].learns
    warm, cold = (
        np.mean(
            [(each.estimate("state").value - row) ** 2 for row in follow(each, rooms()[600:640])][
                6:
            ]
        )
        for each in engines
    )
    assert warm < 0.5 * cold


def test_an_engine_that_does_not_learn_has_no_learned_model():
    assert Engine(Model(np.eye(2), 1)).learned_model() is None
    assert Engine.cold(SIX, learn=False).learned_model() is None


def test_each_gives_medians_where_state_gives_means():
    """A pump is on or off. The mean lies between, which is best only for the squared error."""
    engine = Engine.cold(SIX, ["each every 1"])
    errors = np.array(
        [
            [engine.estimate(query).value - row for query in ("each", "state")]
            for row in follow(engine, plants.loads(np.random.default_rng(0), (800, 6)))
        ]
    )
    each, state = np.abs(errors[200:]).mean(axis=(0, 2))
    assert each < state
    some, every = engine.estimate("each of b, d"), engine.estimate("each")
    np.testing.assert_array_equal(some.value, every.value[[1, 3]])


def set_untrained_corrector(engine, _points):
    weights = np.random.default_rng(0).normal(0, 0.02, _core.POINT_SHAPE)

    def run(features):
        return (features @ weights).clip(-128, 127).astype(np.int8)

    _core.set_corrector(engine, run, (1 / 32, 0), (1 / 32, 0))


def test_the_shipped_network_beats_an_untrained_one_and_the_filter_alone(monkeypatch):
    def site_score(seed, makers):
        random = np.random.default_rng(seed)
        values = np.hstack([make(random, (800, 4)) for make in makers])
        total = replay_cold(values, ["sum every 1"], 900).clients["sum"]
        missed = np.maximum(total.low - total.truth, total.truth - total.high).clip(0)
        return np.mean((total.high - total.low + 20 * missed)[200:])

    def interval_score():
        sites = [(plants.solar, plants.solar), (plants.loads, plants.solar)]
        return geometric_mean(site_score(seed, each) for each in sites for seed in range(4))

    shipped = interval_score()
    for other in (set_untrained_corrector, lambda *_: None):
        monkeypatch.setattr("edgecore.engine.native.set_shipped_corrector", other)
        assert shipped < 0.9 * interval_score()
