import asyncio
import logging
import socket
from contextlib import ExitStack, closing
from itertools import pairwise
from urllib.parse import quote, urlsplit

import pytest

from edgecore.errors import InputError
from edgecore.gateway.serving import Limits
from edgecore.gateway.serving.http import REQUESTS_PER_PASS

from support.serving import AWKWARD_NAMES, PATIENCE, ScriptedGateway, Served, eventually


@pytest.fixture(autouse=True)
def long_memory(monkeypatch):
    monkeypatch.setattr("edgecore.gateway.serving.dispatcher.REMEMBER_SECONDS", 3600)


def raw_socket(site):
    return socket.create_connection(("127.0.0.1", urlsplit(site.url).port), PATIENCE)


def test_an_answer_has_its_interval_and_counts_as_a_query(served):
    site = served()
    reply = site.get("/answers/hottest")
    expected = {"value": 20, "low": 19, "high": 21, "mse": 0.4, "slot": 0, "likeliest": "north"}
    assert reply.json().items() >= expected.items()
    assert reply.headers["Cache-Control"] == "no-store"
    assert site.gateway.made("ask") == ["hottest"]


def test_onlookers_teach_the_gateway_no_timing(served):
    site = served()
    assert site.get("/answers").json()["hottest"]["value"] == 20
    assert {site.get(path).status for path in ("/health", "/metrics", "/live")} == {200}
    assert site.gateway.made("ask") == []


def test_any_name_can_be_a_client(served):
    site = served(ScriptedGateway(dict.fromkeys(AWKWARD_NAMES, "max")))
    for name in AWKWARD_NAMES:
        assert site.get(f"/answers/{quote(name, safe='')}").json()["client"] == name


def test_a_one_off_is_computed_once_a_slot(served):
    site = served()
    values = [site.get("/query?q=max+of+north,south").json()["value"] for _ in range(3)]
    site.finish_slot()
    values.append(site.get("/query?q=max+of+north,south").json()["value"])
    assert values == [20, 20, 20, 21]
    assert site.gateway.made("estimate") == ["max of north,south"] * 2


def test_a_one_off_is_computed_again_within_a_long_slot(served, monkeypatch):
    monkeypatch.setattr("edgecore.gateway.serving.dispatcher.REMEMBER_SECONDS", 0)
    site = served()
    assert [site.get("/query?q=max").status for _ in range(2)] == [200, 200]
    assert site.gateway.made("estimate") == ["max", "max"]


@pytest.mark.parametrize(
    "names", ["a" * 101, "n*," * 8 + "s*", "[" * 60 + ",*" + "?" * 60, "[!-\uffff]"]
)
def test_patterns_that_are_slow_to_compile_never_reach_the_engine(served, names):
    site = served()
    reply = site.get(f"/query?q=max+of+{quote(names)}")
    assert (reply.status, site.gateway.made("estimate")) == (413, [])


def test_exact_names_are_not_taken_for_patterns(served):
    names = [f"Küche[{number}]" for number in range(30)]
    site = served(ScriptedGateway(sensors=names))
    assert site.get(f"/query?q=max+of+{quote(','.join(names))}").status == 200


