"""The slot loop, on a made-up clock."""

import asyncio
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgecore import Engine, InputError, Tuning
from edgecore.links.events import Dropped, DropReason, LinkState, Reading

from support.gateway import NAMES, Rig, walk, write_site

HOUR = 3600


@pytest.fixture
def rig(tmp_path):
    return Rig(write_site(tmp_path, walk()))


LONGEST_DELAY = 16  # slots


def test_the_gateway_does_what_a_bare_engine_does(rig):
    engine = Engine(walk(), ["max every 3"])
    random = np.random.default_rng(0)
    for slot in range(60):
        values = dict(zip(NAMES, 10 + 0.1 * random.standard_normal(3), strict=True))
        for name, value in values.items():
            rig[name].value = value
        [polled] = rig.run()
        engine.advance()
        assert engine.plan() == [NAMES.index(polled)]
        engine.observe(NAMES.index(polled), values[polled])
        live, bare = rig.gateway.answer("top"), engine.answer(0)
        assert (live.slot, live.value, live.mse) == (slot, bare.value, bare.mse)
        assert rig.reports[-1].due == (["top"] if engine.due() else [])


def test_slots_do_not_drift_when_every_wake_is_late(rig):
    async def oversleep(moment):
        rig.clock.now = moment + 0.3
        for device in rig.devices.values():
            device.deliver()

    rig.clock.sleep_until = oversleep
    start = rig.clock.wall()
    asyncio.run(rig.gateway.run(1000))
    assert [report.slot for report in rig.reports] == list(range(1000))
    assert rig.reports[-1].time == pytest.approx(start + 999, abs=1e-3, rel=0)
    times = rig.gateway.status().slots
    assert (times.missed, times.jitter_median) == (0, pytest.approx(0.3))


def test_a_query_in_an_open_slot_is_answered_from_the_last_finished_one(rig):
    rig.run(5)
    finished = rig.gateway.answer("top")
    for device in rig.devices.values():
        device.delay = 1
    rig.run()
    assert rig.gateway.ask("top") == finished
    rig.run()
    assert (rig.reports[-1].slot, rig.reports[-1].asked) == (5, ["top"])


def test_answers_name_the_likeliest_sensor_and_cover_subsets(rig):
    rig["b"].value = 11.5
    rig.run(30)
    top = rig.gateway.ask("top")
    assert (top.likeliest, top.stale) == ("b", False)
    assert top.low < 11.5 < top.high
    assert rig.gateway.estimate("max of a,c").value < 11
    assert rig.gateway.estimate("state of c,b").quantities == ["b", "c"]
    with pytest.raises(InputError, match="did you mean 'top'"):
        rig.gateway.ask("tpo")


def test_a_wall_clock_that_jumps_moves_only_the_daily_cycle(tmp_path):
    cycle = [[5.0] * 3, [0.0] * 3]  # 15 at midnight, 10 at six
    rig = Rig(write_site(tmp_path, walk(cycle=cycle), policy="round-robin"))
    for jump, hours in ((0, 0), (6, 6), (-1, 5)):
        rig.clock.wall_offset += jump * HOUR
        expected = 10 + 5 * np.cos(2 * np.pi * hours / 24)
        for device in rig.devices.values():
            device.value = expected
        first_slot = len(rig.polls)
        assert rig.run() == ["a"]
        assert rig.sensor("c").estimate == pytest.approx(expected, abs=0.05)
        assert rig.sensor("c").age == (1 if jump else None)
        assert rig.run(2) == ["b", "c"]
        assert rig.reports[-1].slot == first_slot + 2


