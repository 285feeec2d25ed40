"""Cold replays of logs that a Gaussian model gets wrong."""

import numpy as np
import pytest

from edgecore import Deployment, Engine
from edgecore.evaluation.replay import replay
from edgecore.fitting.site import unfitted_site

from support import plants
from support.misses import known_miss
from support.sites import as_log, late, replay_cold, wander


@pytest.fixture
def random():
    return np.random.default_rng(0)


def shown(answers):
    """Each known answer's value, low and high."""
    return np.array([answers.value, answers.low, answers.high])[:, np.isfinite(answers.value)]


def test_rain_is_never_negative_nor_far_above_what_fell(random):
    values = plants.rain(random, (2000, 12))
    top, total = replay_cold(values, ["max every 6", "sum every 6"], 60).clients.values()
    assert 0 <= shown(top).min() < shown(top).max() <= 1.5 * values.max()
    assert 0 <= shown(total).min() < shown(total).max() <= 1.5 * values.max(axis=0).sum()


def ratio_of_meters(seed, keys):
    random, rows, meters = np.random.default_rng(seed), 400, 20
    jumps = plants.switches(random, (rows, meters), 40) * random.lognormal(0, 1, meters)
    power = jumps + random.lognormal(-1, 1, meters) * np.exp(0.1 * wander(random, jumps.shape, 30))
    volts = 230 + wander(random, (rows, 1), 50) + 0.3 * wander(random, power.shape, 3)
    quantities = {"p": power.round(3), "v": volts.round(1), "i": (1000 * power / volts).round(3)}
    quantities |= {f"p{n}": (share * power).round(1) for n, share in enumerate((430, 310, 260))}
    names = [f"m{meter}.{key}" for key in keys for meter in range(meters)]
    log = as_log(np.hstack([quantities[key] for key in keys]), names, step=1)
    site = unfitted_site(log, ["sum of *.p every 1"], polls_per_slot=3, devices=True)
    (total,) = replay(site, log).clients.values()
    assert shown(total).min() >= 0
    return total.ratio


def test_a_meters_other_quantities_do_not_hurt_the_sum_of_its_powers():
    whole, alone = (
        np.mean([ratio_of_meters(seed, keys) for seed in range(6)])
        for keys in (["p", "v", "i", "p0", "p1", "p2"], ["p"])
    )
    assert whole < min(1, 1.1 * alone)


@known_miss("it holds about four times in five")
def test_a_young_sum_of_loads_that_jump_is_covered():
    def coverage(seed):
        values = plants.loads(np.random.default_rng(seed), (400, 20))
        return replay_cold(values, ["sum every 1"], 1, polls_per_slot=3).clients["sum"].coverage

    assert np.mean([coverage(seed) for seed in range(5)]) == pytest.approx(0.9, abs=0.04)


@known_miss("a little worse than last values")
def test_pumps_that_go_on_and_off_are_no_worse_than_last_values(random):
    clients = ["sum every 3", "max every 3 from 1"]
    total, top = replay_cold(plants.loads(random, (2500, 12)), clients, 60).clients.values()
    assert min(shown(total).min(), shown(top).min()) >= 0
    assert max(total.ratio, top.ratio) <= 1
    assert total.coverage == pytest.approx(0.9, abs=0.05)
    assert top.coverage == pytest.approx(0.9, abs=0.06)


def test_a_pump_that_stops_is_believed_and_flagged_only_the_first_time(random):
    ratings = np.array([750, 315, 425, 1220, 560, 280])
    values = (ratings * (1 + 0.015 * wander(random, (1300, 6), 20))).round(1)
    values[500:700, 0] = values[1000:1200, 0] = 0
    result = replay_cold(values, ["sum every 1"], 60)
    total = result.clients["sum"]
    stopped = np.r_[520:700, 1020:1200]
    assert np.abs(total.value - total.truth)[stopped].max() < 150
    assert [flag for flag in result.suspects if flag.slot >= 750] == []


@pytest.fixture(scope="module")
def panel():
    """Rooms, counters and codes: the values, the replay, and each point's last polled reading."""
    random, rows = np.random.default_rng(0), 1500
    columns = {
        "room": plants.levels(random, (rows, 4)),
        "kwh": plants.counters(random, (rows, 4)),
        "today": plants.daily_counters(random, (rows, 1), day=500),
        "mode": plants.codes(random, (rows, 1)),
        "limit": np.full((rows, 1), 50.0),
    }
    names = [f"{name}{n}" for name, block in columns.items() for n in range(block.shape[1])]
    log = as_log(np.hstack(list(columns.values())), names, step=60)
    site = unfitted_site(log, ["sum of kwh* every 1", "state every 1"])
    return log.values, replay(site, log, estimates=True)


