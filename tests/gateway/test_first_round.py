import pytest

from support.gateway import Rig, write_site

NAMES = [f"s{number}" for number in range(10)]


def first_slot(folder, **settings):
    rig = Rig(write_site(folder, names=NAMES, **{"slot": "30min"} | settings))
    rig.open_slot()
    for _ in NAMES:
        for device in rig.devices.values():
            device.deliver()
    return rig


def test_with_slow_slots_every_device_is_read_within_the_first(tmp_path):
    rig = first_slot(tmp_path)
    assert sorted(rig.polls) == NAMES
    answer = rig.gateway.answer("top")
    assert (answer.slot, answer.stale, answer.value) == (0, False, pytest.approx(10, abs=0.1))
    assert len(rig.run(20)) <= 20


@pytest.mark.parametrize("settings", [{"burst": 0}, {"slot": "1s"}])
def test_a_site_that_allows_no_burst_or_has_a_quick_round_keeps_to_its_allowance(
    tmp_path, settings
):
    assert first_slot(tmp_path, **settings).polls == NAMES[:1]


def test_a_silent_device_is_tried_once_and_holds_up_no_other(tmp_path):
    rig = Rig(write_site(tmp_path, names=NAMES, slot="30min"))
    rig["s1"].delay, rig["s2"].value = 1000, None
    rig.open_slot()
    for _ in NAMES:
        for device in rig.devices.values():
            device.deliver()
    assert sorted(rig.polls) == NAMES
