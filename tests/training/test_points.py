"""The trainer of the network that corrects the filter."""

import numpy as np
import pytest

from edgecore import _core
from edgecore.policies.corrector import set_corrector
from edgecore.policies.policy_file import read_policy
from edgecore.training.points import examples, plants, trainer
from edgecore.training.points.knots import SCORES, correlation_targets
from edgecore.training.points.settings import PointSettings

from support.sites import START, as_log, rooms

pytest.importorskip("tensorflow")


@pytest.mark.parametrize("seed", range(3))
def test_made_up_plants_have_readings_of_every_column(seed):
    random = np.random.default_rng(seed)
    for _ in range(15):
        values = plants.made_up_plant(random, 1000, 7).values
        assert values.shape == (1000, 7)
        assert not np.isinf(values).any()
        assert np.isfinite(values).mean(axis=0).min() > 0.5


@pytest.mark.parametrize("correlation", [0.0, 0.8])
def test_the_targets_show_the_scores_correlation(correlation):
    random = np.random.default_rng(0)
    common, own = random.normal(size=(4000, 1)), random.normal(size=(4000, 5))
    truth = (np.sqrt(correlation) * common + np.sqrt(1 - correlation) * own).ravel()
    knots = np.tile(SCORES, (len(truth), 1))
    apart, together, *_ = correlation_targets(knots, truth, np.arange(len(truth)) // 5).mean(axis=0)
    assert apart == pytest.approx(1 - correlation, rel=0.07)
    assert together == pytest.approx(1 + 4 * correlation, rel=0.07)


def test_a_short_training_gives_a_network_that_the_core_reads_as_it_was_taught(
    tmp_path, monkeypatch
):
    from edgecore.evaluation.rollout import rollout
    from edgecore.fitting.site import unfitted_site
    from edgecore.scenarios.world import Recording

    def draw_rooms(random, logs):
        log = as_log(rooms(rows=600, seed=int(random.integers(1000))))
        return unfitted_site(log, ["each every 1"]), log

    monkeypatch.setattr(examples, "draw_site", draw_rooms)
    settings = PointSettings(transitions=15_000, batch_size=128, passes=6)
    assert trainer.train(tmp_path / "points.tflite", settings, workers=1) < 0.5

    values = rooms(rows=900, seed=1000)
    site = unfitted_site(as_log(values), ["each every 1"])
    engine = site.engine()
    set_corrector(engine._core, 6, file := read_policy(tmp_path / "points.tflite"))
    assert file.feature_version == _core.POINT_FEATURE_VERSION
    trace = rollout(site, engine, recording=Recording(values, START), estimates=True)
    value, low, high = np.moveaxis(trace.estimates[0, 300:], -1, 0)
    unread = low < high
    assert ((low <= values[300:]) & (values[300:] <= high))[unread].mean() > 0.85
    assert (high - low)[unread].mean() < 8 * np.abs(value - values[300:])[unread].mean()
    assert np.abs(value - values[300:]).mean() < 0.5 * np.abs(values[300:] - values[297:-3]).mean()
