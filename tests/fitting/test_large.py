import numpy as np
import pytest

from edgecore import FactorModel, Model
from edgecore.evaluation.replay import replay
from edgecore.fitting import fit_site
from edgecore.model.rescale import rescale
from edgecore.site import load_site, write_site

from support.sites import CLIENTS, START, as_log, one_a_row, rooms

pytestmark = pytest.mark.usefixtures("short_trials")


@pytest.fixture(scope="module")
def values():
    return rooms(rows=1300, sensors=100)


@pytest.fixture(scope="module")
def fit(values):
    return fit_site(as_log(values[:900]), CLIENTS, polls_per_slot=5)


@pytest.mark.parametrize("learn", [True, False])
def test_a_large_site_gets_a_factor_model_that_beats_round_robin(values, fit, learn):
    assert isinstance(fit.scenario.model, FactorModel)
    assert max(fit.chosen.ratios()) < 0.3
    result = replay(fit.scenario.replace(learn=learn), as_log(values), first=900)
    for answers in result.clients.values():
        assert answers.ratio < 0.3
        assert answers.coverage > 0.83


def test_a_small_site_gets_a_dense_model_with_a_head_start_for_the_learner(tmp_path):
    fit_site(as_log(rooms()), CLIENTS).scenario.model.save(tmp_path / "model.json")
    model = Model.load(tmp_path / "model.json")
    assert (type(model), type(model.head_start)) == (Model, FactorModel)
    assert rescale(model, 1200).head_start is None  # its time scales count slots


def test_the_written_site_runs_as_it_is_and_at_another_slot(values, fit, tmp_path):
    path, _ = write_site(tmp_path, fit.scenario, fit.policy)
    assert load_site(path).scenario().engine().learning.known_sensors == 100
    path.write_text(path.read_text().replace('slot = "10min"', 'slot = "20min"'))
    slower = load_site(path).scenario()
    assert slower.model.step == 1200
    assert replay(slower, as_log(values[::2], step=1200)).ratio < 0.3


def test_a_gateways_own_sparse_recording_is_enough():
    values = rooms(rows=4000, sensors=70)
    site = fit_site(as_log(one_a_row(values[:3000])), ["mean every 3"]).scenario
    assert replay(site.replace(learn=False), as_log(values), first=3000).ratio < 0.2


def test_a_stuck_stretch_does_not_reach_the_model():
    clean = rooms(rows=600, sensors=70)
    stuck = clean.copy()
    stuck[150:550, 3] = stuck[150, 3]
    loadings = [fit_site(as_log(each), CLIENTS).scenario.model.loadings for each in (clean, stuck)]
    sizes = [np.linalg.norm(each[3]) / np.linalg.norm(each, axis=1).mean() for each in loadings]
    assert sizes[1] == pytest.approx(sizes[0], rel=0.15)


def test_after_a_change_of_season_a_few_readings_show_where_the_others_are(values, fit):
    engine = fit.scenario.engine()
    engine.advance()
    engine.set_time(START + 900 * 600)
    later = values[900] + 3 * values.mean(axis=1).std()
    unaware = np.mean((engine.estimate("state").value - later)[8:] ** 2)
    for sensor in range(8):
        engine.observe(sensor, later[sensor])
    assert np.mean((engine.estimate("state").value - later)[8:] ** 2) < 0.3 * unaware


def test_a_trial_that_scored_no_query_has_no_score(values):
    assert np.isnan(fit_site(as_log(values[:90]), CLIENTS).chosen.score)
