"""Fits the Q-network to the futures' true errors in TensorFlow, and converts it to int8."""

import keras
import numpy as np
import tensorflow as tf

from edgecore.training.any_site.futures import Futures
from edgecore.training.any_site.network import PLANNER_SHARE, FloatNetwork, Weights, advantages
from edgecore.training.any_site.settings import AnySiteSettings
from edgecore.training.experience import Singles
from edgecore.training.export import to_int8
from edgecore.training.network import Tensor

_WEIGHT_DECAY = 0.05
_ANCHORS = (0.0, 0.01, 0.02, 0.04, 0.08, 0.16, 0.32)


class _TensorLayers:
    relu = staticmethod(tf.nn.relu)

    @staticmethod
    def dense(inputs: Tensor, kernel: Tensor) -> Tensor:
        # As a plain matrix product, whose gradient is much faster than a batched one's.
        flat = tf.reshape(inputs, (-1, kernel.shape[0])) @ kernel
        return tf.reshape(flat, (-1, inputs.shape[1], kernel.shape[1]))

    @staticmethod
    def mean(values: Tensor) -> Tensor:
        return tf.reduce_mean(values, axis=1, keepdims=True)


class _ExportLayers:
    """1×1 convolutions get a scale per channel on every runtime; dense layers only on new ones."""

    relu = staticmethod(tf.nn.relu)

    @staticmethod
    def dense(inputs: Tensor, kernel: Singles) -> Tensor:
        return tf.nn.conv2d(inputs, kernel[np.newaxis, np.newaxis], 1, "VALID")

    @staticmethod
    def mean(values: Tensor) -> Tensor:
        return tf.reduce_mean(values, axis=(1, 2), keepdims=True)


def targets(futures: Futures, settings: AnySiteSettings) -> Singles:
    return -(futures.costs + np.float32(settings.state_weight) * futures.state_errors)


def fit(start: Weights, futures: Futures, settings: AnySiteSettings) -> Weights:
    """What all choices at a decision have in common is taken out, as a dueling network's value."""
    variables = {name: keras.Variable(each) for name, each in start.items()}
    trained = list(variables.values())
    wanted, size = targets(futures, settings), settings.batch_size
    steps = settings.passes * -(-len(wanted) // size)
    rate = keras.optimizers.schedules.PolynomialDecay(settings.learning_rate, steps, 0.0)
    optimizer = keras.optimizers.AdamW(rate, weight_decay=_WEIGHT_DECAY)
    optimizer.build(trained)

    def step(features: Tensor, listed: Tensor, wanted: Tensor) -> None:
        listed = tf.cast(listed, tf.float32)
        with tf.GradientTape() as tape:
            errors = advantages(variables, tf.cast(features, tf.float32), _TensorLayers)[..., 0]
            errors = listed * (errors - wanted)
            value = tf.reduce_sum(errors, 1, keepdims=True) / tf.reduce_sum(
                listed, 1, keepdims=True
            )
            loss = tf.reduce_mean(
                keras.losses.huber(listed * value, errors, delta=settings.huber_delta)
            )
        optimizer.apply(tape.gradient(loss, trained), trained)

    compiled, random = tf.function(step, jit_compile=True), np.random.default_rng(settings.seed)
    for _ in range(settings.passes):
        order = random.permutation(len(wanted))
        for first in range(0, len(order), size):
            # Wrapping round keeps one shape, so that the step is compiled once.
            rows = order.take(range(first, first + size), mode="wrap")
            compiled(futures.features[rows], futures.listed[rows], wanted[rows])
    return {name: np.array(variable) for name, variable in variables.items()}


def gain(weights: Weights, futures: Futures, settings: AnySiteSettings) -> float:
    """How much less a future costs after the network's choice than after the planner's."""
    scores = np.where(futures.listed, FloatNetwork(weights).scores(futures.features), -np.inf)
    wanted = targets(futures, settings)
    return float(np.mean(wanted[np.arange(len(wanted)), scores.argmax(axis=1)] - wanted[:, 0]))


def anchored(weights: Weights, held_out: Futures, settings: AnySiteSettings) -> Weights:
    """The best of many noisy advantages looks better than it is. So the planner's score is added,
    as strongly as does best on other futures."""
    towards = np.eye(len(weights["direct"]), 1, -PLANNER_SHARE, dtype=np.float32)
    rivals = [weights | {"direct": weights["direct"] + size * towards} for size in _ANCHORS]
    return max(rivals, key=lambda rival: gain(rival, held_out, settings))


def flatbuffer(weights: Weights, futures: Futures) -> bytes:
    calibration = futures.features[:: max(len(futures.features) // 5000, 1), :, np.newaxis]
    return to_int8(
        lambda inputs: advantages(weights, inputs, _ExportLayers), calibration.astype(np.float32)
    )
