import numpy as np
import pytest
from scipy.linalg import solve_discrete_lyapunov

from edgecore import Client, InputError, Scenario, Warp
from edgecore.evaluation.costs import cost, cost_ratio
from edgecore.evaluation.rollout import rollout
from edgecore.queries.timing import MarkovTiming
from edgecore.scenarios.world import Recording, sample_episode

from support.oracles import independent_model, random_covariance, random_model, random_transition

POLICIES = ["round-robin", "random", "max-age", "greedy:max", "lookahead"]


def busy_scenario(**changes):
    """Hidden states, changing dynamics, a warp, a cycle, subsets, costs and each kind of timing."""
    rng = np.random.default_rng(0)
    model = random_model(
        *(rng, 7, 5),
        transition=[random_transition(rng, 7, radius=0.8) for _ in range(3)],
        readout=rng.normal(size=(6, 7)),
        cycle=rng.normal(size=(2, 7)),
        step=3000,
        warp=Warp(1, 20),
    )
    clients = [
        Client("max every 3 from 1", weight=2),
        "count 0.. of x1, x2, x4 about every 4",
        Client("state of x0, x5", timing=MarkovTiming([[0.8, 0.2], [0.5, 0.5]], [1])),
        "variance",
    ]
    return Scenario("busy", model, clients, 30, 1.2, [1, 0.5, 1, 2, 1]).replace(**changes)


@pytest.mark.parametrize("policy", POLICIES)
def test_results_do_not_depend_on_the_threads(policy):
    one, *others = (rollout(busy_scenario(), policy, episodes=7, threads=n) for n in (1, 2, 5))
    for other in others:
        np.testing.assert_equal(vars(other), vars(one))


def test_an_episode_does_not_depend_on_the_others_or_on_its_length():
    scenario = busy_scenario(slots=8)
    many = rollout(scenario, "lookahead", episodes=260, threads=1)
    few = rollout(scenario, "lookahead", episodes=3, slots=5, threads=1)
    np.testing.assert_equal(few.value, many.value[:3, :5])
    last = sample_episode(scenario, 8, episode=259)
    np.testing.assert_equal(many.truth[259, 1::3, 0], last.quantities[1::3].max(axis=1))
    assert len(np.unique(many.truth[:, 1, 0])) == 260
    assert rollout(scenario, "random", seed=1).truth[0, 1, 0] not in many.truth


@pytest.mark.parametrize("policy", POLICIES)
def test_every_policy_meets_the_same_luck(policy):
    scenario = busy_scenario()
    trace = rollout(scenario, policy, episodes=2, seed=5, threads=1)
    episode = sample_episode(scenario, 30, seed=5, episode=1)
    np.testing.assert_equal(trace.asked[1], episode.asked)
    slots, places = np.nonzero(trace.polls[1] >= 0)
    offered = np.where(episode.lost, np.nan, episode.readings)[slots, trace.polls[1, slots, places]]
    np.testing.assert_equal(trace.readings[1, slots, places], offered)
    variances = episode.quantities.var(axis=1, ddof=1)[episode.asked[:, 3]]
    np.testing.assert_allclose(trace.truth[1, episode.asked[:, 3], 3], variances)


@pytest.mark.parametrize("policy", ["round-robin", "max-age", "greedy:max", "lookahead"])
def test_a_rollout_is_the_engine_driven_by_hand(policy):
    scenario = busy_scenario()
    trace, episode = rollout(scenario, policy, seed=2), sample_episode(scenario, 30, seed=2)
    engine = scenario.engine(policy, seed=2)
    for slot in range(30):
        engine.advance()
        plan = engine.plan()
        assert plan == [sensor for sensor in trace.polls[0, slot] if sensor >= 0]
        for sensor in plan:
            engine.observe(
                sensor, None if episode.lost[slot, sensor] else episode.readings[slot, sensor]
            )
        for client in np.flatnonzero(episode.asked[slot]):
            answer = [np.mean(part) for part in engine.ask(client)]
            traced = [
                each[0, slot, client] for each in (trace.value, trace.mse, trace.low, trace.high)
            ]
            assert answer == pytest.approx(traced, rel=1e-12)


def test_the_world_follows_the_model():
    rng = np.random.default_rng(1)
    noise = random_covariance(rng, 4, rank=2)
    model = random_model(
        rng, 4, 3, transition=random_transition(rng, 4, radius=0.7), process_noise=noise
    )
    episode = sample_episode(Scenario("world", model, ["max about every 4", "min"]), 60_000)
    steady = solve_discrete_lyapunov(model.transition, noise)
    np.testing.assert_allclose(np.cov(episode.quantities.T), steady, atol=0.04 * steady.max())
    errors = episode.readings - episode.quantities @ model.observation.T
    np.testing.assert_allclose(np.cov(errors.T), np.diag(model.sensor_noise), atol=0.04)
    np.testing.assert_allclose(episode.lost.mean(axis=0), model.loss, atol=0.01)
    np.testing.assert_allclose(episode.asked.mean(axis=0), [1 / 4, 1 / 6], atol=0.01)


