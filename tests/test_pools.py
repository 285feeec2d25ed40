"""Links and quotas in the engine."""

import numpy as np
import pytest

from edgecore import Deployment, Engine, InputError, Model, Scenario
from edgecore.engine.pools import Pools, Quota
from edgecore.evaluation.rollout import rollout

SLOT = 0.2  # seconds


def site(costs, links=None, clients=("mean every 1",), noise=1.0, pools=None, **deployment):
    names = [f"s{n}" for n in range(len(costs))]
    model = Model(
        np.eye(len(names)),
        np.diag(np.broadcast_to(noise, len(names))),
        sensor_noise=1e-4,
        covariance=1,
        sensors=names,
        step=SLOT,
    )
    links = dict(zip(names, links, strict=True)) if links else {}
    given = Deployment(pools=Pools(links=links, **pools or {}), **deployment)
    allowance = SLOT if links else len(names)
    return Scenario("site", model, clients, 1000, allowance, costs, deployment=given, samples=64)


def polls_of(scenario, policy="lookahead", slots=1000):
    """Slots × devices."""
    polls = rollout(scenario, policy, slots=slots).polls[0]
    return (polls[:, :, None] == np.arange(len(scenario.costs))).sum(axis=1)


class Wire:
    """One link whose requests take `seconds`, and are said to take `told` times that."""

    def __init__(self, engine, seconds, told=1.0):
        self.engine, self.seconds, self.told = engine, seconds, told
        self.silent, self.out, self.free_at = set(), [], 0.0
        self.busy, self.backlogs = np.zeros(len(seconds)), []

    def run(self, slots):
        engine = self.engine
        self.busy[:], self.backlogs = 0, []
        for _ in range(slots):
            engine.advance()
            now = engine.slot * SLOT
            self.backlogs.append(max(self.free_at - now, 0))
            for device in engine.plan():
                self.free_at = max(self.free_at, now) + self.seconds[device]
                self.out.append((self.free_at, device, self.seconds[device]))
                engine.set_available(device, False)
            while self.out and self.out[0][0] <= now + SLOT:
                _, device, seconds = self.out.pop(0)
                engine.settle(device, self.told * seconds)
                engine.set_available(device, True)
                reading = [engine.slot / 1e4]  # neither stuck, nor wild for the stillest sensor
                engine.receive(device, None if device in self.silent else reading)
                self.busy[device] += seconds
        return self.busy / (slots * SLOT)


@pytest.mark.parametrize("policy", ["lookahead", "round-robin", "max-age", "random"])
def test_each_link_is_full_and_none_waits_for_another(policy):
    costs = np.array([0.05] * 12 + [0.7] * 3 + [0.01])
    polled = polls_of(site(costs, ["bus"] * 12 + ["dongle"] * 3 + ["host"]), policy)
    seconds = polled.sum(axis=0) * costs / (1000 * SLOT)
    assert seconds[:12].sum() == pytest.approx(1, abs=0.01)
    assert seconds[12:15].sum() == pytest.approx(1, abs=0.01)
    assert polled[:, 15].all()
    assert polled.sum(axis=0).min() > 50


def test_a_share_caps_a_link():
    scenario = site([0.05] * 12, ["bus"] * 12, pools={"shares": {"bus": 0.3}})
    assert polls_of(scenario).sum() * 0.05 / (1000 * SLOT) == pytest.approx(0.3, abs=0.005)


def test_the_rates_for_a_sum_follow_the_deviations_and_not_the_variances():
    noise = np.array([16.0] * 5 + [1.0] * 35)
    counts = polls_of(site([0.1] * 40, ["bus"] * 40, noise=noise), slots=2000).sum(axis=0)
    assert 3 < counts[:5].mean() / counts[5:].mean() < 5.5


@pytest.mark.parametrize(("guess", "told"), [(0.002, 1), (0.07, 1), (3, 1), (0.07, 0.7)])
def test_a_link_stays_busy_with_a_short_queue_whatever_was_guessed(guess, told):
    wire = Wire(site([guess] * 20, ["bus"] * 20).engine(), [0.07] * 20, told)
    wire.run(200)
    assert wire.run(300).sum() > 0.98
    assert max(wire.backlogs) < 2.5 * SLOT
    (load,) = wire.engine.pool_loads()
    assert load.round_slots == pytest.approx(told * 20 * 0.07 / SLOT, rel=0.01)


