"""What `export` writes stays inside what the readings allow."""

import numpy as np
import pytest

from edgecore import Deployment
from edgecore.fitting.hindsight import smooth
from edgecore.fitting.site import unfitted_site

from support import plants
from support.sites import as_log, one_a_row

ROWS = 900
SOLAR, COUNTER, DAILY, CODE, ROOM, READ_ONCE, NEVER_READ = slice(3), 3, 4, 5, 6, 7, 8
DIP = 9 * 50 + COUNTER


@pytest.fixture(scope="module", params=["given", "told"])
def site(request):
    """The truth, the readings, and the estimates' value, low and high."""
    random = np.random.default_rng(0)
    truth = np.hstack(
        [
            plants.solar(random, (ROWS, 3)),
            plants.counters(random, (ROWS, 1)),
            plants.daily_counters(random, (ROWS, 1), day=300),
            plants.codes(random, (ROWS, 1)),
            plants.levels(random, (ROWS, 3)),
        ]
    )
    readings = one_a_row(truth)
    readings[9:, READ_ONCE] = readings[:, NEVER_READ] = np.nan
    readings[DIP, COUNTER] = 0
    log = as_log(readings, step=900)
    natures = {"room3": "counter", "room4": "counter", "room5": "state"}
    deployment = Deployment(natures=natures if request.param == "given" else {})
    scenario = unfitted_site(log, ["state every 1"]).replace(deployment=deployment)
    return truth, readings, np.array(smooth(scenario, log)[1:])


def test_every_point_that_was_read_has_ordered_estimates(site):
    value, low, high = site[2][..., :NEVER_READ]
    assert ((low <= value) & (value <= high)).all()
    assert np.isnan(site[2][..., NEVER_READ]).all()


def test_solar_power_is_never_negative(site):
    truth, _, estimates = site
    assert estimates[..., SOLAR].min() == 0
    assert estimates[..., SOLAR].max() <= 1.25 * truth[:, SOLAR].max()


def test_a_counter_never_runs_backwards_even_through_a_dip(site):
    truth, _, estimates = site
    value, low, high = estimates[..., COUNTER]
    assert np.diff(value).min() >= 0
    assert ((low <= truth[:, COUNTER]) & (truth[:, COUNTER] <= high)).all()
    assert (high - low).max() < 1


def test_a_counter_falls_only_where_it_is_reset(site):
    truth, _, estimates = site
    value, low, high = estimates[..., DAILY]
    assert np.flatnonzero(np.diff(value) < 0) == pytest.approx([300, 600], abs=9)
    assert low.min() == 0
    assert ((low <= truth[:, DAILY]) & (truth[:, DAILY] <= high)).all()


def test_a_state_shows_only_its_codes(site):
    truth, _, estimates = site
    assert set(estimates[..., CODE].ravel()) == {2, 512}
    assert np.mean(estimates[0, :, CODE] == truth[:, CODE]) > 0.95


def test_a_level_among_them_is_still_smoothed(site):
    truth, readings, estimates = site
    rows = np.flatnonzero(np.isfinite(readings[:, ROOM]))
    line = np.interp(np.arange(ROWS), rows, readings[rows, ROOM])
    ours, lines = (np.mean((each - truth[:, ROOM]) ** 2) for each in (estimates[0, :, ROOM], line))
    assert ours < 1.1 * lines
