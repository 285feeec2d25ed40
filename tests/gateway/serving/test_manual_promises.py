"""What docs/http.md promises of every route, every metric and every connection."""

import re
import socket
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from prometheus_client.parser import text_string_to_metric_families

from edgecore.gateway.serving import Limits, metrics
from edgecore.gateway.serving.openapi import ROUTES

from support.gateway import Rig, write_site
from support.serving import PATIENCE, Served, eventually

PAGE = (Path(__file__).parents[3] / "docs/http.md").read_text("utf-8")


def test_the_token_guards_every_route_but_the_description_and_the_page(served, token):
    site = served(token_env="TEST_TOKEN")
    paths = [route.path.format(client="hottest") for route in ROUTES]
    assert {path for path in paths if site.get(path).status != 401} == {"/", "/openapi.json"}


def test_the_health_has_status_200_while_it_is_degraded(served):
    site = served()
    site.gateway.warn("disk", "it is full")
    reply = site.get("/health")
    assert (reply.status, reply.json()["status"]) == (200, "degraded")


def test_the_table_has_every_metric_and_no_other(tmp_path):
    rig = Rig(write_site(tmp_path))
    rig.run(6)
    with Served(rig.gateway) as site:
        text = site.get("/metrics").body.decode()
    sent = {
        family.name.removeprefix("edgecore_") + "_total" * (family.type == "counter")
        for family in text_string_to_metric_families(text)
        if family.name.startswith("edgecore_") and not family.name.endswith("_created")
    }
    # Only a site that has links, quotas or outputs sends these.
    sent.add("output_up")
    for group, figures in (
        ("link", metrics._LINK_FIGURES),
        ("quota", metrics._QUOTA_FIGURES),
        ("output", metrics._OUTPUT_COUNTS),
    ):
        sent.update(f"{group}_{name}" for name, _ in figures.values())
    rows = PAGE.partition("| names | labels |")[2].partition("\n\n")[0].splitlines()[2:]
    assert {name for row in rows for name in re.findall(r"`(\w+)`", row.split("|")[1])} == sent


@pytest.mark.skipif(not hasattr(socket, "TCP_USER_TIMEOUT"), reason="only Linux can tell")
def test_a_client_that_has_stopped_reading_loses_its_connection(served, monkeypatch):
    monkeypatch.setattr("edgecore.gateway.serving.listener.IDLE_SECONDS", 1)
    site = served(limits=Limits(connections=1))
    with socket.socket() as client:
        client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        client.settimeout(PATIENCE)
        client.connect(("127.0.0.1", urlsplit(site.url).port))
        client.sendall(b"GET /openapi.json HTTP/1.1\r\nHost: localhost\r\n\r\n" * 1000)
        assert client.recv(12) == b"HTTP/1.1 200"
        eventually(lambda: site.get("/health").status == 200)
