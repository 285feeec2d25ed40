import warnings

import numpy as np
import pytest

from edgecore import Client, Engine, InputError, ModelWarning
from edgecore.evaluation.replay import replay
from edgecore.fitting import fit_site
from edgecore.fitting.readings import cleaned, prepare
from edgecore.fitting.recipes import Recipe, make_model
from edgecore.fitting.site import unfitted_site

from support.sites import CLIENTS, as_log, one_a_row, rooms, wander

pytestmark = pytest.mark.usefixtures("short_trials")
FAMILIES = ["trends", "time scales", "autoregression", "random walk", "last values"]


def prepared(log):
    return prepare(log, unfitted_site(log, ["max"]).model, cleaned(log)[0])


def fit_and_replay(values, clients=CLIENTS, seen=lambda half: half):
    half = len(values) // 2
    fit = fit_site(as_log(seen(values[:half])), clients)
    return fit, replay(fit.scenario, as_log(values), fit.policy, first=half)


def test_shared_movement_beats_last_values_with_honest_intervals():
    fit, result = fit_and_replay(rooms(rows=3000))
    assert fit.beats_baseline
    for answers in result.clients.values():
        assert answers.ratio < 0.3
        assert answers.coverage > 0.83
    assert result.clients["max"].coverage < 0.99


def test_one_reading_a_row_is_enough_and_all_are_used():
    fit, result = fit_and_replay(rooms(rows=2400), seen=one_a_row)
    assert fit.scenario.model.notes["readings"] == 1200
    assert result.ratio < 0.3
    assert min(answers.coverage for answers in result.clients.values()) > 0.83


def test_a_change_of_season_is_followed():
    values = rooms(rows=2400)
    values[1200:, 0] += np.linspace(0, 12, 1200)  # the coldest room becomes the hottest
    _, result = fit_and_replay(values)
    assert max(answers.ratio for answers in result.clients.values()) < 1


def test_last_values_win_where_nothing_can_beat_them():
    walk = np.cumsum(np.random.default_rng(0).standard_normal((1200, 1)), axis=0)
    fit, result = fit_and_replay(walk, ["max every 7"])
    assert (fit.beats_baseline, fit.policy) == (False, "round-robin")
    assert result.clients["max"].mse < 1e-9


def test_the_last_values_candidate_is_the_baseline():
    log = as_log(rooms())
    fit = fit_site(log, CLIENTS)
    plain = next(t.candidate for t in fit.trials if t.candidate.policy == "round-robin")
    model = make_model(plain.recipe, prepared(log)).replace(tuning=plain.tuning)
    assert replay(fit.scenario.replace(model=model), log, plain.policy).ratio == pytest.approx(1)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_far_from_one_change_nothing(unit):
    values = rooms(rows=1000)
    fit, usual = fit_and_replay(values)
    clients = ["max every 7", f"count {21 * unit:g}.. every 7 from 3"]
    scaled_fit, scaled = fit_and_replay(values * unit, clients)
    # One rounding in the learner sends a fit down another path, as another seed would.
    assert scaled.ratio == pytest.approx(usual.ratio, rel=0.3)
    weights = [each.scenario.clients[0].weight for each in (fit, scaled_fit)]
    assert weights[1] * unit**2 == pytest.approx(weights[0], rel=1e-3)


def test_a_weight_multiplies_the_balanced_one():
    clients = [Client("max every 7"), Client("max every 7", "keen", weight=3)]
    plain, keen = fit_site(as_log(rooms(rows=200)), clients).scenario.clients
    assert keen.weight == pytest.approx(3 * plain.weight, rel=1e-3)


def degenerate_log():
    values = rooms(rows=400, sensors=3)
    once = np.where(np.arange(400) == 7, 20.0, np.nan)
    odd = [np.full(400, 19.0), np.full(400, np.nan), once, values[:, 0], 1e6 * values[::-1, 1]]
    names = ["a", "b", "c", "stuck", "empty", "once", "copy", "huge"]
    return as_log(np.column_stack([values, *odd]), names)


def test_degenerate_columns_are_named():
    with pytest.warns(ModelWarning) as caught:
        fit = fit_site(degenerate_log(), CLIENTS)
    text = "\n".join(str(warning.message) for warning in caught)
    for said in ("'stuck': never", "'empty': no readings", "'once': too few", "'copy': a copy"):
        assert said in text
    assert "'huge': varies on a scale" in text
    assert "'a'" not in text
    assert len(fit.scenario.model.sensors) == 8


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_stays_finite_and_follows_a_sensor_that_wakes(family):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)
        readings = prepared(degenerate_log())
    engine = Engine(make_model(Recipe(family, daily=True), readings))
    for _ in range(5):
        engine.advance()
        engine.observe(3, 25.0)
    state = engine.estimate("state")
    assert np.isfinite([state.value, state.low, state.high]).all()
    assert state.value[3] == pytest.approx(25, abs=0.01)


def test_glitches_do_not_reach_the_model():
    clean = rooms()
    dirty = clean.copy()
    dirty[50::97, 2] = -127
    noises = [
        make_model(Recipe("random walk"), prepared(as_log(values))).process_noise
        for values in (clean, dirty)
    ]
    np.testing.assert_allclose(*noises, rtol=0.05)


def test_a_log_without_dates_gets_no_cycle_that_a_gateway_could_not_place():
    values = wander(np.random.default_rng(0), (900, 4), 30)
    values += 9 * np.sin(2 * np.pi * np.arange(900)[:, None] / 24 + np.arange(4))
    assert fit_site(as_log(values, step=3600.0, start=None), CLIENTS).scenario.model.cycle is None
    dated = fit_site(as_log(values, step=3600.0), CLIENTS)
    assert any(trial.candidate.recipe.daily for trial in dated.trials)


@pytest.mark.parametrize(
    ("values", "clients", "message"),
    [
        (rooms(rows=10), CLIENTS, "10 rows to fit from"),
        (np.ones((100, 3)), CLIENTS, "no sensor's readings change"),
        (np.ones((2, 20_001)), CLIENTS, "at most 20,000"),
        (rooms(), [Client("max", weight=0)], "needs a query"),
        (rooms(), ["max of attic"], "unknown sensor 'attic'"),
    ],
)
def test_what_cannot_be_fitted_is_refused(values, clients, message):
    with pytest.raises(InputError, match=message):
        fit_site(as_log(values), clients)
