"""The Q-network: two layers that all listed devices share, with their mean fed back in.

Its output is a device's advantage: how much less error follows its poll than follows the others'.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgecore._core import LIST_SHAPE
from edgecore.policies import Network
from edgecore.training.experience import Singles

PLANNER_SHARE = 0  # the feature that is the planner's score over its best
Weights = dict[str, Singles]


def first_weights(width: int, seed: int) -> Weights:
    """Those of a network that always follows the planner."""
    random, features = np.random.default_rng(seed), LIST_SHAPE[1]
    weights = {
        "first": random.normal(0, 2 / np.sqrt(features), (features, width)),
        "first_bias": np.zeros(width),
        "second": random.normal(0, 1 / np.sqrt(width), (width, width)),
        "pooled": random.normal(0, 0.5 / np.sqrt(width), (width, width)),
        "second_bias": np.zeros(width),
        "last": np.zeros((width, 1)),
        "direct": np.eye(features, 1, -PLANNER_SHARE) * 0.05,
    }
    weights["first_bias"] = -0.4 * weights["first"].sum(axis=0)  # most features run from 0 to 1
    return {name: each.astype(np.float32) for name, each in weights.items()}


def advantages(weights: Mapping[str, Any], features: Any, layers: Any) -> Any:
    """Decisions × devices × features → decisions × devices × 1.

    `layers` has the `dense`, `relu` and `mean` of NumPy, of TensorFlow or of the export.
    """
    hidden = layers.relu(layers.dense(features, weights["first"]) + weights["first_bias"])
    context = layers.dense(layers.mean(hidden), weights["pooled"]) + weights["second_bias"]
    hidden = layers.relu(layers.dense(hidden, weights["second"]) + context)
    return layers.dense(hidden, weights["last"]) + layers.dense(features, weights["direct"])


class _NumPyLayers:
    dense = staticmethod(np.matmul)

    @staticmethod
    def relu(values: Singles) -> Singles:
        return np.maximum(values, 0)

    @staticmethod
    def mean(values: Singles) -> Singles:
        return np.asarray(values.mean(axis=1, keepdims=True))


class FloatNetwork(Network):
    """It needs no TensorFlow, so a worker that only plays trials starts at once."""

    def __init__(self, weights: Weights) -> None:
        self.weights = weights

    def scores(self, features: NDArray[np.floating[Any]]) -> Singles:
        rows = features.reshape(-1, *LIST_SHAPE).astype(np.float32)
        return np.asarray(advantages(self.weights, rows, _NumPyLayers)[..., 0])
