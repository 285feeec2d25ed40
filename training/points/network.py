"""The network and its loss. csrc/points/corrector.hpp says what its outputs mean."""

from collections.abc import Callable

import keras
import numpy as np
import tensorflow as tf
from scipy.stats import norm

from edgecore import _core
from edgecore.policies.corrector import LARGEST_OUTPUT, RELU_TOP
from edgecore.training.network import Tensor
from edgecore.training.points.knots import KNOTS, LEVELS, MASSES, SCORES

_FEATURES, _OUTPUTS = _core.POINT_SHAPE
_SHIFTS = _core.POINT_SHIFTS
_FIRST_EDGE = _SHIFTS + KNOTS
_CORRELATION = _FIRST_EDGE + 4
_WORTH = _CORRELATION + 2
_BENDS = 3  # of the wait's cost over the price
_UNISONS = norm.ppf((np.arange(8) + 0.5) / 8).astype(np.float32)
_LEAST_VARIANCE = 0.05  # of a point in a sum, in its weighted scale
_LARGEST_SUM_SCORE = 4.0
_LEAK = 0.05  # of the gradient through a bound, so that nothing is stuck beyond one
# The outer knots are seldom passed, so their losses are small and need more weight.
_KNOT_WEIGHTS = ((norm.pdf(0) / norm.pdf(SCORES)) ** 0.3).astype(np.float32)
# Row k adds the rise between knots k and k + 1 to the knots beyond it, seen from the middle.
_RISES = (
    np.triu(np.ones((KNOTS - 1, KNOTS)), 1) - (np.arange(KNOTS - 1) < KNOTS // 2)[:, None]
).astype(np.float32)


def _leaky_clip(values: Tensor, low: Tensor, high: Tensor) -> Tensor:
    return (1 - _LEAK) * tf.minimum(tf.maximum(values, low), high) + _LEAK * values


class PointNetwork:
    def __init__(self, widths: tuple[int, ...], seed: int) -> None:
        keras.utils.set_random_seed(seed)
        small = keras.initializers.RandomNormal(stddev=0.01)
        self._layers = keras.Sequential(
            [
                keras.Input((_FEATURES,)),
                *(keras.layers.Dense(width, "relu6") for width in widths),
                keras.layers.Dense(
                    _OUTPUTS + _BENDS,
                    kernel_initializer=small,
                    bias_initializer=keras.initializers.Constant(0.1),
                ),
            ]
        )
        self.variables = self._layers.trainable_variables

    def outputs(self, features: Tensor) -> Tensor:
        return _leaky_clip(self._layers(features), -LARGEST_OUTPUT, LARGEST_OUTPUT)

    def action_outputs(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """The poll's worth, and what only training needs: the bends of the wait's cost."""
        outputs = self.outputs(features)
        return outputs[:, _WORTH:_OUTPUTS], outputs[:, _OUTPUTS:]

    def for_export(self) -> Callable[[Tensor], Tensor]:
        layers = [layer.get_weights() for layer in self._layers.layers]
        gain, (kernel, bias) = RELU_TOP / 2 / LARGEST_OUTPUT, layers.pop()
        layers.append((gain * kernel[:, :_OUTPUTS], gain * bias[:_OUTPUTS] + RELU_TOP / 2))

        def run(values: Tensor) -> Tensor:
            for kernel, bias in layers:
                values = tf.nn.relu6(values @ kernel + bias)
            return values

        return run


def _weights(outputs: Tensor) -> Tensor:
    """Exactly 0 from 0 down, since int8's rounding would count for much on a long shift."""
    return tf.nn.relu(outputs) + _LEAK * (outputs - tf.stop_gradient(outputs))


def knots_of(outputs: Tensor, shifts: Tensor) -> Tensor:
    median = (
        tf.reduce_sum(_weights(outputs[:, :_SHIFTS]) * shifts, axis=1) / 3 + outputs[:, _SHIFTS] / 2
    )
    rises = tf.exp(np.log(2) * (3 * outputs[:, _SHIFTS + 1 : _FIRST_EDGE] - 2))
    return median[:, tf.newaxis] + rises @ _RISES


def pinball_losses(knots: Tensor, bounds: Tensor, truth: Tensor) -> Tensor:
    low, high = bounds[:, :1], bounds[:, 1:]
    misses = tf.clip_by_value(truth[:, tf.newaxis], low, high) - _leaky_clip(knots, low, high)
    return tf.linalg.matvec(tf.maximum(LEVELS * misses, (LEVELS - 1) * misses), _KNOT_WEIGHTS)


def sum_losses(
    outputs: Tensor, knots: Tensor, bounds: Tensor, truth: Tensor, weights: Tensor, moments: Tensor
) -> Tensor:
    """For each row, Huber's loss of the error in its moment's sum, in that sum's deviations.

    A bias that all of a site's points share hardly shows in each, but a sum gathers it.
    """
    low, high = bounds[:, :1], bounds[:, 1:]
    knots = _leaky_clip(knots, low, high)
    means = tf.linalg.matvec(knots, MASSES)
    variances = weights**2 * tf.linalg.matvec((knots - means[:, tf.newaxis]) ** 2, MASSES)
    shared = variances * tf.sigmoid(1.5 * outputs[:, _CORRELATION])
    groups = tf.cumsum(tf.cast(moments != tf.roll(moments, 1, 0), tf.int32))

    def total(values: Tensor) -> Tensor:
        return tf.gather(tf.math.unsorted_segment_sum(values, groups, tf.size(groups) + 1), groups)

    variance = total(tf.sqrt(shared)) ** 2 + total(variances - shared + _LEAST_VARIANCE)
    errors = total(weights * (means - tf.clip_by_value(truth, low[:, 0], high[:, 0])))
    scores = errors * tf.stop_gradient(tf.math.rsqrt(variance))
    return keras.losses.huber(0.0, scores[:, tf.newaxis], delta=_LARGEST_SUM_SCORE)


def edge_losses(outputs: Tensor, bounds: Tensor, truth: Tensor) -> Tensor:
    """The log loss of the chances to be on a bound, and on either side of the last reading."""
    is_below = tf.stack(
        [truth <= bounds[:, 0], truth < 0, truth <= 0, truth < bounds[:, 1]], axis=1
    )
    scores = outputs[:, _FIRST_EDGE:_CORRELATION]
    logits = scores * (1.5976 + 0.070566 * scores**2)  # of the normal distribution, very nearly
    return tf.reduce_sum(tf.math.softplus(tf.where(is_below, -logits, logits)), axis=1)


def correlation_losses(outputs: Tensor, targets: Tensor) -> Tensor:
    """Minus the log-likelihood of scores that all have one correlation, in its two parts: how far
    they are apart, which decides a maximum, and their sum. Each moment draws its correlation."""
    apart, together, shown, counts = tf.split(targets, 4, axis=1)
    middle, deviation = tf.split(outputs[:, _CORRELATION:_WORTH], 2, axis=1)
    correlations = shown * tf.sigmoid(1.5 * middle + _UNISONS * tf.exp(np.log(2) / 2 * deviation))

    def loss(squares: Tensor, share: Tensor) -> Tensor:
        variance = shown * share + 1e-3
        return squares / variance + tf.math.log(variance)

    both = loss(apart, 1 - correlations) + loss(together, 1 + (counts - 1) * correlations)
    losses = -tf.reduce_logsumexp(-both / 2, axis=1, keepdims=True)
    return (losses * tf.cast(counts > 2, tf.float32) * shown)[:, 0]
