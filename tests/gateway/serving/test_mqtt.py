import json
import socket

import pytest

from edgecore.gateway.serving import ClientServing, Limits
from edgecore.gateway.serving.limits import Rate
from edgecore.gateway.serving.topics import level

from support.broker import needs_mosquitto
from support.serving import AWKWARD_NAMES, ScriptedGateway, Served, eventually


def next_json(peer):
    message = peer.receive()
    return message.topic, json.loads(message.payload)


def test_a_client_is_answered_and_counted(served, broker):
    site, peer = served(broker=broker), broker.peer("edgecore/replies/#")
    peer.publish("edgecore/ask/hottest", "")
    topic, answer = next_json(peer)
    assert site.gateway.made("ask") == ["hottest"]
    assert (topic, answer) == ("edgecore/replies", site.get("/answers/hottest").json())


@needs_mosquitto
@pytest.mark.parametrize("topic", ["ask/hottest", "query", "ask/nobody"])
def test_the_response_topic_and_correlation_data_are_honoured(served, broker, topic):
    served(broker=broker, prefix="farm/barn")
    peer = broker.peer("farm/barn/replies/#")
    peer.publish(
        f"farm/barn/{topic}", "max", ResponseTopic="farm/barn/replies/me", CorrelationData=b"\0\xff"
    )
    reply = peer.receive()
    assert (reply.topic, reply.properties.CorrelationData) == ("farm/barn/replies/me", b"\0\xff")
    assert not reply.retain


def test_json_stands_in_for_mqtt_5s_properties(served, broker):
    served(broker=broker)
    peer = broker.peer("edgecore/replies/me")
    request = {"query": "max of north", "reply_to": "edgecore/replies/me", "id": 7}
    peer.publish("edgecore/query", json.dumps(request))
    _, answer = next_json(peer)
    assert (answer["id"], answer["query"], answer["value"]) == (7, "max of north", 20)


@pytest.mark.parametrize("form", [pytest.param("property", marks=needs_mosquitto), "json"])
def test_no_reply_goes_to_a_devices_command_topic(served, broker, form):
    site, peer = served(broker=broker), broker.peer("cmnd/#", "edgecore/replies/#")
    if form == "json":
        peer.publish("edgecore/ask/hottest", '{"reply_to": "cmnd/pump/Power"}')
    else:
        peer.publish("edgecore/ask/hottest", "", ResponseTopic="cmnd/pump/Power")
    peer.publish("edgecore/ask/hottest", "")
    (first, refusal), (second, answer) = next_json(peer), next_json(peer)
    assert (first, refusal["error"]) == ("edgecore/replies", "forbidden")
    assert (second, answer["value"]) == ("edgecore/replies", 20)
    assert site.gateway.made("ask") == ["hottest"]


def test_no_reply_topic_can_loop_forge_or_break_the_connection(served, broker):
    served(broker=broker)
    peer = broker.peer("edgecore/replies")
    endings = ["query", "status", "answers/hottest", "repliesx", "replies/#", "replies/\n"]
    for ending in [*endings, "replies/\uffff", "replies" + "/" * 300]:
        peer.publish("edgecore/ask/hottest", json.dumps({"reply_to": f"edgecore/{ending}"}))
        assert next_json(peer)[1]["error"] == "forbidden"


def test_a_retained_query_is_not_answered(served, broker):
    peer = broker.peer("edgecore/replies/#")
    peer.publish("edgecore/ask/hottest", '{"id": "old"}', retain=True)
    peer.publish("edgecore/query", "max", retain=True)
    site = served(broker=broker)
    peer.publish("edgecore/query", '{"query": "mean", "id": "new"}')
    assert next_json(peer)[1]["id"] == "new"
    assert (site.gateway.made("ask"), site.gateway.made("estimate")) == ([], ["mean"])


def test_bad_queries_are_told_the_cure_and_the_next_is_answered(served, broker):
    served(broker=broker)
    peer = broker.peer("edgecore/replies")
    for payload, error, cure in [
        (b"", "bad_request", "no query given"),
        (b"mx", "bad_request", "did you mean 'max'"),
        (b"\xff\xfe", "bad_request", "UTF-8"),
        (b'{"query": "max"', "bad_request", "JSON"),
        (b'{"qeury": "max"}', "bad_request", "qeury"),
        (b'{"id": "\\ud800"}', "bad_request", "JSON"),
        (b"[" * 4000, "bad_request", "unnested"),
        (b'{"query":' * 400, "bad_request", "unnested"),
        (b"a" * 100_000, "too_large", "4096 bytes"),
    ]:
        peer.publish("edgecore/query", payload)
        _, refusal = next_json(peer)
        assert refusal["error"] == error
        assert cure in refusal["message"]
    peer.publish("edgecore/query", "max\n")
    assert next_json(peer)[1]["value"] == 20


