"""An engine's state as plain data, and how it is carried over many slots at once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from edgecore.checks import Floats

_LARGEST_GROWTH = 1e30


@dataclass(frozen=True)
class ClientHistory:
    arrivals: Sequence[int] = ()
    """The slots of its latest queries, oldest first."""
    chain: Sequence[float] = ()
    """The belief over a Markov client's states."""


@dataclass(frozen=True)
class EngineState:
    """What `Engine.restore` needs to carry on from where `Engine.state` was called."""

    slot: int
    time: float
    mean: Floats
    covariance: Floats
    last_readings: Sequence[int]
    """For each sensor, the slot of its last reading that was used; -1 for none."""
    last_polls: Sequence[int]
    surprise: tuple[float, float] = (1.0, 1.0)
    """The recent and the lasting mean of the squared standardised innovations."""
    clients: Mapping[str, ClientHistory] = field(default_factory=dict)


Step = tuple[Floats, Floats]  # a transition and its noise


def _then(first: Step, second: Step) -> Step:
    return second[0] @ first[0], second[0] @ first[1] @ second[0].T + second[1]


def repeat(steps: Sequence[Step], times: int) -> Step:
    """The one step that equals `times` rounds of `steps`, by repeated squaring."""
    size = len(steps[0][0])
    total = power = (np.eye(size), np.zeros((size, size)))
    for step in steps:
        power = _then(power, step)
    while times:
        if times % 2:
            total = _then(total, power)
        times //= 2
        if np.abs(power[0]).max() > _LARGEST_GROWTH:
            break  # an unstable mode is far past the filter's cap; more rounds would overflow
        power = _then(power, power)
    return _then(total, power) if times else total