def test_the_engine_knows_its_own_error():
    trace = rollout(busy_scenario(), "max-age", episodes=400, threads=1)
    excess = np.nansum(trace.squared_error - trace.mse, axis=1)
    # Four standard errors, since squared errors under a warp are very skewed.
    assert np.all(np.abs(excess.mean(axis=0)) < 4 * excess.std(axis=0) / 400**0.5)
    coverage = np.nanmean(trace.covered, axis=(0, 1))
    np.testing.assert_allclose(coverage[[0, 2, 3]], 0.9, atol=0.025)
    assert coverage[1] > 0.9  # a count's interval ends on whole numbers


def test_costs_are_weighted_and_paired():
    scenario = busy_scenario()
    first, second = (rollout(scenario, name, episodes=20, threads=1) for name in POLICIES[::4])
    expected = np.nanmean(first.mse * [2, 1, 1, 1])
    assert cost(scenario, first.mse).value == pytest.approx(expected)
    ratio = cost_ratio(scenario, second, first)
    assert ratio.value == pytest.approx(cost(scenario, second.mse).value / expected)
    assert cost_ratio(scenario, first, first).margin == 0


def test_progress_rises_to_one():
    shares = []
    rollout(busy_scenario(), "max-age", slots=1200, progress=shares.append)
    assert len(shares) > 1
    assert shares == sorted(shares)
    assert shares[-1] == 1


REPLAYED = Scenario("log", independent_model(5), ["max every 4 from 1", "mean of s0, s1"])


def recorded():
    rng = np.random.default_rng(2)
    readings = sample_episode(REPLAYED, 200).readings
    return np.where(rng.random(readings.shape) < 0.05, np.nan, readings)


@pytest.mark.parametrize("policy", POLICIES)
def test_replay_shows_the_engine_only_the_cells_that_it_polls(policy):
    readings = recorded()
    honest = rollout(REPLAYED, policy, recording=Recording(readings))
    polled = np.arange(200), honest.polls[0, :, 0]
    spoilt = np.full_like(readings, 1e6)
    spoilt[polled] = readings[polled]
    blind = rollout(REPLAYED, policy, recording=Recording(spoilt))
    for field in ("polls", "readings", "value", "low", "high", "mse"):
        np.testing.assert_equal(getattr(blind, field), getattr(honest, field))
    assert np.nanmin(blind.truth[..., 0]) == 1e6


def test_replay_counts_slots_by_row_and_scores_only_known_truth():
    readings = recorded()
    readings[153] = [0, 0, 0, 0, np.inf]
    trace = rollout(REPLAYED, "max-age", recording=Recording(readings, first_rows=[0, 150]))
    assert np.flatnonzero(trace.asked[1, :, 0]).tolist() == list(range(3, 50, 4))
    readings[153] = np.nan
    np.testing.assert_equal(trace.truth[1, 3::4, 0], readings[153::4].max(axis=1))
    np.testing.assert_allclose(trace.squared_error, (trace.value - trace.truth) ** 2)
    np.testing.assert_equal(np.isnan(trace.covered), np.isnan(trace.truth))


def test_replay_follows_the_recordings_clock():
    model = independent_model(1, cycle=[[5], [0]], step=21600)
    gaps = Recording(np.full((4, 1), np.nan), start_time=43200)
    trace = rollout(Scenario("day", model, ["mean every 1"]), "max-age", recording=gaps)
    np.testing.assert_allclose(trace.value.ravel(), [-5, 0, 5, 0], atol=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda: {"episodes": 0}, "episodes is 0"),
        (lambda: {"threads": 0}, "threads is 0"),
        (lambda: {"recording": Recording(np.ones((9, 4)))}, "a column of readings per sensor"),
        (lambda: {"recording": Recording(np.ones((9, 5))), "slots": 10}, "past the end"),
        (lambda: {"recording": Recording(np.ones((9, 5))), "episodes": 2}, "no first row"),
        (lambda: {"recording": Recording(np.ones((9, 5)), first_rows=[])}, "first_rows is empty"),
    ],
)
def test_mistakes_are_explained(options, message):
    with pytest.raises(InputError, match=message):
        rollout(REPLAYED, "max-age", **options())
