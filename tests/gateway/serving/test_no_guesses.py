"""Home Assistant keeps each state in its statistics, so it gets none that is only a guess."""

import json

import pytest

from edgecore.gateway.serving.topics import identifier

from support.gateway import Rig, walk, write_site
from support.serving import Served
from support.unknown import run_served

MODULE = "edgecore.gateway.serving.home_assistant"


@pytest.fixture(autouse=True)
def no_waits(monkeypatch):
    monkeypatch.setattr(f"{MODULE}.UNKNOWN_SECONDS", 0)
    monkeypatch.setattr(f"{MODULE}.UPDATE_SECONDS", 0)


def rig_asking(folder, query, model=None, push_only=()):
    path = write_site(folder, model, tables={"clients.top": {"query": f"{query} every 1"}})
    return Rig(path, push_only=push_only)


def value(peer):
    return json.loads(peer.receive().payload)["value"]


def push(site, rig, name, reading):
    async def run():
        rig[name].push(reading)

    site.run(run())
    run_served(site, rig)


@pytest.mark.parametrize("query", ["max", "mean of a, b", "count 5..", "chance max above 10"])
def test_a_models_prior_is_not_sent(tmp_path, broker, query):
    rig, entity = rig_asking(tmp_path, query, walk(), "abc"), broker.peer("edgecore/entities/top")
    with Served(rig.gateway, http=None, broker=broker, home_assistant=True) as site:
        run_served(site, rig)
        assert rig.gateway.answer("top").value is not None
        assert value(entity) is None
        push(site, rig, "a", 11.0)
        assert value(entity) == pytest.approx(rig.gateway.answer("top").value)


@pytest.mark.parametrize("model", [None, walk()], ids=["cold", "model"])
def test_a_sum_waits_for_a_sensor_that_was_dead_from_the_start(tmp_path, broker, model):
    """Its meter's whole reading would otherwise count as consumed on the day that it came."""
    rig, entity = rig_asking(tmp_path, "sum", model), broker.peer("edgecore/entities/top")
    rig["c"].value = None
    rig.run(100)
    assert rig.sensor("c").health == "dead"
    assert rig.gateway.answer("top").value is not None
    with Served(rig.gateway, http=None, broker=broker, home_assistant=True) as site:
        run_served(site, rig)
        assert value(entity) is None
        rig["c"].value = 10.0
        run_served(site, rig, 100)
        assert value(entity) == pytest.approx(30, rel=0.05)


def test_a_member_that_was_never_read_is_unknown_and_hurries_no_other(
    tmp_path, broker, monkeypatch
):
    monkeypatch.setattr(f"{MODULE}.UPDATE_SECONDS", 3600)
    rig = rig_asking(tmp_path, "each", walk(), "abc")
    rig.run()
    rig["a"].push(11.0)
    states = broker.peer("edgecore/entities/+")
    with Served(rig.gateway, http=None, broker=broker, home_assistant=True) as site:
        run_served(site, rig)
        assert [value(states) for _ in "abc"] == [pytest.approx(11, abs=0.1), None, None]
        push(site, rig, "b", 9.0)
        assert states.receive().topic == f"edgecore/entities/{identifier('top', 'b')}"


@pytest.mark.parametrize(("keys", "total"), [({"when_silent": 1}, 21), ({"enabled": False}, 20)])
def test_a_sum_does_not_wait_for_a_sensor_that_is_excused(tmp_path, broker, keys, total):
    tables = {"clients.top": {"query": "sum every 1"}, "sensors.c": keys}
    rig, entity = Rig(write_site(tmp_path, tables=tables)), broker.peer("edgecore/entities/top")
    if "c" in rig.devices:
        rig["c"].value = None
    rig.run(30)
    with Served(rig.gateway, http=None, broker=broker, home_assistant=True) as site:
        run_served(site, rig)
        assert value(entity) == pytest.approx(total, abs=0.1)
