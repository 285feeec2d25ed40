"""A dueling Munchausen DQN (Vieillard, Pietquin and Geist, 2020), fitted to λ-returns.

With π the softmax of the advantages, Q(s, a) = V(s) + τ ln π(a | s). Its target is

    −cost + α τ ln π_old(a | s) + γ V_old(next s).

Sensors nearly tie, so plain Q-learning's errors are as large as the gaps between them. The term
in α widens those gaps, and makes the policy an average over all past updates.
"""

from typing import Any

import keras
import numpy as np
import tensorflow as tf

from edgecore._core import Rule
from edgecore.policies import Network, Policy
from edgecore.training.experience import Experience, Singles, lambda_returns
from edgecore.training.network import Advantages, StateValue, Tensor
from edgecore.training.scaling import Scaling
from edgecore.training.settings import Settings

_LARGEST_COST = 10  # times a typical query's: one glitch in a log must not steer a whole update
_HUBER_DELTA = 5.0


class Agent(Network):
    def __init__(self, settings: Settings, first_round: Experience) -> None:
        """`first_round` was played by the planner, and fixes the scales of inputs and rewards."""
        self._settings = settings
        features = first_round.features[first_round.decided]
        self.scaling = Scaling.covering(features)
        self.calibration = self.scaling.apply(features)
        costs = first_round.costs[first_round.ends_slot]
        self._cost_unit = float(costs.mean())
        self._largest_cost = _LARGEST_COST * float((costs**2).sum() / np.abs(costs).sum())

        width, seed = settings.width, settings.seed
        self.advantages = Advantages(self.calibration, width, settings.planner_confidence, seed)
        self._value = StateValue(self.calibration, width, -1 / (1 - settings.discount), seed + 1)
        self._trained = self.advantages.variables + self._value.variables
        self._optimizer = keras.optimizers.Adam(settings.learning_rate, epsilon=1e-8)
        self._optimizer.build(self._trained)
        self._logits = tf.function(lambda x: self.advantages(self._scaled(x)), jit_compile=True)
        self._compiled_parts = tf.function(self._q_parts, jit_compile=True)
        self._compiled_step = tf.function(self._step, jit_compile=True)

    @property
    def variables(self) -> list[Any]:
        """All that a checkpoint must hold."""
        return [*self._trained, *self._optimizer.variables]

    @property
    def policy(self) -> Policy:
        return Policy("float", Rule.SENSOR_NETWORK, network=self)

    def scores(self, features: Singles) -> Singles:
        shaped = features.reshape(len(features), *self.calibration.shape[1:])
        return np.asarray(self._logits(shaped))

    def learn(self, experience: Experience, learning_rate: float, seed: int) -> None:
        """One pass over `experience`, towards targets from the network as it was before."""
        settings = self._settings
        inputs = (experience.features, experience.eligible, experience.actions)
        flat = [array.reshape(-1, *array.shape[2:]) for array in inputs]
        values, preferences = (
            np.reshape(part, experience.costs.shape) for part in self._compiled_parts(*flat)
        )
        costs = np.minimum(experience.costs, self._largest_cost) / self._cost_unit
        rewards = (settings.munchausen - 1) * preferences * experience.decided - costs
        discounts = np.where(experience.ends_slot, settings.discount, 1).astype(np.float32)
        targets = preferences + lambda_returns(
            rewards.astype(np.float32), values, experience.decided, discounts, settings.trace_decay
        )

        self._optimizer.learning_rate.assign(learning_rate)
        order = np.random.default_rng(seed).permutation(np.flatnonzero(experience.decided))
        for start in range(0, len(order), settings.batch_size):
            # Wrapping round keeps one shape, so that the step is compiled once.
            rows = order.take(range(start, start + settings.batch_size), mode="wrap")
            self._compiled_step(*(array[rows] for array in flat), targets.ravel()[rows])

    def _scaled(self, features: Tensor) -> Tensor:
        return tf.clip_by_value((features - self.scaling.centres) / self.scaling.scales, -1, 1)

    def _q_parts(
        self, features: Tensor, eligible: Tensor, actions: Tensor
    ) -> tuple[Tensor, Tensor]:
        """V(s) and τ ln π(a | s)."""
        inputs = self._scaled(features)
        log_policy = tf.nn.log_softmax(tf.where(eligible, self.advantages(inputs), -1e9))
        chosen = tf.reduce_sum(log_policy * tf.one_hot(actions, log_policy.shape[1]), axis=1)
        return self._value(self.advantages.standardize(inputs)), self._settings.temperature * chosen

    def _step(self, features: Tensor, eligible: Tensor, actions: Tensor, targets: Tensor) -> None:
        with tf.GradientTape() as tape:
            values, preferences = self._q_parts(features, eligible, actions)
            loss = keras.losses.huber(targets, values + preferences, delta=_HUBER_DELTA)
        self._optimizer.apply(tape.gradient(loss, self._trained), self._trained)