def test_a_sum_of_counters_never_falls(panel):
    _, result = panel
    total = next(iter(result.clients.values()))
    assert np.diff(total.value[300:]).min() >= 0
    assert (total.low[300:] >= total.value[300:] - 1e-6).all()


def test_counters_and_states_show_their_last_readings_and_only_what_is_possible(panel):
    values, result = panel
    value, low, high = np.moveaxis(result.estimates[300:], -1, 0)
    for point in (4, 5, 6, 7, 9, 10):
        polled = np.where((result.polls == point).any(axis=1), np.arange(len(values)), 0)
        last = values[np.maximum.accumulate(polled)[300:], point]
        # A code that was never read before is held for one recheck.
        assert np.count_nonzero(value[:, point] != last) <= (point == 9)
    assert (low[:, 4:8] >= value[:, 4:8]).all()
    assert {*low[:, 9], *high[:, 9]} == {2, 512}
    assert {*low[:, 10], *high[:, 10]} == {50}


def test_healthy_counters_and_constants_and_a_nightly_reset_get_no_flag(panel):
    assert panel[1].suspects == ()


def shown_counter(readings, nature):
    """A counter's value, low and high after each of its readings."""
    engine = Engine.cold(["kwh"], deployment=Deployment(natures=nature))
    answers = []
    for reading in readings:
        engine.advance()
        engine.observe(0, reading)
        state = engine.estimate("state")
        answers.append([state.value[0], state.low[0], state.high[0]])
    return np.array(answers), engine


natures = pytest.mark.parametrize("nature", [{"kwh": "counter"}, {}], ids=["given", "told"])


@natures
def test_a_counters_dip_is_held_until_it_repeats(random, nature):
    readings = 29_000 + np.cumsum(random.integers(1, 9, 100)).astype(float)
    readings[60] = 0
    readings[80:] -= readings[80]
    answers, _ = shown_counter(readings, nature)
    assert answers[60, 0] == answers[60, 1] == readings[59]
    np.testing.assert_array_equal(answers[61:80, 0], readings[61:80])
    assert answers[80, 0] == readings[79]
    np.testing.assert_array_equal(answers[81:, 0], readings[81:])


@natures
def test_a_roll_over_is_a_reset(random, nature):
    totals = np.cumsum(random.integers(100, 900, 100))
    readings = (totals - totals[60] + 7) % 2.0**32
    answers, engine = shown_counter(readings, nature)
    np.testing.assert_array_equal(answers[61:, 0], readings[61:])
    engine.advance()
    state = engine.estimate("state")
    assert readings[-1] == state.value[0] <= state.low[0] <= state.high[0] < readings[-1] + 5000
    assert engine.suspects() == []


def test_constant_sensors_that_come_alive_get_no_flag_and_honest_intervals(random):
    values = plants.levels(random, (1700, 12))
    values[:1344] = values[1344]  # 14 days
    result = replay_cold(values, ["mean every 1", "max every 1", "state every 1"], 900)
    assert result.suspects == ()
    for name, answers in result.clients.items():
        assert late(answers, 1344 + 4 * 12)[1] > 0.8, name


@known_miss("their maximum allows for a return for many rounds")
def test_readings_that_shrink_a_thousandfold_are_followed_within_a_few_rounds(random):
    values = plants.levels(random, (900, 12))
    values[600:] /= 1000
    result = replay_cold(values, ["mean every 1", "max every 1", "state every 1"])
    for name, answers in result.clients.items():
        assert late(answers, 600 + 5 * 12)[0] < 1.1, name


@pytest.mark.parametrize("joins", [3, 300])
def test_a_sum_waits_for_a_point_that_joins_late_or_has_it_within_a_round(random, joins):
    values = 1000 + plants.levels(random, (joins + 100, 40))
    values[:joins, 0] = np.nan
    total = replay_cold(values, ["sum every 1"]).clients["sum"]
    assert np.isnan(total.value[:39]).all()
    assert np.abs(total.value - total.truth)[joins + 42 :].max() < 300