def test_a_dead_device_takes_little_of_its_link_and_is_found_again():
    wire = Wire(site([0.05] * 10, ["bus"] * 10).engine(), [0.05] * 10)
    wire.run(50)
    wire.silent, wire.seconds[0] = {0}, 2.0
    wire.run(300)
    shares = wire.run(1500)
    assert 0 < shares[0] < 0.08
    assert shares.sum() > 0.97
    wire.silent, wire.seconds[0] = set(), 0.05
    wire.run(200)
    assert wire.run(200)[0] > 0.07


def test_max_age_holds_from_reading_to_reading_on_a_full_link():
    ages = {f"s{n}": 40 for n in range(10, 30)}
    noise = [1.0] * 10 + [1e-6] * 20
    scenario = site([0.06] * 30, ["bus"] * 30, noise=noise, max_age=ages)
    wire, oldest = Wire(scenario.engine(), [0.06] * 30), 0
    for _ in range(400):
        wire.run(1)
        oldest = max(oldest, wire.engine.ages[10:].max())
    assert 30 < oldest < 40
    assert wire.engine.age_load.stretch == 1


def test_only_the_ages_on_an_overloaded_link_are_stretched():
    ages = {f"s{n}": 20 for n in range(12)}
    scenario = site([0.5] * 10 + [0.01] * 2, ["dongle"] * 10 + ["host"] * 2, max_age=ages)
    dongle, host = scenario.engine().pool_loads()
    assert (dongle.stretch > 1, host.stretch) == (True, 1)


@pytest.mark.parametrize("seed", range(40))
def test_no_stretch_of_slots_holds_more_than_the_quota(seed):
    random = np.random.default_rng(seed)
    count = int(random.integers(1, 7))
    draws = random.integers(1, 4, count)
    quota = Quota(
        int(random.integers(3, 60)),
        float(random.choice([0.3, 1, 7.5, 40, 150])),
        {f"s{n}": int(draw) for n, draw in enumerate(draws)},
    )
    scenario = site(
        [0.01] * count,
        [f"host{n % 2}" for n in range(count)] if seed % 2 else None,
        [f"max every {random.integers(1, 30)}"],
        pools={"quotas": {"cloud": quota}},
        max_age={"s0": int(random.integers(1, 50))},
    )
    spent = polls_of(scenario, random.choice(["lookahead", "round-robin"]), 600) @ draws
    assert np.convolve(spent, np.ones(int(np.ceil(quota.slots)))).max() <= quota.requests
    assert spent.sum() > 0


def quota_site(clients=("mean every 1",), **options):
    quota = Quota(100, 500, {f"s{n}": 1 for n in range(4)})
    pools = {"quotas": {"cloud": quota}}
    return site([0.01] * 4, ["host"] * 4, clients, pools=pools, **options)


def test_a_quota_is_nearly_all_spent_and_mostly_just_before_the_queries():
    spent = polls_of(quota_site(["mean every 25"]), slots=2000).sum(axis=1)
    assert spent.sum() > 0.87 * 400
    assert spent[::25].sum() + spent[24::25].sum() + spent[23::25].sum() > 0.7 * spent.sum()


def test_max_age_is_kept_within_a_quota_whatever_the_price():
    polled = polls_of(quota_site(noise=[1, 1, 1, 1e-9], max_age={"s3": 30}))
    gaps = np.diff(np.flatnonzero(polled[:, 3]))
    assert 20 < np.median(gaps) <= gaps.max() <= 30


def test_an_engine_that_is_told_of_other_spending_waits():
    engine = quota_site().engine()
    engine.note_quota_lead("cloud", 20)  # ten more than it can hold
    first = next(slot for slot in range(200) if engine.advance() or engine.plan())
    assert first == pytest.approx(10 / 0.18, abs=2)
    with pytest.raises(InputError, match="cloud"):
        engine.note_quota_lead("clod", 1)


def test_a_restored_engine_has_the_costs_and_the_credit_and_polls_alike():
    scenario = quota_site(noise=[1, 2, 3, 4])
    wire, other = Wire(scenario.engine(), [0.03] * 4), Wire(scenario.engine(), [0.03] * 4)
    wire.run(100)
    other.engine.restore(wire.engine.state())
    other.out, other.free_at = list(wire.out), wire.free_at
    assert wire.run(100).tolist() == other.run(100).tolist()
    assert other.engine.state().details["devices.seconds"] == pytest.approx(0.03)


def test_bad_pools_are_refused():
    with pytest.raises(InputError, match="share of 'bus'"):
        Pools(shares={"bus": 0})
    with pytest.raises(InputError, match="poll of 'a'"):
        Quota(2, 10, {"a": 3})
    with pytest.raises(InputError, match="device"):
        Engine(site([1]).model, deployment=Deployment(pools=Pools(links={"s1": "bus"})))
