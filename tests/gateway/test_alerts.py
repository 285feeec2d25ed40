"""When a client's alert turns, on a made-up clock."""

import asyncio

import numpy as np
import pytest

from edgecore import InputError
from edgecore.gateway.site_checks import load_runnable
from edgecore.gateway.storage import Storage

from support.gateway import NEW_YEAR, Rig, walk, write_site


def site(folder, query="max every 3", on=12, off=11, model=None, **gateway):
    tables = {"clients.top": {"query": query, "alert": {"on": on, "off": off}}}
    return write_site(folder, model, tables=tables, **gateway)


def states(rig, value, slots, names="abc"):
    """The alert in each slot, while these sensors read `value`."""
    for name in names:
        rig[name].value = value
    return [(rig.run(), rig.gateway.answer("top").alert)[1] for _ in range(slots)]


@pytest.mark.parametrize("model", [None, walk()], ids=["cold", "written"])
def test_it_turns_on_above_on_and_off_only_below_off(tmp_path, model):
    rig = Rig(site(tmp_path, model=model))
    assert not any(states(rig, 10.0, 20) + states(rig, 11.5, 20))
    assert states(rig, 13.0, 20)[-1]
    assert all(states(rig, 11.5, 30))
    assert not states(rig, 10.0, 30)[-1]


def test_with_on_below_off_it_watches_for_a_low_answer(tmp_path):
    rig = Rig(site(tmp_path, "min every 3", on=2, off=4))
    assert not any(states(rig, 10.0, 20))
    assert states(rig, 1.0, 20)[-1]
    assert not states(rig, 5.0, 40)[-1]


def test_an_answer_that_swings_across_both_bars_does_not_flap_it(tmp_path):
    rig = Rig(site(tmp_path, "max every 1", polls_per_slot=3, learn=False))
    seen = []
    for value in np.tile([13.0, 13.0, 10.0, 10.0], 20):
        seen += states(rig, value, 1)
    assert seen[-1]
    assert np.count_nonzero(np.diff(seen)) <= 1


def test_stale_data_never_clears_it(tmp_path):
    fading = walk().replace(transition=0.8 * np.eye(3), mean=0)
    rig = Rig(site(tmp_path, on=0.5, off=0.2, model=fading, polls_per_slot=3))
    assert states(rig, 1.0, 20)[-1]
    assert all(states(rig, None, 300)[-200:])
    assert rig.gateway.answer("top").stale
    assert rig.gateway.answer("top").value < 0.2


def test_a_guess_at_a_sensor_that_was_never_read_raises_none(tmp_path):
    rig = Rig(site(tmp_path, "chance max above 12 every 1", on=0.6, off=0.3, polls_per_slot=0.1))
    assert not any(states(rig, 10.0, 15))


@pytest.mark.parametrize("damage", [None, b"", b'{"version": 2, "on": ["top"]}'])
def test_it_survives_a_restart_unless_its_file_is_unreadable(tmp_path, damage, caplog):
    async def run(rig, value, slots):
        async with Storage(rig.gateway):
            return states(rig, value, slots)

    path = site(tmp_path)
    assert asyncio.run(run(Rig(path), 13.0, 20))[-1]
    if damage is not None:
        next(tmp_path.rglob("alerts.json")).write_bytes(damage)
    again = asyncio.run(run(Rig(path, wall=NEW_YEAR + 25), None, 1))
    assert again == [True] or damage is not None
    assert ("every alert starts off" in caplog.text) == (damage is not None)


def test_a_client_with_no_alert_has_none(tmp_path):
    assert states(Rig(write_site(tmp_path)), 10.0, 3) == [None] * 3


@pytest.mark.parametrize(
    ("query", "on", "off", "cause"),
    [
        ("max", 3, 3, "would flap"),
        ("state", 3, 2, "has many values"),
        ("chance max above 3", 90, 50, "between 0 and 1"),
    ],
)
def test_an_alert_that_cannot_work_is_refused(tmp_path, query, on, off, cause):
    with pytest.raises(InputError, match=cause):
        load_runnable(site(tmp_path, query, on, off))
