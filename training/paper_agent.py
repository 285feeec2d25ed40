"""The published DQN: M² + M + C raw inputs → 2.5 M → M → N, with a replay memory.

The paper's table puts a ReLU on the output too. Every return is negative, so here it is linear.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from edgecore._core import Rule
from edgecore.policies import Network, Policy
from edgecore.training.experience import Flags, Singles
from edgecore.training.network import Tensor
from edgecore.training.paper_settings import PaperSettings
from edgecore.training.scaling import Scaling

_ADAM_DECAYS = (0.9, 0.999)


class Memory:
    """The latest transitions, in a ring. A checkpoint reads and assigns it like a variable."""

    def __init__(self, capacity: int, inputs: int, sensors: int) -> None:
        self._fields: dict[str, Any] = {
            "state": np.zeros((capacity, inputs), np.float32),
            "action": np.zeros(capacity, np.int32),
            "reward": np.zeros(capacity, np.float32),
            "following": np.zeros((capacity, inputs), np.float32),
            "allowed": np.zeros((capacity, sensors), np.bool_),
        }
        self._capacity = capacity
        self.added = 0

    def __len__(self) -> int:
        return min(self.added, self._capacity)

    def add(
        self, state: Singles, action: int, reward: float, following: Singles, allowed: Flags
    ) -> None:
        transition: tuple[Any, ...] = (state, action, reward, following, allowed)
        for field, value in zip(self._fields.values(), transition, strict=True):
            field[self.added % self._capacity] = value
        self.added += 1

    def sample(self, random: np.random.Generator, shape: tuple[int, int]) -> list[Any]:
        rows = random.integers(len(self), size=shape)
        return [field[rows] for field in self._fields.values()]

    @property
    def states(self) -> Singles:
        return np.asarray(self._fields["state"][: len(self)])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        layout = [(name, field.dtype, field.shape) for name, field in self._fields.items()]
        return np.array((*self._fields.values(), self.added), [*layout, ("added", np.int64)])

    def assign(self, stored: Any) -> None:
        self._fields = {name: stored[name].copy() for name in self._fields}
        self.added = int(stored["added"])


def _forward(weights: Sequence[Any], inputs: Any, activate: Callable[[Any], Any]) -> Any:
    for kernel, bias in zip(weights[:-2:2], weights[1:-2:2], strict=True):
        inputs = activate(inputs @ kernel + bias)
    return inputs @ weights[-2] + weights[-1]


class PaperAgent(Network):
    def __init__(self, settings: PaperSettings, inputs: int, states: int, sensors: int) -> None:
        self._settings = settings
        random = np.random.default_rng(settings.seed)
        self.weights: list[Any] = []
        """Each layer's kernel and bias, as NumPy arrays: TensorFlow is slow on a single state."""
        for rows, columns in itertools.pairwise((inputs, round(2.5 * states), states, sensors)):
            reach = np.sqrt(6 / (rows + columns))  # Glorot's
            kernel = random.uniform(-reach, reach, (rows, columns)).astype(np.float32)
            self.weights += [kernel, np.zeros(columns, np.float32)]
        self._trained = [tf.Variable(each) for each in self.weights]
        self._moments = [[tf.Variable(0 * each) for _ in _ADAM_DECAYS] for each in self.weights]
        self._updates_done = tf.Variable(0.0)
        self.memory = Memory(settings.memory, inputs, sensors)
        # No XLA: it makes these products several times slower on a CPU.
        self._compiled_updates = tf.function(self._updates, autograph=False)

    @property
    def variables(self) -> list[Any]:
        """All that a checkpoint must hold. After assigning them, call `read_weights`."""
        return [*self._trained, *itertools.chain(*self._moments), self._updates_done, self.memory]

    @property
    def policy(self) -> Policy:
        return Policy("float", Rule.RAW_NETWORK, network=self)

    def read_weights(self) -> None:
        self.weights = [variable.numpy() for variable in self._trained]

    def scores(self, features: Singles) -> Singles:
        return np.asarray(_forward(self.weights, features, lambda x: np.maximum(x, 0)))

    def learn(self, random: np.random.Generator) -> None:
        """One target period's updates, each on a batch of its own, in one call to TensorFlow."""
        settings = self._settings
        shape = (settings.target_period, settings.batch_size)
        states, actions, rewards, following, allowed = self.memory.sample(random, shape)
        # The target network is the weights as they stand now, so all its targets come first.
        ahead = self.scores(following.reshape(-1, following.shape[-1])).reshape(allowed.shape)
        targets = rewards + settings.discount * ahead.max(axis=2, where=allowed, initial=-np.inf)
        masks = [
            (random.random((*shape, len(bias)), np.float32) >= settings.dropout)
            / np.float32(1 - settings.dropout)
            for bias in self.weights[1:-1:2]
        ]
        chosen = np.eye(allowed.shape[2], dtype=np.float32)[actions]
        weights = self._compiled_updates(states, chosen, targets, masks)
        self.weights = [each.numpy() for each in weights]

    def _updates(
        self, states: Tensor, chosen: Tensor, targets: Tensor, masks: list[Tensor]
    ) -> list[Tensor]:
        for index in range(self._settings.target_period):
            self._update(states[index], chosen[index], targets[index], [m[index] for m in masks])
        return [tf.identity(variable) for variable in self._trained]

    def _update(self, states: Tensor, chosen: Tensor, targets: Tensor, masks: list[Tensor]) -> None:
        dropouts = iter(masks)
        with tf.GradientTape() as tape:
            values = _forward(self._trained, states, lambda x: tf.nn.relu(x) * next(dropouts))
            loss = tf.reduce_mean(tf.square(tf.reduce_sum(values * chosen, axis=1) - targets))
        gradients = tape.gradient(loss, self._trained)
        count = self._updates_done.assign_add(1)
        beta1, beta2 = _ADAM_DECAYS
        shared = {"beta1_power": beta1**count, "beta2_power": beta2**count, "epsilon": 1e-8}
        shared |= {"beta1": beta1, "beta2": beta2, "lr": self._settings.learning_rate}
        # The fused kernel: Keras' Adam is dozens of small operations, which would dominate here.
        for variable, (m, v), grad in zip(self._trained, self._moments, gradients, strict=True):
            tf.raw_ops.ResourceApplyAdam(
                var=variable.handle, m=m.handle, v=v.handle, grad=grad, **shared
            )

    def for_export(self, scaling: Scaling) -> Callable[[Tensor], Tensor]:
        """The same choices from scaled inputs, so that int8 resolves every one of them."""
        first, first_bias, *middle, last, last_bias = self.weights
        weights = [
            first * scaling.scales[:, np.newaxis],
            first_bias + scaling.centres @ first,
            *middle,
            # Without the part that all sensors share, int8's steps go to the gaps between them.
            last - last.mean(axis=1, keepdims=True),
            last_bias - last_bias.mean(),
        ]
        return lambda inputs: _forward(weights, inputs, tf.nn.relu)
