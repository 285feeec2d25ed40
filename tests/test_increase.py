"""`increase`: each counter's rise in the last whole period of the local clock."""

import csv
import time
from datetime import UTC, datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from edgecore import Client, Deployment, Engine, InputError
from edgecore.cli import main
from edgecore.common.zones import clock_offsets
from edgecore.engine.memory import recall, remember

from support.gateway import NEW_YEAR
from support.shared import shared_path

HOUR = 3600


class Rise(NamedTuple):
    start: float  # in slots
    end: float
    value: np.ndarray
    low: np.ndarray
    high: np.ndarray


def meters(count=1, every="10min", step=60.0, timezone="UTC", **options):
    names = [f"m{n}" for n in range(count)]
    return Engine.cold(names, [f"increase every {every}"], step, timezone=timezone, **options)


def play(engine, readings, slots=None, start=NEW_YEAR):
    """`readings` has a row for each slot. Returns every answer that falls due."""
    rows, step, rises = np.reshape(readings, (len(readings), -1)), engine.model.step, []
    for slot in slots or range(len(rows)):
        engine.open_slot(slot, start + slot * step)
        for device in engine.plan():
            engine.receive(device, [rows[slot, device]])
        engine.close_slot()
        if "increase" in engine.due():
            answer, period = engine.answer("increase"), engine.period("increase")
            edges = ((each - start) / step for each in period)
            rises.append(Rise(*edges, answer.value, answer.low, answer.high))
    return rises


def total(rises):
    assert [each.start for each in rises[1:]] == [each.end for each in rises[:-1]]
    return np.nansum([each.value for each in rises], axis=0)


def assert_intervals_hold(rises, truth):
    for each in rises:
        true = truth[int(each.end)] - truth[int(each.start)]
        assert np.all((each.low <= true + 1e-9) & (true <= each.high + 1e-9)), each
        assert np.all((each.low <= each.value) & (each.value <= each.high)), each


def test_nothing_is_known_until_a_whole_period_has_passed():
    engine, readings = meters(), np.arange(40.0) ** 2
    assert play(engine, readings, range(3, 20)) == []
    assert engine.period("increase") is None
    assert np.isnan(engine.answer("increase").value).all()
    rises = play(engine, readings, range(20, 40))
    assert rises == [(10, 20, 300, 300, 300), (20, 30, 500, 500, 500)]


def test_a_tenth_of_the_meters_a_slot_are_read_on_both_sides_of_an_edge():
    truth = 500 + np.cumsum(np.random.default_rng(0).exponential(1, (400, 20)), axis=0)
    truth[345:] = truth[345]
    truth[:75] = truth[75]
    rises = play(meters(20, "1h", polls_per_slot=2), truth, range(30, 400))
    assert len(rises) == 5
    assert total(rises) == pytest.approx(truth[-1] - truth[0])
    assert_intervals_hold(rises, truth)
    errors = [each.value - (truth[int(each.end)] - truth[int(each.start)]) for each in rises]
    assert np.abs(errors).mean() < 2  # of about 60


def test_the_edges_get_their_polls_beside_a_client_that_wants_them_all():
    clients = ["max of power every 1", "increase of m* every 1h"]
    engine = Engine.cold(["power", "m1", "m2", "m3"], clients, timezone="UTC")
    random, polls = np.random.default_rng(0), {}
    for slot in range(130):
        engine.open_slot(slot, NEW_YEAR + 30 + 60 * slot)
        for device in engine.plan():
            engine.receive(device, [slot if device else random.normal()])
        polls[slot] = engine.polls()[0]
        engine.close_slot()
    at_edge = {slot: device for slot, (device, why) in polls.items() if why == "period edge"}
    assert {slot % 60 for slot in at_edge} <= {57, 58, 59, 0, 1, 2}
    assert {at_edge[slot] for slot in (120, 121, 122)} == {1, 2, 3}
    answer = engine.answer("increase")
    assert answer.value == pytest.approx([60] * 3)
    assert (answer.high - answer.low <= 10).all()


def changed(rows, values):
    readings = 60_000 + 10 * np.arange(101.0)
    readings[rows] = values(readings[rows])
    return readings


@pytest.mark.parametrize(
    "readings",
    [
        pytest.param(changed(slice(34, None), lambda x: x - x[0] + 10), id="reset"),
        pytest.param(changed(slice(40, None), lambda x: x - x[0] + 10), id="reset at an edge"),
        pytest.param(changed(slice(None), lambda x: (x + 5203) % 2**16), id="16 bits"),
        pytest.param(changed(slice(None), lambda x: (x + 39_607) % 10**5), id="five digits"),
        pytest.param(changed(slice(40, 41), lambda x: 0), id="one zero"),
        pytest.param(changed(slice(33, 67), lambda x: 0), id="a night of zeros"),
        pytest.param(changed(slice(38, 44), lambda x: x - 500), id="a held dip"),
        pytest.param(changed(slice(38, 42), lambda x: 2**32 - 1), id="a held spike"),
        pytest.param(changed(slice(25, 65), lambda x: np.nan), id="dead"),
    ],
)
def test_the_periods_add_up_through_a_counters_faults(readings):
    rises = play(meters(), readings)
    assert (rises[0].start, rises[-1].end) == (0, 100)
    assert total(rises) == pytest.approx(1000)


