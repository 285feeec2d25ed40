import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from edgecore import InputError, Model, ModelWarning, Tuning
from edgecore.model.rescale import rescale


def sampled(drift, diffusion, step):
    """The exact discrete form of dx = drift x dt + noise, by Van Loan's method."""
    size = len(drift)
    whole = expm(step * np.block([[-drift, diffusion], [0 * drift, drift.T]]))
    transition = whole[size:, size:].T
    noise = transition @ whole[:size, size:]
    return Model(transition, (noise + noise.T) / 2, sensor_noise=0.1, step=step)


def assert_same(model, expected):
    np.testing.assert_allclose(model.transition, expected.transition, atol=1e-3)
    scale = np.abs(expected.process_noise).max()
    np.testing.assert_allclose(model.process_noise, expected.process_noise, atol=1e-3 * scale)
    assert model.step == expected.step


@given(st.integers(0, 10**6), st.floats(0.06, 6))
def test_it_matches_the_continuous_process(seed, step):
    drift, root = np.random.default_rng(seed).standard_normal((2, 3, 3))
    drift = 0.2 * drift - 0.4 * np.eye(3)
    assert_same(
        rescale(sampled(drift, root @ root.T, 1.0), step), sampled(drift, root @ root.T, step)
    )


def test_a_trend_is_rescaled_though_it_has_too_few_eigenvectors():
    drift, diffusion = np.array([[0.0, 1], [0, 0]]), np.diag([0.0, 1])
    assert_same(rescale(sampled(drift, diffusion, 10.0), 3.0), sampled(drift, diffusion, 3.0))


def test_the_rest_of_the_model_is_kept():
    model = Model([[1.0]], [[6.0]], sensor_noise=2, level=[5], step=60, tuning=Tuning(age_cap=9))
    finer = rescale(model, 10)
    assert finer.process_noise[0, 0] == pytest.approx(1, rel=1e-3)
    assert (finer.sensor_noise[0], finer.level[0], finer.tuning.age_cap) == (2, 5, 9)
    assert rescale(model, 60) is model


@pytest.mark.parametrize("root", [-0.5, 0.0])
def test_changes_too_fast_for_the_step_allow_only_multiples(root):
    model = Model([[root]], [[1.0]], step=60)
    assert rescale(model, 120).process_noise[0, 0] == pytest.approx(1 + root**2)
    with pytest.raises(InputError, match=r"step of 1min .* slot of 30s.*multiple of 1min"):
        rescale(model, 30)


def test_overflow_is_refused():
    with pytest.raises(InputError, match="grows without bound"):
        rescale(Model([[1.5]], [[1.0]], step=1), 86400)


def test_a_far_finer_slot_gets_a_warning():
    with pytest.warns(ModelWarning, match="fit again"):
        rescale(Model([[1.0]], [[1.0]], step=3600), 1)