@pytest.mark.parametrize(
    ("request_", "status", "cure"),
    [
        ({"path": "/answers/hotest"}, 404, "did you mean 'hottest'"),
        ({"path": "/answer"}, 404, "/answers/{client}"),
        ({"path": "/static/..%2Fhttp.py"}, 404, "no such route"),
        ({"path": "/query"}, 400, "/query?q=max"),
        ({"path": "/query?q=+"}, 400, "no query given"),
        ({"path": "/query?q=mx"}, 400, "did you mean 'max'"),
        ({"path": "/query?q=%ff%fe"}, 400, "unknown query"),
        ({"path": "/query?q=" + "a" * 4096}, 413, "message_bytes"),
        ({"path": "/query", "method": "POST", "body": "max"}, 405, "use GET"),
        ({"path": "/health", "Content-Length": "1000000000"}, 413, "no route takes a body"),
        ({"path": "/health", "Host": "rebound.example"}, 403, "localhost"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_bad_request_is_told_the_cure(served, request_, status, cure):
    reply = served().get(**request_)
    assert reply.status == status
    assert cure in reply.json()["message"]


def test_a_token_guards_all_of_the_sites_data(served, token):
    site = served(token_env="TEST_TOKEN")
    for path in ("/answers/hottest", "/answers", "/query?q=max", "/health", "/metrics", "/live"):
        for wrong in ("", "Bearer", f"Bearer {token}x", f"Basic {token}", "Bearer \xe9"):
            reply = site.get(path, Authorization=wrong)
            assert (reply.status, reply.headers["WWW-Authenticate"]) == (401, "Bearer")
        assert site.get(path, Authorization=f"bearer {token}", Host="pi.example").status == 200
    for path in ("/", "/static/page.js", "/openapi.json"):
        assert site.get(path).status == 200


def test_requests_without_the_token_use_up_nobodys_rate(served, token):
    site = served(token_env="TEST_TOKEN", limits=Limits(requests_per_second=0.001))
    assert [site.get("/health").status for _ in range(3)] == [401] * 3
    assert site.get("/health", Authorization=f"Bearer {token}").status == 200


def test_past_the_rate_one_route_is_refused_and_the_others_work(served):
    site = served(limits=Limits(requests_per_second=0.001))
    first, second = site.get("/answers/hottest"), site.get("/answers/hottest")
    assert (first.status, second.status, second.headers["Retry-After"]) == (200, 429, "1")
    assert "requests_per_second" in second.json()["message"]
    assert site.get("/health").status == 200


def test_only_new_one_offs_count_against_their_rate(served):
    site = served(limits=Limits(one_offs_per_second=0.001))
    statuses = [site.get(f"/query?q={query}").status for query in ("max", "mean", "max")]
    assert statuses == [200, 429, 200]


def test_a_connection_too_many_is_turned_away_until_one_closes(served):
    site = served(limits=Limits(connections=2))
    with closing(site.connect()), closing(site.connect()):
        reply = site.get("/health")
        assert reply.status == 503
        assert "serving.limits.connections" in reply.json()["message"]
    eventually(lambda: site.get("/health").status == 200)


def test_a_silent_connection_is_dropped(served, monkeypatch):
    monkeypatch.setattr("edgecore.gateway.serving.listener.IDLE_SECONDS", 1)
    with raw_socket(served()) as client:
        client.sendall(b"GET /health HTTP/1.1\r\nHost: loc")
        assert client.recv(100) == b""


def test_a_client_that_never_reads_holds_up_nobody(served):
    site = served()
    with raw_socket(site) as client:
        client.sendall(b"GET /openapi.json HTTP/1.1\r\nHost: localhost\r\n\r\n" * 1000)
        site.finish_slot()
        assert site.get("/answers/hottest").json()["slot"] == 1


def test_a_request_lets_a_due_slot_open_first(served):
    site = served()
    with raw_socket(site) as client:
        site.gateway.opens_a_slot_after_each_query = True
        client.sendall(b"GET /answers/hottest HTTP/1.1\r\nHost: localhost\r\n\r\n" * 20)
        eventually(lambda: len(site.gateway.made("ask")) == 20)
    kinds = [kind for kind, _ in site.gateway.calls if kind != "answer"]  # the history's
    assert kinds[:39] == ["ask", "open"] * 19 + ["ask"]


def test_a_gateway_that_is_always_late_still_answers(served):
    site = served()
    site.gateway.left = -1.0
    assert [site.get(path).status for path in ("/answers/hottest", "/health")] == [200, 200]


def test_many_connections_cannot_make_one_pass_of_the_loop_long(served):
    site = served()

    async def flood(connections):
        for connection in connections:
            connection.request("GET", "/answers/hottest")
        answered = [0]
        while answered[-1] < len(connections):
            await asyncio.sleep(0)
            answered.append(len(site.gateway.made("ask")))
        return max(after - before for before, after in pairwise(answered))

    with ExitStack() as stack:
        connections = [stack.enter_context(closing(site.connect())) for _ in range(40)]
        assert site.run(flood(connections)) <= REQUESTS_PER_PASS


@pytest.mark.parametrize(
    "garbage",
    [
        b"GET /" + b"a" * 20_000 + b" HTTP/1.1\r\n\r\n",
        b"GET / HTTP/1.1\r\nHost: localhost\r\n" + b"A: b\r\n" * 100 + b"\r\n",
        b"\x16\x03\x01\x02\x00\r\n\r\n",
    ],
    ids=["long line", "many headers", "TLS"],
)
def test_malformed_http_is_refused_without_filling_the_log(served, caplog, garbage):
    with raw_socket(served()) as client, caplog.at_level(logging.INFO):
        client.sendall(garbage)
        assert client.recv(100).split()[1] == b"400"
    assert caplog.records == []


def test_a_port_in_use_is_named_and_nothing_is_left_behind(served):
    address, gateway = urlsplit(served().url).netloc, ScriptedGateway()
    with (
        pytest.raises(InputError, match=f"{address}: the port is in use"),
        Served(gateway, http=address),
    ):
        pass
    assert gateway.listeners == []