def test_what_a_reset_may_have_hidden_is_in_the_interval():
    readings = changed(slice(34, None), lambda x: x - x[0] + 3)
    rises = play(meters(), readings)
    assert total(rises) == 993
    assert_intervals_hold(rises, 10 * np.arange(101))


def test_a_meter_that_is_replaced_by_one_that_reads_a_little_less_counts_on():
    rises = play(meters(), changed(slice(34, None), lambda x: x - 20_000))
    assert total(rises) == pytest.approx(1000, abs=20)  # the two slots of the change are unseen


def test_a_dead_meter_holds_no_other_up_and_its_intervals_stay_honest():
    truth = np.outer(np.arange(101.0), [1, 2])
    readings = truth.copy()
    readings[25:45, 0] = np.nan
    deployment = Deployment(when_silent={"m0": 0})
    for options in ({}, {"deployment": deployment}):
        rises = play(meters(2, polls_per_slot=2, **options), readings)
        assert [each.value[1] for each in rises] == [20] * 10
        assert rises[3].value[0] == 0
        assert total(rises) == pytest.approx([100, 200])
        assert_intervals_hold(rises, truth)


def test_a_meter_that_was_read_only_once_has_no_answer_until_it_is_back():
    readings = np.arange(61.0)
    readings[1:25] = np.nan
    rises = play(meters(), readings)
    assert rises[0].start >= 10
    assert total(rises) == 60


def test_a_late_reply_counts_at_the_time_of_its_reading():
    engine = meters()
    for slot in range(24):
        engine.open_slot(slot, NEW_YEAR + 60 * slot)
        if slot >= 2:
            engine.receive(0, [(slot - 2.0) ** 2], slot - 2)
    assert engine.answer("increase").value == [300]


@pytest.mark.parametrize("stop", [0, 7, 35, 3000])
@pytest.mark.parametrize("at", [24, 31])  # within a period, and while one waits for its readings
def test_a_restart_loses_nothing(at, stop):
    truth = np.outer(np.arange(at + stop + 60.0), [1, 2, 3])
    first, second = meters(3), meters(3)
    rises = play(first, truth, range(3, at))
    recall(second, remember(first))
    rises += play(second, truth, range(at + stop, len(truth)))
    assert rises[0].start == 10
    assert rises[-1].end > at + stop + 40
    assert total(rises) == pytest.approx(truth[int(rises[-1].end)] - truth[10])
    assert_intervals_hold(rises, truth)


def test_a_counter_keeps_its_period_when_the_site_changes():
    first, second = meters(1), Engine.cold(["new", "m0"], ["increase every 600s"], timezone="UTC")
    play(first, np.arange(15.0))
    recall(second, remember(first))
    rise = play(second, np.outer(np.arange(25.0), [1, 1]), range(15, 25))[0]
    assert np.isnan(rise.value[0])
    assert (rise.start, rise.value[1]) == (10, 10)


def test_a_state_from_before_the_client_was_added_opens():
    first, second = Engine.cold(["m0"]), meters()
    first.advance()
    first.observe(0, 0.0)
    recall(second, remember(first))
    assert total(play(second, np.arange(31.0), range(1, 31))) == 20


@pytest.mark.parametrize(
    ("zone", "day", "every", "hours"),
    [
        ("Europe/Madrid", "2026-03-28", "1d", [24, 23, 24]),
        ("Europe/Madrid", "2026-10-24", "1d", [24, 25, 24]),
        ("Europe/Madrid", "2026-10-25", "1h", [1] * 5),
        ("Europe/Madrid", "2026-10-25", "30min", [0.5] * 9),
        ("Europe/Madrid", "2026-10-25", "2h", [2, 3, 2]),
        ("Europe/Madrid", "2026-03-29", "2h", [2, 1, 2]),
        ("America/Havana", "2026-03-07", "1d", [24, 23, 24]),  # it skips midnight
        ("America/Havana", "2026-10-31", "1d", [24, 25, 24]),  # it has midnight twice
        ("America/Santiago", "2026-04-03", "1d", [24, 25, 24]),  # it turns back at midnight
        ("Australia/Lord_Howe", "2026-04-04", "1d", [24, 24.5, 24]),
        ("Asia/Kathmandu", "2026-01-01", "1d", [24]),
    ],
)
def test_periods_follow_the_local_clock(zone, day, every, hours):
    start = datetime.fromisoformat(day).replace(tzinfo=ZoneInfo(zone)).timestamp()
    engine = meters(1, every, HOUR / 4, zone, learn=False)
    rises = play(engine, np.arange(4 * sum(hours) + 1) / 4, start=start)
    assert [each.value[0] for each in rises] == hours


