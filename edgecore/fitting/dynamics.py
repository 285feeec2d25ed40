"""What every model family returns."""

from dataclasses import dataclass

from edgecore.common.checks import Floats


@dataclass(frozen=True)
class Dynamics:
    """x' = transition x + noise, with readings `readout x` about their level."""

    transition: Floats  # M×M
    noise: Floats  # M×M
    readout: Floats  # N×M; the last N states are the slowest
    covariance: Floats  # M×M, before any reading
