"""A model's step from one slot to the next, taken many times at once."""

from collections.abc import Sequence

import numpy as np

from edgecore.common.checks import Floats

_LARGEST_GROWTH = 1e30

Step = tuple[Floats, Floats]  # a transition and its noise


def _then(first: Step, second: Step) -> Step:
    transition, noise = second[0] @ first[0], second[0] @ first[1] @ second[0].T + second[1]
    # An unstable state is held far past the filter's cap, but short of overflow.
    held = 1 / np.maximum(np.abs(transition).max(axis=1, keepdims=True) / _LARGEST_GROWTH, 1)
    return held * transition, held * noise * held.T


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
        power = _then(power, power)
    return total