def test_with_no_zone_the_clock_is_the_machines(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "Europe/Madrid")
        time.tzset()
        own = clock_offsets(None)
    time.tzset()
    assert own == clock_offsets(ZoneInfo("Europe/Madrid"))
    assert (datetime(2026, 3, 29, 1, tzinfo=UTC).timestamp(), 2 * HOUR) in own


def test_a_clock_that_is_set_back_counts_no_period_twice():
    engine, readings = meters(), np.arange(66.0)
    rises = play(engine, readings, range(25))
    later = play(engine, readings, range(25, 66), start=NEW_YEAR - 15 * 60)
    assert [each.value[0] for each in rises + later] == [10, 10, 25, 10, 10]


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("increase", "as in 'every 15min'"),
        ("increase about every 1h", "as in 'every 15min'"),
        ("increase every 1d from 6h", "counted from midnight"),
        ("increase every 7min", "divide a day"),
        ("increase every 7d", "divide a day"),
        ("increase every 30s", "shorter than a slot of 1min"),
    ],
)
def test_a_period_must_fit_the_clock(query, cause):
    with pytest.raises(InputError, match=cause):
        Engine.cold(["a"], [query])


def test_a_one_off_query_needs_a_client_that_reads_its_edges():
    clients = [Client("increase of a, b every 10min"), Client("increase of a every 1h", "hour")]
    engine = Engine.cold(["a", "b", "c"], clients, polls_per_slot=3, timezone="UTC")
    play(engine, np.outer(np.arange(61.0), [1, 2, 3]))
    assert engine.estimate("increase of b every 10min").value == [20]
    assert engine.estimate("increase of a every 60min").value == engine.answer("hour").value == [60]
    with pytest.raises(InputError, match="add a client that asks 'increase of b every 1h'"):
        engine.estimate("increase of b every 1h")
    with pytest.raises(InputError, match="Europe/Berlin"):
        meters(timezone="Europe/Nowhere")


def replayed(log, folder, *flags):
    answers = folder / "answers.csv"
    assert main(["replay", str(log), "--answers", str(answers), *flags]) == 0
    with answers.open() as file:
        return [row for row in csv.DictReader(file) if row["client"] == "increase"]


@pytest.mark.parametrize("flags", [["--cold"], ["--query", "max every 6"], []])
def test_a_replay_writes_each_counters_periods(tmp_path, capsys, flags):
    times = pd.date_range("2026-03-22", periods=240, freq="1h", tz="Europe/Madrid")
    hours = pd.DataFrame({"a": np.arange(240), "b": 3 * np.arange(240)}, times.tz_localize(None))
    hours.to_csv(tmp_path / "log.csv", index_label="time")
    query = ["--query", "increase every 1d", "--timezone", "Europe/Madrid"]
    rows = replayed(tmp_path / "log.csv", tmp_path, *query, *flags)
    days = {row["period_start"]: row for row in rows if row["sensor"] == "b"}
    short = days["2026-03-29T00:00:00+01:00"]
    assert short["period_end"] == "2026-03-30T00:00:00+02:00"
    assert float(short["value"]) == pytest.approx(float(short["truth"])) == 69
    assert "periods" in capsys.readouterr().out


def test_real_water_meters_days_add_up_with_a_tenth_of_them_read_a_slot(tmp_path):
    water = shared_path("data/corpus/alicante_water_registers.csv.gz")
    flags = ["--cold", "--frozen", "--polls-per-slot", "4", "--query", "increase every 1d"]
    days = pd.DataFrame(replayed(water, tmp_path, *flags))
    log = pd.read_csv(water, index_col="time", parse_dates=True)
    half_day = pd.Timedelta(hours=12)
    assert days.sensor.nunique() == 40
    for name, own in days.groupby("sensor"):
        assert list(own.period_start[1:]) == list(own.period_end[:-1])
        assert len(own) >= 330
        edges = pd.to_datetime([own.period_start.iloc[0], own.period_end.iloc[-1]])
        first, last = log[name].interpolate().loc[edges]
        total = own.value.astype(float).sum()
        assert total == pytest.approx(last - first, rel=0.005), name
        # Only the two outer edges are in doubt, each by the readings of the half day around it.
        start, end = (log[name][edge - half_day : edge + half_day] for edge in edges)
        assert end.min() - start.max() <= total <= end.max() - start.min(), name


def test_a_fit_keeps_the_client_and_judges_the_others(tmp_path):
    walks = np.cumsum(np.random.default_rng(0).exponential(1, (120, 2)), axis=0)
    times = pd.date_range("2026-01-01", periods=len(walks), freq="1h")
    pd.DataFrame(walks, times, ["a", "b"]).to_csv(tmp_path / "log.csv", index_label="time")
    queries = ["--query", "increase every 1d", "--query", "each every 1"]
    assert main(["fit", str(tmp_path / "log.csv"), *queries, "--out", str(tmp_path)]) == 0
    assert 'query = "increase every 1d"' in (tmp_path / "site.toml").read_text("utf-8")
