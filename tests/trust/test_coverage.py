"""On a Gaussian site, each interval holds the truth as often as it says: no less, and no more."""

from functools import cache

import numpy as np
import pytest

from support.misses import known_miss
from support.sites import late, replay_cold, wander

SETTLED = 600
QUERIES = ("state", "each", "mean", "sum", "max", "min", "median", "quantile 0.8", "variance")
COUNT = "count 20.."
# Three standard errors of one site, whose 1,200 answers tell about as much as 600.
SLACK = {0.5: 0.06, 0.9: 0.04}
MISSED = pytest.param("min", marks=known_miss("it covers 56% and 94%"))


@cache
def answers_at(confidence, seed=0):
    random, rows = np.random.default_rng(seed), 3000
    values = 20 + wander(random, (rows, 1), 10) + wander(random, (rows, 10), 25)
    clients = [f"{query} every 2" for query in (*QUERIES, COUNT)]
    result = replay_cold(values, clients, confidence=confidence, samples=512)
    return dict(zip((*QUERIES, COUNT), result.clients.values(), strict=True))


@pytest.mark.parametrize("confidence", SLACK)
@pytest.mark.parametrize("query", [MISSED if each == "min" else each for each in QUERIES])
def test_an_interval_covers_as_often_as_its_confidence(query, confidence):
    coverage = np.mean([late(answers_at(confidence, seed)[query], SETTLED)[1] for seed in range(3)])
    assert coverage == pytest.approx(confidence, abs=SLACK[confidence])


@pytest.mark.parametrize("confidence", SLACK)
def test_a_count_covers_often_enough_with_its_ends_and_too_seldom_without(confidence):
    """Its ends are whole numbers, and each has a chance of its own."""
    count = answers_at(confidence)[COUNT]
    low, truth, high = (
        each[count.rows >= SETTLED] for each in (count.low, count.truth, count.high)
    )
    assert np.mean((low <= truth) & (truth <= high)) > confidence - SLACK[confidence]
    assert np.mean((low < truth) & (truth < high)) < confidence
