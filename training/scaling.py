"""Brings each feature into the range that int8 will cover."""

from dataclasses import dataclass

import numpy as np

from edgecore.training.experience import Singles

_TAIL = 0.0005  # of the values at each end, which saturate


@dataclass(frozen=True)
class Scaling:
    """(feature − centre) / scale runs from −1 to 1. Training saturates there just as int8 does."""

    centres: Singles
    scales: Singles

    @classmethod
    def covering(cls, features: Singles) -> "Scaling":
        low, high = np.quantile(
            features.reshape(-1, features.shape[-1]), [_TAIL, 1 - _TAIL], axis=0
        )
        constant = high - low <= 1e-6 * np.abs(high)
        scales = np.where(constant, np.where(high != 0, np.abs(high), 1), (high - low) / 2)
        return cls(((low + high) / 2).astype(np.float32), scales.astype(np.float32))

    def apply(self, features: Singles) -> Singles:
        return np.clip((features - self.centres) / self.scales, -1, 1)
