"""What a running gateway with no model answers, on a made-up clock."""

import asyncio
import math

import numpy as np
import pytest

from edgecore.gateway.reloading import reload_site
from edgecore.links.events import LinkState

from support import plants
from support.gateway import Rig, write_site
from support.sites import wander

TWELVE = [f"s{n}" for n in range(12)]
TOTAL = {"clients.total": {"query": "sum every 1"}}


def play(rig, names, rows, client="top"):
    """The client's answer after each row."""
    answers = []
    for row in np.asarray(rows).tolist():
        for name, value in zip(names, row, strict=True):
            rig[name].value = value
        rig.run()
        answers.append(rig.gateway.answer(client))
    return answers


def test_an_alert_stays_on_and_the_answer_at_0_while_a_pump_is_stopped(tmp_path):
    tables = {"clients.top": {"query": "min every 1", "alert": {"on": 50, "off": 100}}}
    rig = Rig(write_site(tmp_path, names=TWELVE[:6], tables=tables))
    swings = 0.015 * wander(np.random.default_rng(0), (750, 6), 20)
    powers = np.array([750, 315, 425, 1220, 560, 280]) * (1 + swings)
    powers[300:700, 0] = 0
    answers = play(rig, TWELVE[:6], powers)
    assert not any(answer.alert for answer in answers[:300])
    assert all(answer.alert and answer.value < 100 for answer in answers[320:700])
    assert np.median([answer.value for answer in answers[320:700]]) < 10
    assert answers[-1].alert is False


def test_contacts_that_report_on_change_are_counted_exactly(tmp_path):
    names = TWELVE[:6]
    tables = {f"sensors.{name}": {"nature": "state"} for name in names}
    tables |= TOTAL | {"clients.top": {"query": "count 0.5.. every 1"}}
    rig = Rig(write_site(tmp_path, names=names, tables=tables), push_only=names)
    rig.run()
    states = plants.switches(np.random.default_rng(0), (300, 6), stay=100)
    for before, row in zip([np.full(6, np.nan), *states], states, strict=False):
        for changed in np.flatnonzero(before != row):
            rig[names[changed]].push(float(row[changed]))
        rig.run()
        for answer in map(rig.gateway.answer, ("top", "total")):
            assert [answer.value, answer.low, answer.high] == pytest.approx([row.sum()] * 3)
            assert not answer.stale


@pytest.mark.parametrize("silence", ["no reply", "null", "offline"])
def test_inverters_that_fall_silent_make_no_power(tmp_path, silence):
    tables = {f"sensors.{name}": {"when_silent": 0} for name in "abc"}
    rig = Rig(write_site(tmp_path, tables=tables | TOTAL))
    day = 500 + 20 * wander(np.random.default_rng(0), (130, 3), 10)
    assert play(rig, "abc", day[:100], "total")[-1].value == pytest.approx(1500, rel=0.1)
    for name in "abc" if silence == "offline" else "":
        rig[name].pollable = False
        rig.gateway.receive(LinkState(name, False, "its will says so", offline=True))
    night = play(rig, "abc", [[math.nan if silence == "null" else None] * 3] * 150, "total")
    assert min(answer.low for answer in night) >= 0
    assert max(answer.value for answer in night[30:]) < 15
    assert (night[-1].value, night[-1].stale) == (0, False)
    for name in "abc":
        rig[name].pollable = True
        rig[name].problem = None
    assert play(rig, "abc", day[100:], "total")[-1].value == pytest.approx(1500, rel=0.1)


def test_at_a_cold_start_a_sum_is_unknown_until_all_are_read(tmp_path):
    powers = {"a": 9000.0, "b": 40.0, "c": 7000.0, "d": 438.0}
    rig = Rig(write_site(tmp_path, names=powers, tables=TOTAL))
    for slot in range(4):
        (total,) = play(rig, powers, [list(powers.values())], "total")
        read = [powers[name] for name in rig.polls]
        assert rig.gateway.answer("top").value == pytest.approx(max(read), rel=0.05)
        assert total.value == (pytest.approx(16_478, rel=0.05) if slot == 3 else None)


def test_a_sensor_added_by_a_reload_adds_no_guess(tmp_path):
    rig = Rig(write_site(tmp_path, tables=TOTAL))
    rooms = np.array([17, 21, 25]) + 0.2 * wander(np.random.default_rng(0), (110, 3), 30)
    play(rig, "abc", rooms[:100])
    write_site(tmp_path, names="abcd", tables=TOTAL)
    asyncio.run(reload_site(rig.gateway))
    rig["d"].value, rig["d"].delay = 19.0, 2
    for top in play(rig, "abc", rooms[100:102]):
        assert 24 < top.low <= top.value <= top.high < 26
    assert rig.gateway.answer("total").value is None
    for top in play(rig, "abc", rooms[102:]):
        assert 24 < top.low <= top.value <= top.high < 26
    assert rig.gateway.answer("total").value == pytest.approx(82, abs=1.5)


def longest_wait(polls, names):
    """In polls, between two of one device."""
    turns = (np.flatnonzero(np.array([name, *polls, name]) == name) for name in names)
    return max(np.diff(each).max() for each in turns)


@pytest.fixture
def one_warm_room():
    """The others are so far below the maximum that no poll of them seems worth anything."""
    rooms = plants.levels(np.random.default_rng(0), (500, 12))
    rooms[:, 0] += 6
    return rooms


def test_under_an_alert_no_member_waits_over_two_rounds(tmp_path, one_warm_room):
    tables = {"clients.top": {"query": "max every 1", "alert": {"on": 35, "off": 32}}}
    rig = Rig(write_site(tmp_path, names=TWELVE, tables=tables))
    one_warm_room[450:, 7] += 25
    alerts = [bool(answer.alert) for answer in play(rig, TWELVE, one_warm_room)]
    assert len(rig.polls) == len(alerts)
    assert longest_wait(rig.polls, TWELVE) <= 2 * 12
    # Two rounds until the poll, and a few slots for the recheck and the alert to settle.
    assert 450 <= alerts.index(True) <= 450 + 2 * 12 + 4
