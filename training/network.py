"""The dueling network. Its two halves are separate, since only the advantages are exported."""

from typing import Any

import keras
import numpy as np
import tensorflow as tf

from edgecore.training.experience import Singles

Tensor = Any

_PLANNER_SHARE = 0  # the feature that is the planner's score over its best
_VALUE_WIDTH = 64


class _Weights:
    def __init__(self, seed: int) -> None:
        self._random = np.random.default_rng(seed)
        self.variables: list[Any] = []

    def _draw(self, inputs: int, outputs: int, gain: float = 1.0) -> Singles:
        return self._random.normal(0, gain / np.sqrt(inputs), (inputs, outputs)).astype(np.float32)

    def _add(self, start: Any) -> Any:
        self.variables.append(keras.Variable(np.asarray(start, np.float32)))
        return self.variables[-1]


def _dense(inputs: Tensor, kernel: Tensor) -> Tensor:
    # As a plain matrix product, whose gradient is much faster than a batched one's.
    flat = tf.reshape(inputs, (-1, kernel.shape[0])) @ kernel
    return tf.reshape(flat, (-1, inputs.shape[1], kernel.shape[1]))


class Advantages(_Weights):
    """Two layers shared by all sensors, with a bias per sensor and their mean fed back in.

    It starts as the planner: one unit of each layer passes the planner's score straight through.
    """

    def __init__(self, sample: Singles, width: int, confidence: float, seed: int) -> None:
        super().__init__(seed)
        _, sensors, features = sample.shape
        self._mean = sample.mean(axis=(0, 1))
        self._deviation = np.maximum(sample.std(axis=(0, 1)), 0.1)
        first, biases = self._draw(features, width), np.zeros((sensors, width))
        second, pooled = self._draw(width, width), self._draw(width, width, 0.5)
        last = np.zeros((width, 1))
        first[:, 0] = second[:, 0] = pooled[:, 0] = 0
        first[_PLANNER_SHARE, 0] = self._deviation[_PLANNER_SHARE]
        biases[:, 0] = 1 + self._mean[_PLANNER_SHARE]
        second[0, 0], last[0] = 2, confidence / 4
        self.first, self.second, self.pooled, self.last = map(
            self._add, (first, second, pooled, last)
        )
        self.shared_bias, self.second_bias = self._add(biases[0]), self._add(np.zeros(width))
        self.sensor_biases = self._add(biases - biases[0])

    def standardize(self, inputs: Tensor) -> Tensor:
        return (inputs - self._mean) / self._deviation

    def __call__(self, inputs: Tensor) -> Tensor:
        """Episodes × sensors × scaled features → episodes × sensors."""
        biases = self.shared_bias + self.sensor_biases
        hidden = tf.nn.relu(_dense(self.standardize(inputs), self.first) + biases)
        context = tf.reduce_mean(hidden, axis=1) @ self.pooled + self.second_bias
        hidden = tf.nn.relu(_dense(hidden, self.second) + context[:, tf.newaxis])
        return _dense(hidden, self.last)[..., 0]

    def for_export(self, inputs: Tensor) -> Tensor:
        """The same on episodes × sensors × 1 × features, with constant weights.

        1×1 convolutions get a scale per channel on every runtime; dense layers only on new ones.
        """

        def convolve(source: Tensor, kernel: Singles) -> Tensor:
            return tf.nn.conv2d(source, kernel[np.newaxis, np.newaxis], 1, "VALID")

        with tf.init_scope():
            weights = {
                name: np.array(value)
                for name, value in vars(self).items()
                if isinstance(value, keras.Variable)
            }
        first = weights["first"] / self._deviation[:, np.newaxis]
        shared = convolve(inputs, first) + (weights["shared_bias"] - self._mean @ first)
        hidden = tf.nn.relu(shared + weights["sensor_biases"][np.newaxis, :, np.newaxis])
        mean = tf.reduce_mean(hidden, axis=(1, 2), keepdims=True)
        context = convolve(mean, weights["pooled"]) + weights["second_bias"]
        return convolve(tf.nn.relu(convolve(hidden, weights["second"]) + context), weights["last"])


class StateValue(_Weights):
    """The discounted reward to come, from the mean and the largest of a layer over sensors."""

    def __init__(self, sample: Singles, width: int, typical: float, seed: int) -> None:
        super().__init__(seed)
        _, sensors, features = sample.shape
        self._typical = typical
        self.first = self._add(self._draw(features, width))
        self.sensor_biases = self._add(np.zeros((sensors, width)))
        self.second = self._add(self._draw(2 * width, _VALUE_WIDTH, 0.7))
        self.second_bias = self._add(np.zeros(_VALUE_WIDTH))
        self.last = self._add(np.zeros((_VALUE_WIDTH, 1)))

    def __call__(self, standardized: Tensor) -> Tensor:
        hidden = tf.nn.relu(_dense(standardized, self.first) + self.sensor_biases)
        pooled = tf.concat([2 * tf.reduce_mean(hidden, axis=1), tf.reduce_max(hidden, axis=1)], 1)
        hidden = tf.nn.relu(pooled @ self.second + self.second_bias)
        return (hidden @ self.last)[:, 0] + self._typical
