"""Fits the network to examples, and exports it."""

from typing import Any

import keras
import numpy as np
import tensorflow as tf
from numpy.random import Generator
from numpy.typing import NDArray

from edgecore import _core
from edgecore.policies.policy_file import PolicyFile
from edgecore.training.experience import Singles
from edgecore.training.export import to_int8
from edgecore.training.network import Tensor
from edgecore.training.points.action_values import bellman_losses
from edgecore.training.points.examples import Examples, Trials
from edgecore.training.points.knots import correlation_targets
from edgecore.training.points.network import (
    PointNetwork,
    correlation_losses,
    edge_losses,
    knots_of,
    pinball_losses,
    sum_losses,
)
from edgecore.training.points.settings import PointSettings

_CHUNK = 100_000  # rows


def _knots(network: PointNetwork, examples: Examples) -> Singles:
    parts = []
    for first in range(0, len(examples.truth), _CHUNK):
        features, shifts, bounds = (each[first : first + _CHUNK] for each in examples[:3])
        knots = knots_of(network.outputs(features), shifts).numpy()
        parts.append(np.clip(knots, bounds[:, :1], bounds[:, 1:]))
    return np.concatenate(parts)


def relative_loss(network: PointNetwork, examples: Examples) -> float:
    """The pinball loss, over that of taking the last reading for certain."""
    knots = _knots(network, examples)
    ours, held = (
        pinball_losses(each, examples.bounds, examples.truth).numpy() @ examples.weights
        for each in (knots, 0 * knots)
    )
    return float(ours / held)


def _distribution_loss(
    network: PointNetwork, rows: list[Tensor], settings: PointSettings
) -> Tensor:
    features, shifts, bounds, truth, weights, moments, targets = rows
    outputs = network.outputs(features)
    knots = knots_of(outputs, shifts)
    losses = weights * pinball_losses(knots, bounds, truth)
    # A few leaps that nothing could foresee would otherwise decide each step.
    losses /= tf.stop_gradient(tf.maximum(losses / settings.largest_loss, 1.0))
    losses += settings.sum_weight * sum_losses(outputs, knots, bounds, truth, weights, moments)
    return tf.reduce_mean(
        losses + edge_losses(outputs, bounds, truth) / 2 + correlation_losses(outputs, targets)
    )


def _shuffled_by_moment(random: Generator, examples: Examples) -> NDArray[np.intp]:
    """The rows of one moment stay together, so that their sum can be taken."""
    moments = examples.moments.astype(int)
    return np.argsort(random.permutation(moments.max() + 1)[moments], kind="stable")


def fit(
    network: PointNetwork, examples: Examples, trials: Trials, settings: PointSettings, passes: int
) -> None:
    """The correlations are those of the scores, so each pass takes them from the one before."""
    count, size = len(examples.truth), min(settings.batch_size, len(examples.truth))
    steps, tried = count // size, len(trials.sizes)
    rates = keras.optimizers.schedules.CosineDecay(settings.learning_rate, passes * steps)
    optimizer = keras.optimizers.AdamW(rates, settings.weight_decay, global_clipnorm=1.0)
    optimizer.build(network.variables)
    target = PointNetwork(settings.widths, settings.seed)

    def follow(rate: float) -> None:
        for behind, ahead in zip(target.variables, network.variables, strict=True):
            behind.assign(behind + rate * (ahead - behind))

    def one_pass(
        tables: list[Tensor], batches: Tensor, replay: list[Tensor], picks: Tensor, draws: Tensor
    ) -> None:
        def step(index: Tensor) -> list[Tensor]:
            rows = [tf.gather(table, batches[index]) for table in tables]
            with tf.GradientTape() as tape:
                loss = _distribution_loss(network, rows, settings)
                if tried:
                    features, sizes = (tf.gather(table, picks[index]) for table in replay)
                    losses = bellman_losses(network, target, features, sizes, draws[index])
                    loss += settings.action_weight * tf.reduce_mean(losses)
            optimizer.apply(tape.gradient(loss, network.variables), network.variables)
            follow(settings.target_rate)
            return [index + 1]

        tf.while_loop(lambda index: index < steps, step, [tf.constant(0)])

    follow(1.0)
    compiled = tf.function(one_pass, jit_compile=True, autograph=False)
    tables, replay = ([tf.constant(table) for table in each] for each in (examples, trials))
    random, shape = np.random.default_rng(settings.seed), (steps, settings.trial_batch_size)
    for number in range(passes):
        if number < 2 or number % 4 == 0:
            targets = correlation_targets(
                _knots(network, examples), examples.truth, examples.moments
            )
        compiled(
            [*tables, tf.constant(targets)],
            tf.constant(
                _shuffled_by_moment(random, examples)[: steps * size].reshape(-1, size), tf.int32
            ),
            replay,
            tf.constant(random.integers(max(tried, 1), size=shape), tf.int32),
            tf.constant(random.standard_normal((*shape, 2)), tf.float32),
        )


def exported(network: PointNetwork, examples: Examples, notes: dict[str, Any]) -> PolicyFile:
    return PolicyFile(
        feature_version=_core.POINT_FEATURE_VERSION,
        inputs="points",
        centres=(),
        scales=(),
        notes=notes,
        flatbuffer=to_int8(network.for_export(), examples.features),
    )
