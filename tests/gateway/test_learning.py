"""What a gateway shows and keeps of its learning, and of sensors that lie."""

import asyncio

import numpy as np
import pytest

from edgecore.gateway.reloading import reload_site
from edgecore.gateway.storage.snapshot_format import decode, encode
from edgecore.gateway.view import Listing

from support.gateway import NEW_YEAR, Rig, walk, write_site
from support.sites import rooms

NAMES = tuple("abcdef")


def play(rig, values, names=NAMES):
    for row in values:
        for name, value in zip(names, row, strict=True):
            rig[name].value = float(value)
        rig.run()


def test_health_says_in_words_what_it_knows(tmp_path):
    rig = Rig(write_site(tmp_path, names=NAMES))
    assert rig.gateway.status().learning.summary.endswith("100% on the last values.")
    play(rig, rooms(rows=400))
    status = rig.gateway.status()
    assert (status.policy, status.status) == ("dqn", "ok")
    assert "It knows all 6 sensors, and has learned from 400 readings" in status.learning.summary
    assert status.learning.fallback_share < 0.15
    assert (
        f"{1 - status.learning.fallback_share:.0%} on what it has learned"
        in status.learning.summary
    )
    assert status.learning.error_ratio < 0.6


def test_a_model_by_hand_learns_only_if_asked_and_its_file_stays(tmp_path):
    assert Rig(write_site(tmp_path, walk(NAMES))).gateway.status().learning is None
    rig = Rig(write_site(tmp_path, walk(NAMES), learn=True))
    written = (tmp_path / "model.json").read_bytes()
    play(rig, rooms(rows=400))
    assert rig.gateway.status().learning.learned_share > 0.9
    assert (tmp_path / "model.json").read_bytes() == written


@pytest.mark.parametrize("how", ["restart", "reload"])
def test_what_it_learned_outlasts_a_change_of_sensors_and_a_new_one_is_learned(tmp_path, how):
    values = rooms(rows=700, sensors=40)
    names = [f"s{number}" for number in range(40)]
    rig = Rig(write_site(tmp_path, names=names[:-20], polls_per_slot=4))
    play(rig, values[:300, :-20], names[:-20])
    learned, before = rig.gateway.status().learning, rig.gateway.estimate("max of s5")
    path = write_site(tmp_path, names=names[1:], polls_per_slot=4)
    if how == "restart":
        stopped, rig = rig, Rig(path, wall=NEW_YEAR + 299)
        rig.gateway.restore(decode(encode(stopped.gateway.snapshot())))
    else:
        asyncio.run(reload_site(rig.gateway))
    kept = rig.gateway.status().learning
    assert (kept.readings, kept.known_sensors) == (learned.readings, 19)
    assert rig.gateway.estimate("max of s5").value == pytest.approx(before.value, abs=0.01)
    play(rig, values[300:600, 1:], names[1:])
    assert rig.gateway.status().learning.known_sensors == 39
    errors = []
    for row in values[600:, 1:]:
        play(rig, [row], names[1:])
        state = rig.gateway.estimate("state")
        lasts = [sensor.last_value for sensor in rig.gateway.status().sensors]
        errors.append(np.square([state.value - row, lasts - row])[:, 19:].mean(axis=1))
    learned_error, last_values_error = np.mean(errors, axis=0)
    assert learned_error < 0.1 * last_values_error


def test_a_suspect_is_in_health_and_in_the_answers_that_rest_on_it(tmp_path, caplog):
    values = rooms(rows=700)
    values[300:500, 1] = values[300, 1]
    rig = Rig(write_site(tmp_path, names=NAMES))
    play(rig, values[:500])
    status = rig.gateway.status()
    ((sensor, slot, kind),) = [(each.sensor, each.slot, each.kind) for each in status.suspects]
    assert (sensor, kind, status.status) == ("b", "stuck", "degraded")
    assert 300 < slot < 400
    assert "'b' is stuck" in status.warnings[0]
    assert caplog.text.count("'b' is stuck") == 1
    assert rig.gateway.answer("top").suspects == ["b"]
    assert rig.gateway.estimate("max of a, c").suspects == []
    play(rig, values[500:])
    assert (rig.gateway.status().suspects, rig.gateway.answer("top").suspects) == ([], [])


def test_a_large_site_lists_a_page_of_sensors_with_the_troubled_first(tmp_path):
    names = [f"s{number}" for number in range(120)]
    rig = Rig(write_site(tmp_path, names=names, polls_per_slot=40))
    rig["s77"].value = None
    rig.run(30)
    page = rig.gateway.status(Listing())
    assert (len(page.sensors), page.sensors[0].name) == (40, "s77")
    assert page.sensor_health == {"ok": 119, "stale": 0, "waiting": 0, "dead": 1}
    assert [each.name for each in rig.gateway.status(Listing(find="S11")).sensors] == [
        "s11",
        *names[110:],
    ]
    assert len(rig.gateway.status().sensors) == 120
