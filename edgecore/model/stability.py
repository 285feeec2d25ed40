"""Finds growth in a model that no sensor could ever correct."""

from functools import reduce

import numpy as np

from edgecore.common.checks import Floats

_MARGIN = 1e-6


def describe_unobserved_growth(transition: Floats, observation: Floats) -> str | None:
    """A warning about an unstable mode that no sensor sees, or None. This is the Hautus test."""
    if transition.ndim == 3:
        transition, observation = _over_one_round(transition, observation)
    if not np.isfinite(transition).all():
        return "transition grows past any finite number within one round of its stack"
    # Both of these bound the eigenvalues, and spare most models the decomposition.
    triangular = not np.tril(transition, -1).any() or not np.triu(transition, 1).any()
    if np.abs(transition).sum(axis=1).max() <= 1 + _MARGIN:
        return None
    rates = np.diag(transition) if triangular else np.linalg.eigvals(transition)
    lengths = np.linalg.norm(observation, axis=1, keepdims=True)
    directions = observation / np.where(lengths > 0, lengths, 1)
    unstable = rates[np.abs(rates) > 1 + _MARGIN]
    if unstable.size == 0 or np.linalg.matrix_rank(directions) == len(transition):
        return None
    for rate in np.unique(unstable):
        stacked = np.vstack([transition / rate - np.eye(len(transition)), directions])
        _, singular_values, modes = np.linalg.svd(stacked, full_matrices=False)
        if singular_values[-1] < 1e-7:
            return (
                f"transition has an unstable mode (growth {abs(rate):.6g}, mostly in state "
                f"{np.abs(modes[-1]).argmax()}) that no sensor observes. Its variance will grow "
                "to a cap, and answers that depend on it will be useless"
            )
    return None


def _over_one_round(stack: Floats, observation: Floats) -> tuple[Floats, Floats]:
    """The transition across the whole stack, and all that the sensors see on the way."""
    with np.errstate(over="ignore", invalid="ignore"):
        products = reduce(lambda done, step: [*done, step @ done[-1]], stack[1:], [stack[0]])
        return products[-1], np.vstack([observation, *(observation @ p for p in products[:-1])])
