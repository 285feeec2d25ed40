"""Readings as a sum of components, each with one shape in time and one covariance over sensors.

    Cov(y[t + h], y[t]) = Σₖ ρₖ(h) Bₖ

A component is a stationary process of one or two states a sensor, scaled so that the states have
the covariance I ⊗ Bₖ. Its first state is the one that sensors see.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from edgecore.common.checks import Floats
from edgecore.fitting.dynamics import Dynamics


@dataclass(frozen=True)
class Component:
    shape: Literal["rough", "smooth", "wave"]
    memory: float  # slots
    period: float = 0.0  # slots, for a wave

    @property
    def size(self) -> int:
        return 1 if self.shape == "rough" else 2

    def transition(self, lags: ArrayLike) -> Floats:
        """The map of the states over each of `lags`: lags.shape × size × size."""
        lags = np.asarray(lags, dtype=float)
        u = lags / self.memory
        if self.shape == "rough":
            rows = [[np.ones_like(u)]]
        elif self.shape == "smooth":  # Matérn 3/2: a value and its damped trend
            rows = [[1 + u, u], [-u, 1 - u]]
        else:
            angle = 2 * np.pi * lags / self.period
            rows = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
        return np.asarray(np.moveaxis(np.array(rows) * np.exp(-u), (0, 1), (-2, -1)))

    def noise(self) -> Floats:
        step = self.transition(1.0)
        values, vectors = np.linalg.eigh(np.eye(self.size) - step @ step.T)
        return np.asarray(vectors * values.clip(0) @ vectors.T)

    def change_spectrum(self, frequencies: Floats) -> Floats:
        """The spectral density of the change from slot to slot, at radians a slot."""
        delay = np.exp(-1j * frequencies)[:, None, None]
        response = np.linalg.inv(np.eye(self.size) - delay * self.transition(1.0))[:, 0]
        density = np.einsum("fi,ij,fj->f", response, self.noise(), response.conj()).real
        return np.asarray(density * 4 * np.sin(frequencies / 2) ** 2)


def as_dynamics(components: Sequence[Component], covariances: Floats) -> Dynamics:
    """The state-space form of a sum of components. Its transition is sparse."""
    identity = np.eye(covariances.shape[1])
    pairs = list(zip(components, covariances, strict=True))
    return Dynamics(
        transition=block_diag(*(np.kron(part.transition(1.0), identity) for part in components)),
        noise=block_diag(*(np.kron(part.noise(), spread) for part, spread in pairs)),
        readout=np.hstack([np.kron(np.eye(1, part.size), identity) for part in components]),
        covariance=block_diag(*(np.kron(np.eye(part.size), spread) for part, spread in pairs)),
    )


def matrix_power(matrices: Floats, power: float) -> Floats:
    """Symmetric matrices to a power, with eigenvalues kept clear of zero."""
    values, vectors = np.linalg.eigh(matrices)
    values = np.maximum(values, 1e-14 * values[..., -1:] + 1e-100)
    return np.asarray(vectors * values[..., None, :] ** power @ vectors.swapaxes(-1, -2))


def improve(covariances: Floats, observed: Floats, expected: Floats) -> Floats:
    """One minorise-maximise step on the Bₖ, which never lowers a Gaussian likelihood.

    The likelihood's gradient in Bₖ is (observed − expected) / 2. The step solves
    B' expected B' = B observed B. It has EM's fixed points, and needs far fewer rounds.
    """
    root, inverse_root = matrix_power(expected, 0.5), matrix_power(expected, -0.5)
    middle = matrix_power(root @ covariances @ observed @ covariances @ root, 0.5)
    return np.asarray(inverse_root @ middle @ inverse_root)


def common_factor(covariance: Floats) -> Floats:
    """The weights on the sensors that make up what they most have in common."""
    scale = np.sqrt(covariance.diagonal())
    return np.asarray(np.linalg.eigh(covariance / np.outer(scale, scale))[1][:, -1] / scale)


def shrink(covariances: Floats, share: Floats | float, factor: Floats | None = None) -> Floats:
    """Weakens by `share` the correlations that the common factor leaves, and keeps the variances.

    Weakening the factor too would let sensors that move as one drift apart in the model, and
    their expected maximum would run high.
    """
    if factor is None:
        factor = np.array(
            [common_factor(one) for one in covariances.reshape(-1, *covariances.shape[-2:])]
        )
        factor = factor.reshape(covariances.shape[:-1])
    loadings = covariances @ factor[..., None]
    common = loadings @ loadings.swapaxes(-1, -2) / (factor[..., None, :] @ loadings + 1e-300)
    between = 1 - np.eye(covariances.shape[-1])
    return np.asarray(covariances - share * between * (covariances - common))
