"""A real gateway whose site file has no clients, and so asks `each`."""

import json

import pytest

from support.gateway import GatewayProcess

SITE = """
[gateway]
slot = "20ms"
http = "127.0.0.1:0"

[mqtt]
url = "BROKER"

[serving]
home_assistant = true

[sensors]
power = { unit = "W", python = { driver = "probe.py:read", options = { value = 1500 } } }
room = { unit = "°C", python = { driver = "probe.py:read", options = { value = 21.5 } } }
"""
POINTS = {"power": 1500, "room": 21.5}


@pytest.fixture
def start(tmp_path, broker):
    (tmp_path / "probe.py").write_text("async def read(value):\n    return value\n")

    def started(more=""):
        (tmp_path / "site.toml").write_text(SITE.replace("BROKER", broker.url) + more, "utf-8")
        return GatewayProcess(tmp_path / "site.toml")

    return started


def points_in(answer):
    return dict(zip(answer["quantities"], answer["value"], strict=True))


def until_read(gateway):
    return gateway.health_when(lambda now: all(each["estimate"] for each in now["sensors"]))


def test_it_is_served_everywhere_and_recorded(start, broker, cli, tmp_path):
    replies, announcements = map(broker.peer, ("edgecore/replies", "homeassistant/sensor/#"))
    with start('[recording]\nflush_every = "100ms"\n') as gateway:
        (client,) = until_read(gateway)["clients"]
        assert (client["name"], client["query"], client["period"]) == ("each", "each", 1)
        assert points_in(gateway.get("/answers/each")) == POINTS
        assert points_in(gateway.get("/query?q=each+of+room")) == {"room": 21.5}
        printed = cli("ask", "each", "--url", gateway.url).out.splitlines()[1:]
        assert {line.split()[0]: float(line.split()[1]) for line in printed} == POINTS
        entities = [json.loads(announcements.receive().payload) for _ in POINTS]
        units = {each["name"]: each["unit_of_measurement"] for each in entities}
        assert units == {"each power": "W", "each room": "°C"}
        replies.publish("edgecore/ask/each", "")
        assert points_in(json.loads(replies.receive().payload)) == POINTS
        gateway.health_when(lambda now: now["slot"] > 40)
        gateway.process.terminate()
        gateway.process.wait()
    exported = cli("export", tmp_path / "site.toml", "--out", tmp_path / "all.csv")
    assert exported.status == 0, exported.err
    assert ",room,21.5," in (tmp_path / "all.csv").read_text()


def test_it_is_published_on_its_period(start, broker):
    answers = broker.peer("edgecore/answers/rooms")
    with start('[clients.rooms]\nquery = "each of r* every 10"\npublish = true\n') as gateway:
        assert [each["name"] for each in until_read(gateway)["clients"]] == ["rooms"]
        while (answer := json.loads(answers.receive().payload))["value"] == [None]:
            pass
    assert (points_in(answer), answer["unit"]) == ({"room": 21.5}, "°C")
