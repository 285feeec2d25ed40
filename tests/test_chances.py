"""Sums and chances: their answers, and the polls that they draw."""

import numpy as np
import pytest
from scipy.stats import norm

from edgecore import Client, Engine, InputError, Model, Query

from support.misses import known_miss
from support.sites import replay_cold, rooms

MEANS = np.array([20.0, 22.0, 23.5, 18.0, 21.0])
EVENTS = {
    "chance max above 24": lambda x: x.max(axis=1) > 24,
    "chance min below 17.5": lambda x: x.min(axis=1) < 17.5,
    "chance mean above 21.3": lambda x: x.mean(axis=1) > 21.3,
    "chance mean below 20": lambda x: x.mean(axis=1) < 20,
    "chance sum above 106": lambda x: x.sum(axis=1) > 106,
    "chance sum below 103": lambda x: x.sum(axis=1) < 103,
    "chance max above 22.5 of a, b": lambda x: x[:, :2].max(axis=1) > 22.5,
}


def still(means=MEANS, correlation=0.0):
    covariance = correlation + (1 - correlation) * np.eye(len(means))
    names = list("abcdefgh"[: len(means)])
    return Model(
        np.eye(len(means)), 0, mean=means, covariance=covariance, sensor_noise=1e-4, sensors=names
    )


@pytest.mark.parametrize("correlation", [0.0, 0.5, 0.95])
def test_sums_and_chances_match_a_large_sample(correlation):
    engine = Engine(still(correlation=correlation))
    draws = np.random.default_rng(0).multivariate_normal(MEANS, engine.model.covariance, 200_000)
    total = engine.estimate("sum")
    assert total.value == pytest.approx(MEANS.sum())
    assert total.mse == pytest.approx(draws.sum(axis=1).var(), rel=0.02)
    assert total.high == pytest.approx(np.quantile(draws.sum(axis=1), 0.95), abs=0.1)
    for query, happens in EVENTS.items():
        answer = engine.estimate(query)
        assert answer.value == pytest.approx(happens(draws).mean(), abs=0.03), query
        assert answer.mse == pytest.approx(answer.value * (1 - answer.value))
        assert 0 <= answer.low <= answer.value <= answer.high <= 1


def test_a_remote_chance_is_small_but_not_nil():
    chance = Engine(still()).estimate("chance max above 28").value
    assert chance == pytest.approx(norm.sf(28 - MEANS).sum(), rel=0.01)


@pytest.mark.parametrize("query", ["chance max above 24", "chance sum above 106"])
@pytest.mark.parametrize(("accurate", "bound"), [(False, 0.25), (True, 0.1)])
def test_a_polls_value_is_the_fall_in_the_brier_score(query, accurate, bound):
    engine = Engine(still())
    engine.advance()
    state, before, falls = engine.state(), engine.estimate(query).mse, []
    for sensor, mean in enumerate(MEANS):
        after = []
        for reading in norm.ppf((np.arange(200) + 0.5) / 200, mean):
            engine.restore(state)
            engine.observe(sensor, reading, gate=False)
            after.append(engine.estimate(query).mse)
        falls.append(before - np.mean(after))
    engine.restore(state)
    assert engine.voi(query, accurate=accurate) == pytest.approx(falls, abs=bound * max(falls))


def test_a_chance_draws_polls_only_while_it_is_in_doubt():
    def share_of_polls(bar):
        eye, names = np.eye(4), list("abcd")
        model = Model(0.9 * eye, 0.19 * eye, covariance=eye, sensor_noise=0.01, sensors=names)
        clients = [
            Client(f"chance max above {bar} of a, b every 1", weight=20),
            Client("mean of c, d every 1"),
        ]
        engine, polls = Engine(model, clients=clients), []
        for _ in range(100):
            engine.advance()
            polls.append(engine.choose())
            engine.observe(polls[-1], 0.0)
        return np.mean(np.array(polls) < 2)

    assert share_of_polls(0.3) > 0.6
    assert share_of_polls(6) < 0.25


@pytest.mark.parametrize(
    "sensors",
    [
        6,
        pytest.param(
            80, marks=known_miss("the chance is too high among many points that move together")
        ),
    ],
    ids=["dense", "factors"],
)
def test_on_a_learned_site_a_chance_is_calibrated_and_a_sum_is_covered(sensors):
    values = rooms(rows=2400, sensors=sensors)
    bar = np.median(values.max(axis=1))
    clients = [f"chance max above {bar:.2f} every 2", "sum every 2 from 1"]
    chance, total = replay_cold(
        values, clients, polls_per_slot=max(sensors // 20, 1)
    ).clients.values()
    assert chance.ratio < 0.5
    assert set(chance.truth[chance.scored]) == {0, 1}
    for low, high in [(0, 0.2), (0.2, 0.8), (0.8, 1.01)]:
        said = chance.scored & (low <= chance.value) & (chance.value < high)
        assert chance.truth[said].mean() == pytest.approx(chance.value[said].mean(), abs=0.12)
    np.testing.assert_allclose(total.truth[total.scored], values[total.rows[total.scored]].sum(1))
    assert total.ratio < 0.5
    assert 0.85 <= total.coverage < 0.95


@pytest.mark.parametrize("text", [*EVENTS, "sum of a, b"])
def test_the_text_of_a_query_reads_back(text):
    assert str(Query.parse(text)) == text


@pytest.mark.parametrize(
    ("text", "nearest"),
    [
        ("maximum", "max"),
        ("average of *.humidity", "mean of *.humidity"),
        ("total", "sum"),
        ("how many above 24", "count 24.."),
        ("count between 3 and 5", "count 3..5"),
        ("probability max > 30", "chance max above 30"),
        ("chance below 2", "chance min below 2"),
        ("90 percentile", "quantile 0.9"),
    ],
)
def test_a_query_that_is_not_understood_gets_the_nearest_that_is(text, nearest):
    with pytest.raises(InputError) as raised:
        Query.parse(text)
    assert str(raised.value).endswith(f"The nearest query is {nearest!r}")


@pytest.mark.parametrize("text", ["chance", "chance max below 3", "chance max above 1e999"])
def test_a_chance_that_cannot_be_is_refused(text):
    with pytest.raises(InputError, match="chance max above X"):
        Query.parse(text)