def test_a_stall_of_100_slots_widens_the_estimate_and_brings_no_burst(rig):
    rig.run(10)
    before = rig.gateway.estimate("state")
    for device in rig.devices.values():
        device.value = None
    rig.clock.now += 99
    rig.gateway.keep_time()
    for device in rig.devices.values():
        device.deliver()
    assert len(rig.polls) == 11
    rig.run()
    after = rig.gateway.estimate("state")
    assert after.slot == before.slot + 100
    assert after.mse == pytest.approx(before.mse + 100 * 0.01)
    assert rig.gateway.status().slots.missed == 98
    assert after.stale_sensors == list(NAMES)
    for device in rig.devices.values():
        device.value = 10.0
    assert len(rig.run(5)) == 5
    assert not rig.gateway.answer("top").stale


def test_a_client_whose_slot_was_missed_is_due_in_the_next(rig):
    rig.run(3)
    rig.clock.now += 2  # slot 3 passes unseen
    rig.gateway.keep_time()
    rig.run()
    assert [(report.slot, report.due) for report in rig.reports[3:]] == [(4, ["top"]), (5, [])]


def test_a_push_that_waited_through_a_stall_is_not_taken_as_fresh(tmp_path):
    rig = Rig(write_site(tmp_path, walk()), push_only=["c"])
    rig.run(3)
    rig.clock.now += 100
    rig["c"].push(10.5)
    assert (rig.sensor("c").age, rig.sensor("c").counts.late) == (None, 1)
    rig.run()
    rig["c"].push(10.5)
    assert rig.sensor("c").age == 0


@settings(max_examples=15)
@given(delays=st.lists(st.integers(0, LONGEST_DELAY), min_size=3, max_size=3))
def test_late_replies_count_for_the_slot_they_were_measured_in(tmp_path_factory, delays):
    model = walk().replace(process_noise=0.01 * (np.eye(3) + 0.5))
    rig = Rig(write_site(tmp_path_factory.mktemp("site"), model))
    punctual = Engine(model)
    for name, delay in zip(NAMES, delays, strict=True):
        rig[name].delay = delay
    for slot in range(60):
        value = 10 + 0.01 * slot if slot < 40 else None
        for device in rig.devices.values():
            device.value = value
        punctual.advance()
        for name in rig.run():
            punctual.observe(NAMES.index(name), value)
    live = rig.gateway.estimate("state")
    if live.slot == 58:  # the last slot still waits for its reply
        rig.clock.now += 1
        rig.gateway.stop()
        rig.gateway.keep_time()
        live = rig.gateway.estimate("state")
    assert live.value == pytest.approx(punctual.mean.tolist(), abs=1e-9)
    assert live.mse == pytest.approx(punctual.estimate("state").mse)


def test_a_reply_too_late_for_that_is_dropped_and_counted(rig):
    rig["a"].delay, rig["a"].value = LONGEST_DELAY + 1, 10.9
    rig.run(40)
    slow = rig.sensor("a")
    assert (slow.age, slow.estimate) == (None, 10)
    assert slow.counts.late == slow.counts.lost >= 1
    assert "lengthen gateway.slot" in slow.problem


def test_a_step_seen_only_through_late_replies_is_believed(rig):
    rig["a"].delay = 2
    rig.run(30)
    rig["a"].value = 30.0
    rig.run(20)
    assert rig.gateway.answer("top").value == pytest.approx(30, abs=0.5)


def test_what_the_links_drop_is_counted(rig):
    rig.run()
    for reason in DropReason:
        rig.gateway.receive(Dropped("c", reason))
    rig["c"].push(np.nan)
    counts = rig.sensor("c").counts
    assert (counts.late, counts.invalid, counts.lost) == (1, 1, 0)


def test_readings_that_are_not_numbers_equal_lost_polls(tmp_path):
    states = []
    for middle in ([np.nan, np.inf, 1e308], [None] * 3):
        rig = Rig(write_site(tmp_path, walk(["a"], mean=21)))
        rig["a"].script = [21.0, *middle, 21.1]
        while rig["a"].script:
            rig.run()
        states.append(rig.gateway.estimate("state"))
    assert states[0] == states[1]