def test_past_the_rate_a_few_are_refused_and_the_rest_only_counted(served, broker, monkeypatch):
    monkeypatch.setattr("edgecore.gateway.serving.mqtt.REFUSALS_PER_SECOND", 0.001)
    spent, spend = [], Rate.spend
    monkeypatch.setattr(Rate, "spend", lambda *arguments: (spent.append(1), spend(*arguments)))
    site = served(
        ScriptedGateway(declared=["hottest"]),
        http=None,
        broker=broker,
        clients={"hottest": ClientServing(publish=True)},
        limits=Limits(requests_per_second=0.001),
    )
    peer = broker.peer("edgecore/replies", "edgecore/answers/+")
    for _ in range(10):
        peer.publish("edgecore/ask/hottest", "")
    assert "value" in next_json(peer)[1]
    assert next_json(peer)[1]["error"] == "too_fast"
    eventually(lambda: len(spent) == 10)
    site.finish_slot(due=["hottest"])
    assert peer.receive().topic == "edgecore/answers/hottest"
    assert site.gateway.made("ask") == ["hottest"]


def test_answers_are_published_on_their_schedule(served, broker):
    gateway = ScriptedGateway(
        {"hottest": "max", "private": "mean"}, declared=["hottest", "private"]
    )
    site = served(gateway, broker=broker, clients={"hottest": ClientServing(publish=True)})
    peer = broker.peer("edgecore/answers/#")
    for due in ([], ["private", "hottest"], ["private"], ["hottest"]):
        site.finish_slot(due=due)
    published = [(topic, answer["slot"]) for topic, answer in (next_json(peer), next_json(peer))]
    assert published == [("edgecore/answers/hottest", 2), ("edgecore/answers/hottest", 4)]


def test_names_stay_text_in_topics(served, broker):
    gateway = ScriptedGateway(dict.fromkeys(AWKWARD_NAMES, "max"), declared=AWKWARD_NAMES)
    clients = dict.fromkeys(AWKWARD_NAMES, ClientServing(publish=True))
    site = served(gateway, broker=broker, clients=clients)
    peer = broker.peer("edgecore/answers/+", "edgecore/replies")
    for name in AWKWARD_NAMES:
        site.finish_slot(due=[name])
        assert next_json(peer)[1]["client"] == name
        peer.publish(f"edgecore/ask/{level(name)}", "")
        assert next_json(peer)[1]["client"] == name


def test_the_status_is_online_until_a_clean_stop(broker):
    peer = broker.peer("edgecore/status")
    with Served(ScriptedGateway(), broker=broker):
        assert peer.receive().payload == b"online"
    assert peer.receive().payload == b"offline"
    latecomer = broker.peer("edgecore/status").receive()
    assert (latecomer.payload, latecomer.retain) == (b"offline", True)


def test_the_last_will_reports_a_lost_connection_and_queries_resume(served, broker):
    peer = broker.peer("edgecore/status", "edgecore/replies")
    site = served(broker=broker)
    assert peer.receive().payload == b"online"
    site.mqtt._client.socket().shutdown(socket.SHUT_RDWR)
    assert [peer.receive().payload for _ in range(2)] == [b"offline", b"online"]
    peer.publish("edgecore/ask/hottest", "")
    assert next_json(peer)[1]["value"] == 20


def test_queries_wait_for_a_due_slot_and_keep_their_order(served, broker):
    site = served(http=None, broker=broker)
    site.gateway.opens_a_slot_after_each_query = True
    peer = broker.peer("edgecore/replies")
    for number in range(20):
        peer.publish("edgecore/ask/hottest", json.dumps({"id": number}))
    assert [next_json(peer)[1]["id"] for _ in range(20)] == list(range(20))
    kinds = [kind for kind, _ in site.gateway.calls]
    assert kinds[:39] == ["ask", "open"] * 19 + ["ask"]
