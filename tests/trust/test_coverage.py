"""On a Gaussian site, each interval holds the truth as often as it says: no less, and no more."""

from functools import cache

import numpy as np
import pytest

from support.sites import late, replay_cold, wander

SETTLED = 600
QUERIES = ("state", "each", "mean", "sum", "median", "quantile 0.8", "variance")
# A count's ends are whole numbers, and one end of an extreme is often the reading just made.
WITH_LIKELY_ENDS = ("count 20..", "max", "min")
# Three standard errors of one site, whose 1,200 answers tell about as much as 600.
SLACK = {0.5: 0.06, 0.9: 0.04}


@cache
def answers_at(confidence, seed=0):
    random, rows = np.random.default_rng(seed), 3000
    values = 20 + wander(random, (rows, 1), 10) + wander(random, (rows, 10), 25)
    clients = [f"{query} every 2" for query in (*QUERIES, *WITH_LIKELY_ENDS)]
    result = replay_cold(values, clients, confidence=confidence, samples=512)
    return dict(zip((*QUERIES, *WITH_LIKELY_ENDS), result.clients.values(), strict=True))


@pytest.mark.parametrize("confidence", SLACK)
@pytest.mark.parametrize("query", QUERIES)
def test_an_interval_covers_as_often_as_its_confidence(query, confidence):
    coverage = np.mean([late(answers_at(confidence, seed)[query], SETTLED)[1] for seed in range(3)])
    assert coverage == pytest.approx(confidence, abs=SLACK[confidence])


@pytest.mark.parametrize("confidence", SLACK)
@pytest.mark.parametrize("query", WITH_LIKELY_ENDS)
def test_an_interval_covers_often_enough_with_its_ends_and_too_seldom_without(query, confidence):
    """No interval can cover exactly as often as it says if an end has a chance of its own."""
    with_ends, without = [], []
    for answers in (answers_at(confidence, seed)[query] for seed in range(3)):
        low, truth, high = (
            each[answers.rows >= SETTLED] for each in (answers.low, answers.truth, answers.high)
        )
        rounding = 1e-3 * (high - low)
        with_ends.append(np.mean((low <= truth) & (truth <= high)))
        without.append(np.mean((low + rounding < truth) & (truth < high - rounding)))
    assert np.mean(with_ends) > confidence - SLACK[confidence]
    assert np.mean(without) < confidence
