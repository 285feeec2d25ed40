"""A made-up building of any size, for demos and benchmarks that have no model to simulate."""

from collections.abc import Sequence

import numpy as np

from edgecore.model.factors import FactorModel


def building(sensors: Sequence[str], factors: int = 6, seed: int = 0) -> FactorModel:
    """Temperatures near 21, with weather that all rooms feel and a slow wander in each."""
    random = np.random.default_rng(seed)
    count, decays, own_decay = len(sensors), np.linspace(0.99, 0.95, factors), 0.995
    loadings = random.normal(0, 0.4, (count, factors)) / np.sqrt(np.arange(1, factors + 1))
    loadings[:, 0] += 1.5
    own_spread = random.uniform(0.3, 1, count) ** 2
    return FactorModel(
        shared_transition=decays,
        shared_noise=1 - decays**2,
        shared_spread=1,
        loadings=loadings,
        own_transition=own_decay,
        own_noise=(1 - own_decay**2) * own_spread,
        own_spread=own_spread,
        sensor_noise=1e-4,
        level=random.normal(21, 1, count),
        sensors=sensors,
    )
