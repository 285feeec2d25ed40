"""A point's distribution as csrc/points/distribution.hpp has it, and the scores of true values."""

import numpy as np
from scipy.stats import norm

from edgecore import _core
from edgecore.training.experience import Singles

KNOTS = _core.POINT_KNOTS
SCORES = (np.arange(KNOTS, dtype=np.float32) - KNOTS // 2) / 2
LEVELS = norm.cdf(SCORES).astype(np.float32)
_MASSES = (norm.pdf(SCORES) / norm.pdf(SCORES).sum()).astype(np.float32)


def _scores(knots: Singles, truth: Singles) -> tuple[Singles, Singles]:
    """Each true value's score, and the share of the score's variance that a value can show.

    A value that several knots share has their mean score.
    """
    truth = np.clip(truth, knots[:, 0], knots[:, -1])[:, np.newaxis]
    rises = np.diff(knots, axis=1)
    passed = np.clip((truth - knots[:, :-1]) / np.maximum(rises, 1e-20), 0, 1)
    scores = SCORES[0] + np.where(rises > 0, passed, truth > knots[:, 1:]).sum(axis=1) / 2
    shown = np.ones(len(knots), np.float32)
    for end in (knots[:, :1], knots[:, -1:]):
        masses = (knots == end) * _MASSES
        mass = masses.sum(axis=1)
        mean = masses @ SCORES / mass
        scores = np.where(truth[:, 0] == end[:, 0], mean, scores)
        shown -= masses @ SCORES**2 - mass * mean**2
    return scores, shown.clip(0, 1)


def correlation_targets(knots: Singles, truth: Singles, moments: Singles) -> Singles:
    """For each row, its score times the mean of the others' at that moment, and what that product
    would be on average if all had a correlation of 1."""
    groups = moments.astype(int)
    others = np.maximum(np.bincount(groups)[groups] - 1, 1)

    def times_others(values: Singles) -> Singles:
        return np.asarray(values * (np.bincount(groups, values)[groups] - values) / others)

    return np.column_stack(list(map(times_others, _scores(knots, truth)))).astype(np.float32)
