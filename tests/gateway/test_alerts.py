"""When a client's alert turns, on a made-up clock."""

import asyncio

import numpy as np
import pytest

from edgecore import Engine, InputError
from edgecore.engine.results import Suspect
from edgecore.gateway.site_checks import load_runnable
from edgecore.gateway.storage import Storage

from support.gateway import NEW_YEAR, Rig, walk, write_site
from support.sites import wander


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


@pytest.mark.parametrize("every", [1, 6])
@pytest.mark.parametrize(
    "swing",
    [np.sin(np.arange(600) / 8), wander(np.random.default_rng(1), 600, 10)],
    ids=["a wave", "at random"],
)
def test_a_chance_does_not_flap_while_its_value_hovers(tmp_path, every, swing):
    rig = Rig(site(tmp_path, f"chance max above 30 every {every}", 0.9, 0.5, policy="lookahead"))
    seen = states(rig, 25.0, 30, "a")
    for value in (30 + 0.5 * swing).tolist():
        seen += states(rig, value, 1, "a")
    assert 1 <= np.count_nonzero(np.diff(np.array(seen, int)) > 0) <= 2
    assert not states(rig, 25.0, 20, "a")[-1]


def test_a_chance_clears_in_the_end_though_its_value_stays_near_the_bar(tmp_path):
    rig = Rig(site(tmp_path, "chance max above 12 every 1", 0.9, 0.5, walk(), polls_per_slot=3))
    assert states(rig, 12.5, 10)[-1]
    seen = []
    for value in np.tile([11.8, 11.5], 55).tolist():
        seen += states(rig, value, 1)
    assert (seen[90], seen[-1]) == (True, False)


@pytest.mark.parametrize("outcome", ["held", "stuck"])
def test_a_reading_that_is_set_aside_does_not_clear_it(tmp_path, monkeypatch, outcome):
    """Without its readings, the estimate of a stopped pump goes back to the usual level."""
    pumps = walk().replace(transition=0.8 * np.eye(3), mean=0, level=1)
    rig = Rig(site(tmp_path, "min every 1", 0.3, 0.6, pumps, polls_per_slot=3))
    states(rig, 1.0, 5)
    assert states(rig, 0.0, 10, "a")[-1]
    receive = Engine.receive

    def set_aside(engine, device, values, *others, **options):
        outcomes = receive(engine, device, values if device else [None], *others, **options)
        return outcomes if device else [outcome]

    with monkeypatch.context() as patch:
        patch.setattr(Engine, "receive", set_aside)
        assert all(states(rig, 0.0, 40, "a"))
        answer = rig.gateway.answer("top")
        assert (answer.value > 0.6, answer.stale) == (True, False)
    assert not states(rig, 1.0, 10)[-1]


def test_a_stuck_sensor_that_is_ignored_holds_it_before_its_next_poll(tmp_path, monkeypatch):
    """As after a restart, when only the engine's flag tells of it."""
    tables = {"clients.top": {"alert": {"on": 12, "off": 11}}, "sensors.a": {"ignore_stuck": True}}
    rig = Rig(write_site(tmp_path, walk(), tables=tables))
    rig.gateway.alerts.restore(["top"])
    monkeypatch.setattr(Engine, "suspects", lambda _: [Suspect("a", 0, "stuck")])
    assert all(states(rig, 10.0, 30))
    monkeypatch.setattr(Engine, "suspects", lambda _: [Suspect("b", 0, "stuck")])
    assert not states(rig, 10.0, 15)[-1]


def test_a_stopped_pump_keeps_its_alert_on(tmp_path):
    tables = {
        "clients.top": {"query": "min every 1", "alert": {"on": 5, "off": 10}},
        "sensors.a": {"ignore_stuck": True},
    }
    rig = Rig(write_site(tmp_path, tables=tables, policy="lookahead"))
    flows, seen = 20 + wander(np.random.default_rng(0), (700, 1), 8) * [1, 1.1, 0.9], []
    flows[400:, 0] = 0
    for row in flows.tolist():
        rig["a"].value, rig["b"].value = row[:2]
        seen += states(rig, row[2], 1, "c")
    assert not any(seen[:400])
    assert all(seen[420:])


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