@pytest.mark.parametrize("model", [walk(["a"]), None], ids=["fitted", "cold"])
def test_readings_outside_valid_never_show(tmp_path, model):
    tables = {"sensors.a": {"valid": [-40, 80]}}
    rig = Rig(write_site(tmp_path, model, names=["a"], tables=tables))
    rig["a"].script = [10.3, 85.0, 85.0, 85.0, -127.0, 10.4]
    while rig["a"].script:
        rig.run()
        assert 10 < rig.gateway.answer("top").value < 10.5
    assert (rig.sensor("a").last_value, rig.sensor("a").counts.invalid) == (10.4, 4)


@pytest.mark.parametrize("policy", ["lookahead", "round-robin"])
@pytest.mark.parametrize("model", [walk(), None], ids=["fitted", "cold"])
def test_a_wild_reading_is_checked_and_a_true_step_is_believed(tmp_path, model, policy):
    rig = Rig(write_site(tmp_path, model, policy=policy))
    rig.run(30)
    rig["b"].script = [60.0]
    while rig["b"].script:
        rig.run()
    assert rig.sensor("b").health == "rechecking"
    assert rig.gateway.answer("top").value < 11
    assert rig.run() == ["b"]
    assert rig.reports[-1].polls[0].reason == "recheck"
    assert rig.gateway.answer("top").value < 11

    rig["b"].value, rig["b"].script = 30.0, [30.0, 30.0]
    while rig["b"].script:
        rig.run()
    assert rig.gateway.answer("top").value == pytest.approx(30, abs=0.2)


def test_pushes_are_used_at_once_and_cost_no_poll(tmp_path):
    rig = Rig(write_site(tmp_path, walk(tuning=Tuning(age_cap=4))), push_only=["c"])
    assert "c" not in rig.run(30)
    assert rig.gateway.answer("top").stale_sensors == ["c"]
    rig["c"].push(30.0)
    top = rig.gateway.answer("top")
    assert (top.value, top.likeliest, top.stale) == (pytest.approx(30, abs=0.1), "c", False)


def test_a_reading_that_rode_along_on_another_poll_is_used(rig):
    rig.run()
    rider = next(name for name in NAMES if name not in rig.polls)
    rig.gateway.receive(Reading(rider, {rider: 10.5}, rig.clock.now, polled=False))
    assert rig.sensor(rider).estimate == pytest.approx(10.5, abs=0.01)
    assert rig.sensor(rider).counts.polls == 0


def test_several_polls_a_slot_go_to_different_sensors(tmp_path):
    rig = Rig(write_site(tmp_path, walk(), polls_per_slot=2))
    rig.run(20)
    assert [len({poll.sensor for poll in report.polls}) for report in rig.reports] == [2] * 20


def test_costs_are_paid_from_the_allowance(tmp_path):
    rig = Rig(write_site(tmp_path, walk(), polls_per_slot=0.5, tables={"sensors.c": {"cost": 4}}))
    polls = Counter(rig.run(400))
    assert polls["a"] + polls["b"] + 4 * polls["c"] == pytest.approx(200, abs=4)
    assert 0 < polls["c"] < polls["a"]


def test_a_tolerance_saves_polls_and_is_met(tmp_path):
    client = {"query": "mean every 3", "tolerance": 0.4}
    rig = Rig(write_site(tmp_path, walk(), tables={"clients.top": client}))
    rig.run(31)  # so that each run ends in a query's slot
    polls = 0
    for _ in range(100):
        polls += len(rig.run(3))
        answer = rig.gateway.answer("top")
        assert answer.high - answer.value <= 0.4
    assert polls < 60


def test_a_model_that_stops_fitting_asks_for_a_refit(rig):
    random = np.random.default_rng(0)
    for spread, due in ((0.1, False), (1.5, True)):
        for _ in range(600):
            for device in rig.devices.values():
                device.value = 10 + spread * random.standard_normal()
            rig.run()
        assert rig.gateway.status().refit_due == due
        assert ("refit is due" in rig.warnings) == due


