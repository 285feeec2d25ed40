from collections import Counter

import numpy as np
import pytest

from support.gateway import NAMES, Rig, write_site


def test_with_no_model_and_no_learning_it_polls_evenly_whatever_the_policy(tmp_path):
    rig = Rig(write_site(tmp_path, policy="lookahead", learn=False))
    first = rig.gateway.answer("top")
    assert (first.stale, first.value, first.low, first.high) == (True, None, None, None)
    assert rig.run(300) == list(NAMES) * 100
    assert (rig.gateway.status().cold, rig.gateway.status().policy) == (True, "round-robin")


def test_it_keeps_to_a_fractional_allowance(tmp_path):
    rig = Rig(write_site(tmp_path, polls_per_slot=0.1))
    assert Counter(rig.run(300)) == dict.fromkeys(NAMES, 10)


@pytest.mark.parametrize("cause", ["disabled", "dead"])
def test_a_sensor_that_is_never_read_is_left_out_and_the_answers_say_so(tmp_path, cause):
    tables = {"sensors.b": {"enabled": cause != "disabled"}, "clients.low": {"query": "min"}}
    rig = Rig(write_site(tmp_path, tables=tables))
    rig["a"].value, rig["c"].value = 20.0, 21.0
    if cause == "dead":
        rig["b"].value = None
    rig.run(30)
    lowest, state = rig.gateway.answer("low"), rig.gateway.estimate("state")
    assert (lowest.value, lowest.likeliest, lowest.left_out) == (pytest.approx(20), "a", ["b"])
    assert lowest.low > 19
    assert (state.quantities, state.value, state.left_out) == (["a", "c"], [20, 21], ["b"])
    assert rig.gateway.estimate("mean").value == pytest.approx(20.5)
    assert rig.gateway.estimate("max of a, c").left_out == []


def test_an_unread_sensor_does_not_drag_the_answer(tmp_path):
    rig = Rig(write_site(tmp_path))
    rig["a"].value, rig["b"].value, rig["c"].value = -18.0, None, -21.0
    rig.run(30)
    top = rig.gateway.answer("top")
    assert (top.value, top.stale_sensors) == (pytest.approx(-18, abs=0.01), ["b"])


@pytest.mark.parametrize(
    ("level", "step"), [(20, 0.1), (1e5, 3), (0, 1e-6), (-5e-3, 1e-3), (1, 50)]
)
def test_the_last_values_intervals_are_wide_enough_in_any_units(tmp_path, level, step):
    rig = Rig(write_site(tmp_path, learn=False))
    random = np.random.default_rng(0)
    truth = level + step * np.cumsum(random.standard_normal((600, 3)), axis=0)
    covered, errors, widths = [], [], []
    for row in truth:
        for name, value in zip(NAMES, row, strict=True):
            rig[name].value = value + 0.3 * step * random.standard_normal()
        rig.run()
        top = rig.gateway.answer("top")
        covered.append(top.low <= row.max() <= top.high)
        errors.append(abs(top.value - row.max()) / step)
        widths.append((top.high - top.low) / step)
    assert np.mean(covered) > 0.95
    assert np.median(errors) < 1.5
    # A reading changes by 1.8 steps a round. The margin of 4 on that gives a 90% interval of about
    # 15 steps for a sensor of the mean age, and a scale that is wrong by half would fall outside.
    assert 10 < np.median(widths[300:]) < 22


def test_sensors_in_very_different_units_each_keep_their_own_value(tmp_path):
    rig = Rig(write_site(tmp_path))
    values = [0.002, 101_325.0, 0.0]
    for name, value in zip(NAMES, values, strict=True):
        rig[name].value = value
    rig.run(9)
    assert rig.gateway.estimate("state").value == pytest.approx(values, rel=1e-6, abs=1e-6)


def test_the_newest_of_several_pushes_in_a_slot_is_the_answer(tmp_path):
    rig = Rig(write_site(tmp_path), push_only=["c"])
    rig.run(3)
    for value in (20.0, 20.5, 35.0):
        rig["c"].push(value)
        assert rig.gateway.answer("top").value == pytest.approx(value)
