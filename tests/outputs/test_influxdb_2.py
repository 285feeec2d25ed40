"""Against a server on loopback that replies as version 2's manual says, and the settings."""

from contextlib import asynccontextmanager

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from edgecore.outputs.influxdb.settings import InfluxSettings
from edgecore.outputs.influxdb.writer import InfluxWriter
from edgecore.outputs.writer import AwayError, RejectedError, Row

from support.gateway import write_site
from support.links import in_event_loop

TOKEN = "t0ken=="
ROWS = [Row("a b", 1000 * n, 1.5, 1.0, 2.0, False) for n in range(5)]


@asynccontextmanager
async def writer_to(reply, folder):
    (folder / "token").write_text(f"{TOKEN}\n")
    async with RawTestServer(reply, host="127.0.0.1") as server:
        url = f"http://127.0.0.1:{server.port}/influx/"
        settings = InfluxSettings(url=url, bucket="a/b&c", org="Süd", token_file="token")
        writer = InfluxWriter(settings, folder)
        try:
            yield writer
        finally:
            await writer.close()


@in_event_loop
async def test_the_request_is_version_2_s_and_one_that_is_too_large_is_split(tmp_path):
    taken = []

    async def reply(request):
        assert (request.method, request.path) == ("POST", "/influx/api/v2/write")
        assert request.query == {"bucket": "a/b&c", "org": "Süd", "precision": "ms"}
        assert request.headers["Authorization"] == f"Token {TOKEN}"
        if len(lines := (await request.text()).splitlines()) > 2:
            return web.Response(status=413)
        taken.extend(lines)
        return web.Response(status=204)

    async with writer_to(reply, tmp_path) as writer:
        await writer.write(ROWS)
    line = r"edgecore,point=a\ b value=1.5,low=1.0,high=2.0,measured=false"
    assert taken == [f"{line} {row.milliseconds}" for row in ROWS]


@pytest.mark.parametrize(
    ("status", "message", "kind", "words"),
    [
        (422, "partial write: field type conflict dropped=2", RejectedError, "type conflict"),
        (400, "unable to parse 'x'", RejectedError, "unable to parse"),
        (400, "Please provide either orgID or org", AwayError, "check `url` and `org`"),
        (401, f"Token {TOKEN} is unknown", AwayError, r"Token \*\*\* is unknown"),
        (429, "over the quota", AwayError, "over the quota"),
        (307, "", AwayError, "it redirects"),
        (200, "a router's login page", AwayError, "check that `url` is InfluxDB's"),
    ],
)
@in_event_loop
async def test_a_refusal_is_told_with_its_cure(tmp_path, status, message, kind, words):
    async def reply(_):
        headers = {"Retry-After": "120", "Location": "/elsewhere"}
        return web.json_response({"code": "x", "message": message}, status=status, headers=headers)

    async with writer_to(reply, tmp_path) as writer:
        with pytest.raises(kind, match=words) as refusal:
            await writer.write(ROWS)
    assert kind is RejectedError or refusal.value.wait == 120


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"database": None}, "give either `database`"),
        ({"bucket": "b"}, "give either `database`"),
        ({"org": "o"}, "`org` goes with `bucket`"),
        ({"url": "http://me:hunter2@127.0.0.1"}, "must hold no user or password"),
        ({"url": "127.0.0.1:8086"}, "write it like http://"),
        ({"token": "hunter2"}, "did you mean `token_env`"),
        ({"token_env": "EDGECORE_TEST_UNSET"}, "set the variable EDGECORE_TEST_UNSET"),
        ({"token_file": "absent"}, "there is no file"),
        ({"username": "me"}, "goes together with"),
        ({"ca_file": "ca.pem"}, "needs TLS"),
        ({"heartbeat": "0s"}, "longer than zero"),
    ],
)
def test_check_names_what_is_wrong(cli, tmp_path, keys, cause):
    table = {"url": "http://127.0.0.1:8086", "database": "d"} | keys
    done = cli("check", write_site(tmp_path, tables={"outputs.influxdb": table}))
    assert done.status == 2
    assert "outputs.influxdb" in done.err
    assert cause in done.err
    assert "hunter2" not in done.err
