import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from edgecore.fitting import cleaning, cycle, gaps
from edgecore.fitting.autoregression import fit_autoregression
from edgecore.fitting.components import Component, as_dynamics, improve, shrink
from edgecore.fitting.smoother import Smoother
from edgecore.fitting.spectral import Spectrum, choose_components, fit_covariances

from support.sites import one_a_row, rooms, wander

PARTS = [Component("rough", 3), Component("smooth", 9), Component("wave", 50, 17)]


def scattered_case(seed, rows=150, sensors=3):
    rng = np.random.default_rng(seed)
    roots = rng.standard_normal((len(PARTS), sensors, sensors + 1))
    values = rng.standard_normal((rows, sensors))
    values[rng.random(values.shape) < rng.uniform(0.1, 0.7)] = np.nan
    return values, roots @ roots.swapaxes(1, 2)


def grid_covariance(rows, covariances):
    """The covariance of all cells, from the state-space form."""
    model = as_dynamics(PARTS, covariances)
    by_lag, moved = [], model.covariance
    for _ in range(rows):
        by_lag.append(model.readout @ moved @ model.readout.T)
        moved = model.transition @ moved
    return np.block([[by_lag[abs(i - j)] for j in range(rows)] for i in range(rows)])


def test_the_state_space_form_is_stationary():
    model = as_dynamics(PARTS, scattered_case(0)[1])
    after = model.transition @ model.covariance @ model.transition.T + model.noise
    np.testing.assert_allclose(after, model.covariance, atol=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_the_smoother_matches_a_dense_gaussian(seed):
    values, covariances = scattered_case(seed)
    whole, known = grid_covariance(len(values), covariances), np.isfinite(values).ravel()
    among, readings = whole[np.ix_(known, known)], values.ravel()[known]
    likelihood = Smoother(values, PARTS).log_likelihood(covariances)
    assert likelihood == pytest.approx(multivariate_normal(cov=among).logpdf(readings), rel=1e-5)
    mean = whole[:, known] @ np.linalg.solve(among, readings)
    np.testing.assert_allclose(
        gaps.posterior_mean(values, PARTS, covariances).ravel(), mean, atol=1e-4
    )


def test_the_gradient_matches_finite_differences():
    values, covariances = scattered_case(3)
    smoother, nudge = Smoother(values, PARTS), 1e-5 * scattered_case(4)[1]
    observed, expected = smoother.gradient(covariances)
    rise = smoother.log_likelihood(covariances + nudge) - smoother.log_likelihood(
        covariances - nudge
    )
    assert np.sum((observed - expected) * nudge) == pytest.approx(rise, rel=1e-4)


@given(st.integers(0, 10**6))
def test_a_step_never_lowers_the_likelihood(seed):
    values, covariances = scattered_case(seed, rows=60)
    smoother = Smoother(values, PARTS)
    better = improve(covariances, *smoother.gradient(covariances))
    assert smoother.log_likelihood(better) > smoother.log_likelihood(covariances)


def test_shrinking_keeps_variances_and_the_common_factor():
    common = np.full((4, 4), 100.0)
    pair = np.kron(np.eye(2), [[1, -0.9], [-0.9, 1]])
    shrunk = shrink(common + pair, 1.0)
    np.testing.assert_allclose(shrunk.diagonal(), 101)
    np.testing.assert_allclose(shrunk[0, 1:], 100, atol=0.1)


def test_the_spectral_fit_recovers_each_time_scale():
    rng = np.random.default_rng(0)
    quick, slow = np.array([[1, 0.9], [0.9, 1]]), np.array([[4, -2], [-2, 4]])
    values = sum(
        wander(rng, (40_000, 2), memory) @ np.linalg.cholesky(spread).T
        for memory, spread in ((2, quick), (128, slow))
    )
    parts = [Component("rough", 2), Component("rough", 128)]
    found = fit_covariances(Spectrum.of(values), parts, caution=0.5)
    np.testing.assert_allclose(found[0], quick, atol=0.06)
    np.testing.assert_allclose(found[1], slow, atol=0.6)
    chosen = choose_components(Spectrum.of(values), 3, smooth=False, day=None)
    assert chosen[:2] == parts


def test_autoregression_finds_who_leads():
    rng = np.random.default_rng(0)
    leader = wander(rng, (3000, 1), 2)
    values = np.hstack([leader, np.roll(leader, 1) + 0.1 * rng.standard_normal(leader.shape)])
    lead = fit_autoregression(values, memory=500, caution=1).transition[:2, :2]
    np.testing.assert_allclose(lead, [[np.exp(-0.5), 0], [1, 0]], atol=0.06)


def test_a_daily_cycle_is_found_under_drift_and_not_invented():
    times = 1800.0 * np.arange(48 * 30)
    values = 5 * wander(np.random.default_rng(0), (len(times), 2), 2000)
    values[:, 0] += 3 * np.sin(2 * np.pi * times / 86400)
    sizes = cycle.fit_cycle(values, cycle.daily_waves(times, 4), 1800.0)
    assert sizes[1, 0] == pytest.approx(3, abs=0.15)
    sizes[1, 0] = 0
    assert np.abs(sizes).max() < 0.15


def test_gaps_are_drawn_with_the_true_roughness_and_correlation():
    truth = rooms(rows=3000)
    seen = one_a_row(truth)
    filled = gaps.fill_gaps(seen, most_states=6)
    np.testing.assert_allclose(filled[np.isfinite(seen)], truth[np.isfinite(seen)])
    changes = np.diff(filled, axis=0)
    assert changes.var() == pytest.approx(np.diff(truth, axis=0).var(), rel=0.2)
    assert np.corrcoef(changes.T).min() > 0.85
    # A draw has twice the error of the posterior mean, and still beats straight lines.
    assert np.mean((filled - truth) ** 2) < 0.5 * np.mean((gaps.interpolate(seen) - truth) ** 2)


def test_an_outage_is_left_empty():
    values = rooms()
    values[300:500] = values[10, 2] = np.nan
    empty = np.isnan(gaps.fill_gaps(values, most_states=4))
    assert empty[300:500].all()
    assert empty.sum() == 200 * 6


def test_glitches_go_and_steps_stay():
    values = rooms(sensors=2)
    values[600:, 0] += 40
    glitches = {(100, 1): 85, (200, 1): -127, (201, 1): -127, (300, 0): 1e308, (301, 0): np.inf}
    glitches |= {(row, 1): -9999 for row in range(700, 720)}
    for cell, glitch in glitches.items():
        values[cell] = glitch
    assert set(map(tuple, np.argwhere(np.isnan(cleaning.without_glitches(values))))) == set(
        glitches
    )


def test_only_skewed_data_gets_a_warp():
    assert cleaning.choose_warp(rooms()) is None
    skewed = np.exp(rooms() / 2 - 10)
    origin, scale = cleaning.choose_warp(skewed)
    assert origin + scale < np.median(skewed)


def test_a_value_that_glitches_keep_landing_on_goes_even_where_it_lasts():
    values = 22 + np.sin(np.arange(1000) / 50)[:, None]
    rows = [100, 250, 400, *range(600, 612)]
    values[rows] = 579.27
    assert np.flatnonzero(np.isnan(cleaning.without_glitches(values))).tolist() == rows