def test_a_client_without_timing_is_learned_and_then_forgotten(tmp_path):
    rig = Rig(write_site(tmp_path, walk(), tables={"clients.top": {"query": "max"}}))
    for _ in range(12):
        rig.run(7)
        rig.gateway.ask("top")
    [client] = rig.gateway.status().clients
    assert (client.timing, client.period, client.queries) == ("periodic", pytest.approx(7), 12)
    rig.run(300)
    assert rig.gateway.status().clients[0].timing == "quiet"


def test_a_listener_that_fails_stops_nothing(rig, caplog):
    rig.gateway.listen(lambda report: 1 / 0)
    seen = []
    rig.gateway.listen(seen.append)
    assert len(rig.run(3)) == len(seen) == 3
    assert "ZeroDivisionError" in caplog.text


def test_the_models_own_gate_is_kept(tmp_path):
    rig = Rig(write_site(tmp_path, walk(["a"], tuning=Tuning(outlier_gate=1000))))
    rig.run(5)
    rig["a"].value = 20.0
    rig.run()
    assert rig.sensor("a").last_value == 20


def test_a_push_opens_no_slot_and_counts_for_the_one_that_was_due(tmp_path):
    rig = Rig(write_site(tmp_path, walk()), push_only=["c"])
    rig.run(3)
    rig.clock.now += 1.2
    for value in (10.2, 10.4):
        rig.gateway.receive(Reading("c", {"c": value}, rig.clock.now, polled=False))
    assert (len(rig.polls), rig.sensor("c").last_value) == (3, None)
    rig.gateway.keep_time()
    assert (len(rig.polls), rig.sensor("c").last_value, rig.sensor("c").age) == (4, 10.4, 0)


def test_news_of_a_link_that_was_held_does_not_free_a_device_polled_since(tmp_path):
    rig = Rig(write_site(tmp_path, walk(["a", "c"])), push_only=["c"])
    rig.run(3)
    rig["a"].delay = 5
    rig.clock.now += 1
    rig.gateway.receive(Reading("c", {"c": 10.0}, rig.clock.now, polled=False))
    rig.gateway.receive(LinkState("a", True, None))
    rig.gateway.keep_time()
    assert (len(rig.polls), rig.run(3)) == (4, [])


def test_a_push_that_was_held_is_not_lost_when_the_gateway_stops(tmp_path):
    rig = Rig(write_site(tmp_path, walk()), push_only=["c"])

    async def push_and_cancel(moment):
        rig.clock.now = moment
        rig.gateway.receive(Reading("c", {"c": 10.4}, moment, polled=False))
        raise asyncio.CancelledError

    rig.clock.sleep_until = push_and_cancel
    with pytest.raises(asyncio.CancelledError):
        asyncio.run(rig.gateway.run())
    assert rig.sensor("c").last_value == 10.4


def test_a_reload_in_an_open_slot_loses_no_report(rig):
    rig.run(3)
    rig.open_slot()
    site = rig.gateway.site
    asyncio.run(rig.gateway.adopt(site, site.scenario()))
    rig.run(2)
    assert [report.slot for report in rig.reports][:5] == list(range(5))


def test_the_pause_for_learning_in_a_long_slot_is_no_stall(tmp_path):
    rig = Rig(write_site(tmp_path, slot="2s"), push_only=["c"])
    random, wakes = np.random.default_rng(0), []

    async def sleep(moment):
        """Each wake is a little later than the one before. `c` pushes as a slot begins."""
        if len(rig.reports) % 5 == 0 and rig["a"].reply:
            rig["c"].push(10 + random.normal())
        for device in rig.devices.values():
            device.value = 10 + random.normal()
            device.deliver()
        wakes.append(moment)
        rig.clock.now = min(moment, rig.clock.now + 1) + 1e-5 * len(wakes)

    rig.clock.sleep_until = sleep
    asyncio.run(rig.gateway.run(300))
    counts = rig.sensor("c").counts
    assert (counts.readings > 10, counts.late) == (True, 0)
