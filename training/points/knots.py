"""A point's distribution as csrc/points/distribution.hpp has it, and the scores of true values."""

import numpy as np
from scipy.stats import norm

from edgecore import _core
from edgecore.training.experience import Singles

KNOTS = _core.POINT_KNOTS
SCORES = (np.arange(KNOTS, dtype=np.float32) - KNOTS // 2) / 2
LEVELS = norm.cdf(SCORES).astype(np.float32)
MASSES = (norm.pdf(SCORES) / norm.pdf(SCORES).sum()).astype(np.float32)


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
        masses = (knots == end) * MASSES
        mass = masses.sum(axis=1)
        mean = masses @ SCORES / mass
        scores = np.where(truth[:, 0] == end[:, 0], mean, scores)
        shown -= masses @ SCORES**2 - mass * mean**2
    return scores, shown.clip(0, 1)


def correlation_targets(knots: Singles, truth: Singles, moments: Singles) -> Singles:
    """For each row, and the others of its moment: the square of its score's distance from theirs,
    that of their sum, the share of the variance that they show, and their number."""
    scores, shown = _scores(knots, truth)
    groups = moments.astype(int)
    counts, sums, shown = (np.bincount(groups, each)[groups] for each in (None, scores, shown))
    apart = (scores - sums / counts) ** 2 * counts / np.maximum(counts - 1, 1)
    return np.column_stack([apart, sums**2 / counts, shown / counts, counts]).astype(np.float32)
