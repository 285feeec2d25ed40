"""Public logs on which earlier releases gave impossible answers."""

import dataclasses

import numpy as np
import pytest

from edgecore.evaluation.replay import replay
from edgecore.fitting.learned import learn_model
from edgecore.fitting.site import unfitted_site
from edgecore.logs import read_log


@pytest.fixture
def corpus(real_data):
    def read(name, rows, sensors=None):
        log = read_log(real_data / "corpus" / f"{name}.csv.gz").rows(0, rows)
        kept = slice(sensors)
        return dataclasses.replace(log, names=log.names[kept], values=log.values[:, kept])

    return read


@pytest.mark.usefixtures("short_trials")
def test_a_fitted_maximum_of_dust_stays_near_what_was_read(corpus):
    log = corpus("germany_pm10", 3287)
    half = len(log.values) // 2
    site = unfitted_site(log, ["max every 7", "count 22.. every 7 from 3"])
    # The learner's model alone: a whole fit tries every family, and takes minutes.
    site = site.replace(model=learn_model(site, log.rows(0, half)), learn=True)
    top, count = replay(site, log, first=half).clients.values()
    assert 0 <= np.nanmin(top.low) < np.nanmax(top.high) < 1.5 * np.nanmax(log.values)
    assert 0 <= np.nanmin(count.low) < np.nanmax(count.high) <= len(log.names)


@pytest.mark.parametrize(
    ("name", "rows", "sensors", "ceiling"),
    [("la_traffic_speed", 2016, 40, 70), ("house_humidity", 3000, None, 100)],
)
def test_a_ceiling_holds(corpus, name, rows, sensors, ceiling):
    log = corpus(name, rows, sensors)
    top = replay(unfitted_site(log, ["max every 7"]), log).clients["max"]
    # Only the readings tell of the ceiling, so it takes some rounds to find.
    assert top.high[top.scored].max() <= 1.1 * ceiling
    settled = top.rows > 10 * len(log.names)
    assert top.value[settled].max() <= 1.01 * ceiling
    assert top.high[settled].max() <= 1.05 * ceiling


def test_solar_power_is_never_negative_and_is_0_at_night(corpus):
    log = corpus("solar_inverters", 1500)
    total = replay(unfitted_site(log, ["sum every 6"]), log).clients["sum"]
    assert np.nanmin(total.low) == 0
    night = total.scored & (total.truth == 0)
    # A round takes over five hours here. Until then, some inverters were last read by day.
    last_sun = np.maximum.accumulate(np.where(total.truth > 0, total.rows, 0))
    assert np.median(total.value[night & (total.rows - last_sun > len(log.names))]) == 0
    assert total.value[night].mean() < 0.01 * np.nanmax(total.truth)
