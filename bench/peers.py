"""The same work as other libraries do it, each in the fastest fair form that we found."""

from collections.abc import Callable
from typing import Any

import cv2
import numpy as np
from filterpy.kalman import KalmanFilter

from edgecore import Model
from edgecore.common.checks import Floats

Step = Callable[[], object]
Belief = Callable[[], tuple[Floats, Floats]]


def opencv_filter(model: Model, sensor: int, reading: float) -> tuple[Step, Belief]:
    """Always reading one sensor spares it the change of measurement matrix."""
    kalman = cv2.KalmanFilter(len(model.mean), 1, 0, cv2.CV_64F)
    kalman.transitionMatrix = model.transition.copy()
    kalman.processNoiseCov = model.process_noise.copy()
    kalman.measurementMatrix = model.observation[[sensor]]
    kalman.measurementNoiseCov = model.sensor_noise[[[sensor]]]
    kalman.statePost = model.mean[:, np.newaxis].copy()
    kalman.errorCovPost = model.covariance.copy()
    measurement = np.array([[reading]])

    def step() -> None:
        kalman.predict()
        kalman.correct(measurement)

    return step, lambda: (kalman.statePost.ravel(), kalman.errorCovPost)


def filterpy_filter(model: Model, sensor: int, reading: float) -> tuple[Step, Belief]:
    kalman = KalmanFilter(len(model.mean), 1)
    kalman.F, kalman.Q = model.transition.copy(), model.process_noise.copy()
    kalman.H, kalman.R = model.observation[[sensor]], model.sensor_noise[[[sensor]]]
    kalman.x, kalman.P = model.mean[:, np.newaxis].copy(), model.covariance.copy()
    kalman.inv = np.reciprocal  # right for one reading, and far quicker than a matrix inverse
    measurement = np.array([[reading]])

    def step() -> None:
        kalman.predict()
        kalman.update(measurement)

    return step, lambda: (kalman.x.ravel(), kalman.P)


def numpy_predict(model: Model) -> tuple[Step, Belief]:
    """Two BLAS products, into memory that is allocated beforehand."""
    transition, noise = model.transition, model.process_noise
    transposed = transition.T.copy()
    mean, covariance, product = model.mean.copy(), model.covariance.copy(), np.empty_like(noise)

    def step() -> None:
        mean[:] = transition.dot(mean)
        transition.dot(covariance, product)
        product.dot(transposed, covariance)
        np.add(covariance, noise, covariance)

    return step, lambda: (mean, covariance)


def numpy_maximum(size: int, samples: int) -> Callable[[Floats, Floats], tuple[float, float]]:
    """The maximum's mean and variance, in float32, from samples that are drawn beforehand."""
    noise = np.ones((size + 1, samples), np.float32)  # the last row brings the mean in for free
    noise[:size] = np.random.default_rng(0).standard_normal((size, samples))
    affine, drawn = np.empty((size, size + 1), np.float32), np.empty((size, samples), np.float32)
    shares = np.full(samples, 1 / samples, np.float32)

    def answer(mean: Floats, covariance: Floats) -> tuple[float, float]:
        affine[:, :size] = np.linalg.cholesky(covariance)
        affine[:, size] = mean
        maxima = np.maximum.reduce(affine.dot(noise, drawn))
        value = maxima.dot(shares)
        maxima -= value
        return float(value), float(maxima.dot(maxima)) / samples

    return answer


def nested_monte_carlo(model: Model, outer: int, inner: int) -> Callable[[Floats, Floats], Any]:
    """Each sensor's value for the maximum: sample its reading, then the state given that.

    All sensors share one set of antithetic float32 draws, made beforehand. H must be the identity.
    """
    random = np.random.default_rng(0)
    readings = random.standard_normal(outer // 2, np.float32)
    readings = np.concatenate([readings, -readings]) / np.sqrt(np.mean(readings**2))
    noise = random.standard_normal((len(model.mean), inner // 2), np.float32)
    noise = np.hstack([noise, -noise])

    def values(mean: Floats, covariance: Floats) -> Any:
        moves = covariance / np.sqrt(np.diag(covariance) + model.sensor_noise)[:, np.newaxis]
        posteriors = covariance - moves[:, :, np.newaxis] * moves[:, np.newaxis]
        residuals = np.linalg.cholesky(posteriors).astype(np.float32) @ noise
        centres = (mean[:, np.newaxis] + moves[:, :, np.newaxis] * readings).astype(np.float32)
        answers = [
            (centre[:, :, np.newaxis] + residual[:, np.newaxis]).max(axis=0).mean(axis=1)
            for centre, residual in zip(centres, residuals, strict=True)
        ]
        return (1 - model.loss) * np.var(answers, axis=1)

    return values
