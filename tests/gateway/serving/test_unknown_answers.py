"""An answer that the engine does not know is shown as unknown, and never as a number."""

import json

import pytest
from jsonschema import Draft202012Validator

from edgecore.gateway.reloading import reload_site
from edgecore.gateway.serving.topics import identifier

from support.gateway import Rig, write_site
from support.serving import Served
from support.unknown import run_served, unknowing_rig

NUMBERS = ("value", "low", "high", "mse")


@pytest.fixture
def rig(tmp_path):
    return unknowing_rig(tmp_path)


@pytest.fixture
def site(rig):
    with Served(rig.gateway) as served:
        yield served


def test_http_gives_null_as_its_description_allows(site):
    answers, document = site.get("/answers").json(), site.get("/openapi.json").json()
    assert [answers["top"][key] for key in (*NUMBERS, "likeliest")] == [None] * 5
    assert answers["top"]["stale"]
    assert answers["all"]["value"] == [None, *[pytest.approx(10, rel=0.01)] * 2]
    assert site.get("/health").json()["sensors"][0]["estimate"] is None
    schema = {"$ref": "#/components/schemas/LiveAnswer", "components": document["components"]}
    for answer in answers.values():
        Draft202012Validator(schema).validate(answer)


def test_the_metrics_have_no_sample_for_it(site):
    text = site.get("/metrics").body.decode()
    assert 'edgecore_sensor_estimate{sensor="b"}' in text
    for absent in ("NaN", "edgecore_answer_value{", "edgecore_alert{", 'estimate{sensor="a"}'):
        assert absent not in text


def test_ask_prints_unknown(site, cli):
    for query in ("total", "risk", "max of a"):
        assert cli("ask", query, "--url", site.url).out == "unknown\nstale: a\n"
    assert cli("ask", "all", "--url", site.url).out.splitlines()[1].split() == ["a", "unknown"]


def test_it_neither_raises_nor_clears_an_alert(rig):
    assert rig.gateway.alerts.raised == []
    rig.gateway.alerts.restore(["total", "risk"])
    rig.run(120)
    assert rig.gateway.alerts.raised == ["total", "risk"]


def test_mqtt_and_home_assistant_get_null_and_then_the_number(rig, broker, monkeypatch):
    monkeypatch.setattr("edgecore.gateway.serving.home_assistant.UNKNOWN_SECONDS", 0)
    topics = ("answers/total", "alerts/total", "entities/total")
    answers, alerts, entity = (broker.peer(f"edgecore/{topic}") for topic in topics)

    async def push(value):
        rig["a"].push(value)

    options = {"broker": broker, "home_assistant": True, "clients": rig.gateway.site.clients}
    with Served(rig.gateway, **options) as site:
        run_served(site, rig)
        assert json.loads(answers.receive().payload)["value"] is None
        assert json.loads(alerts.receive().payload)["state"] is None
        assert json.loads(entity.receive().payload)["value"] is None
        site.run(push(10.0))
        run_served(site, rig)
        assert json.loads(entity.receive().payload)["value"] == pytest.approx(30, rel=0.01)


def test_a_sensor_that_awaits_its_first_reading_keeps_its_place_in_state(tmp_path):
    state = Rig(write_site(tmp_path, tables={"sensors.a": {"enabled": False}})).gateway.estimate(
        "state"
    )
    assert (state.quantities, state.left_out) == (["b", "c"], ["a"])


def announcing(rig, broker, monkeypatch):
    for name in ("UNKNOWN_SECONDS", "UPDATE_SECONDS"):
        monkeypatch.setattr(f"edgecore.gateway.serving.home_assistant.{name}", 0)
    return Served(rig.gateway, http=None, broker=broker, home_assistant=True)


def test_home_assistant_gets_no_minimum_of_only_the_first_sensors(tmp_path, broker, monkeypatch):
    rig = Rig(write_site(tmp_path, tables={"clients.top": {"query": "min"}}))
    rig["c"].value = 2.0
    entity = broker.peer("edgecore/entities/top")
    with announcing(rig, broker, monkeypatch) as site:
        run_served(site, rig)
        assert (rig.polls, rig.gateway.answer("top").value) == (["a"], pytest.approx(10))
        assert json.loads(entity.receive().payload)["value"] is None
        for _ in "bc":
            run_served(site, rig)
        assert json.loads(entity.receive().payload)["value"] == pytest.approx(2, rel=0.1)


def test_home_assistant_follows_a_reload_in_units_and_sensors(tmp_path, broker, monkeypatch):
    clients = {"clients.top": {"query": "max"}, "clients.all": {"query": "state"}}
    rig = Rig(write_site(tmp_path, names="b", tables=clients | {"sensors.b": {"unit": "W"}}))
    config = broker.peer("homeassistant/sensor/edgecore/top/config")
    removed = broker.peer(f"edgecore/entities/{identifier('all', 'b')}")
    with announcing(rig, broker, monkeypatch) as site:
        run_served(site, rig)
        assert json.loads(config.receive().payload)["unit_of_measurement"] == "W"
        assert json.loads(removed.receive().payload)["value"] == pytest.approx(10)
        write_site(tmp_path, names="a", tables=clients | {"sensors.a": {"unit": "kW"}})
        site.run(reload_site(rig.gateway))
        run_served(site, rig)
        assert json.loads(config.receive().payload)["unit_of_measurement"] == "kW"
        assert json.loads(removed.receive().payload)["value"] is None
