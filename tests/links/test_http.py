import asyncio
import base64
import contextlib
import gzip
import hashlib
import re
import ssl

import pytest
import trustme
from aiohttp import web

from edgecore.links.events import Loss
from edgecore.links.link_set import link_problems

from support.broker import free_port
from support.http_devices import at, serving
from support.links import devices_at, in_event_loop, open_links, until, value_of

SECRET = "s3cret-Key"


async def outcome_of(table, folder=None):
    async with open_links({"s": table}, **({"folder": folder} if folder else {})) as (links, _):
        return await links.read("s")


@in_event_loop
async def test_json_and_bare_numbers():
    pages = {"/json?id=0": '{"sensors": [{"celsius": 21.5}], "door": true}', "/bare": "21,5 °C\n"}
    asked = []

    async def respond(request):
        asked.append(request.path_qs)
        return web.Response(text=pages[request.path_qs])

    async with serving(respond) as url:
        quantities = {"t": {"value": "sensors[0].celsius"}, "door": {}}
        tables = {"d": at(f"{url}/json?id=0") | {"quantities": quantities}, "s": at(f"{url}/bare")}
        async with open_links(tables) as (links, _):
            assert (await links.read("d")).values == {"d.t": 21.5, "d.door": 1}
            assert await value_of(links, "s") == 21.5
    assert asked == list(pages)


@pytest.mark.parametrize(
    ("keys", "header", "sent"),
    [
        ({"token_env": "KEY"}, "Authorization", f"Bearer {SECRET}"),
        ({"token_file": "key"}, "Authorization", f"Bearer {SECRET}"),
        ({"headers_env": {"X-Key": "KEY"}}, "X-Key", SECRET),
        ({"headers_file": {"X-Key": "key"}}, "X-Key", SECRET),
        (
            {"username": "pi", "password_file": "key"},
            "Authorization",
            f"Basic {base64.b64encode(f'pi:{SECRET}'.encode()).decode()}",
        ),
    ],
)
@in_event_loop
async def test_a_secret_is_sent_and_never_shown(tmp_path, monkeypatch, keys, header, sent):
    monkeypatch.setenv("KEY", SECRET)
    (tmp_path / "key").write_text(f"{SECRET}\n")
    received = []

    async def repeat(request):
        received.append(request.headers[header])
        return web.Response(text=f"you sent {received[-1]}")

    async with serving(repeat) as url:
        hint = (await outcome_of(at(url, **keys), tmp_path)).hint
    assert received == [sent]
    assert "you sent" in hint
    assert sent.split()[-1] not in hint


@in_event_loop
async def test_the_shelly_preset_logs_in_by_digest(monkeypatch):
    def digest(*parts):
        return hashlib.sha256(":".join(parts).encode()).hexdigest()

    async def shelly(request):
        given = dict(re.findall(r'(\w+)="?([^",]*)', request.headers.get("Authorization", "")))
        middle = (given.get(key, "") for key in ("nonce", "nc", "cnonce", "qop"))
        ends = digest("admin", "shelly", SECRET), digest("GET", "/rpc/Shelly.GetStatus")
        if given.get("response") == digest(ends[0], *middle, ends[1]):
            return web.json_response({"temperature:0": {"tC": 19.5}})
        challenge = 'Digest qop="auth", realm="shelly", nonce="60dc59c6", algorithm=SHA-256'
        return web.Response(status=401, headers={"WWW-Authenticate": challenge})

    async with serving(shelly) as url:
        table = at(url, preset="shelly", value="temperature:0.tC", password_env="KEY")
        monkeypatch.setenv("KEY", SECRET)
        assert (await outcome_of(table)).values == {"s": 19.5}
        monkeypatch.setenv("KEY", "wrong")
        assert "401: check `username`" in (await outcome_of(table)).reason


@in_event_loop
async def test_a_redirect_is_followed_only_within_the_server():
    strangers = []

    async def stranger(request):
        strangers.append(request)
        return web.Response(text="1")

    async def respond(request):
        targets = {"/moved": "/here", "/loop": "/loop", "/away": elsewhere}
        if request.path in targets:
            return web.Response(status=302, headers={"Location": targets[request.path]})
        return web.Response(text="5")

    async with serving(stranger) as elsewhere, serving(respond) as url:
        assert (await outcome_of(at(f"{url}/moved"))).values == {"s": 5}
        assert "again and again" in (await outcome_of(at(f"{url}/loop"))).reason
        assert f"redirects to {elsewhere}" in (await outcome_of(at(f"{url}/away"))).reason
    assert not strangers


@pytest.mark.parametrize(
    ("reply", "reason"),
    [
        (b"HTTP/1.1 500 Oops\r\nContent-Length: 1\r\n\r\n7", "HTTP status 500"),
        (b"HTTP/1.1 200 OK\r\n\r\n" + b"1" * 70_000, "over 64 KiB"),
        (
            b"HTTP/1.1 200 OK\r\nContent-Encoding: gzip\r\n\r\n" + gzip.compress(bytes(1 << 22)),
            "over",
        ),
        (b"HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\n21", "no whole HTTP reply"),
        (b"\x00\xffnoise\r\n\r\n", "no whole HTTP reply"),
        (None, "no reply within 0.1s"),
    ],
    ids=["status", "long", "compressed", "cut short", "not HTTP", "never ends"],
)
@in_event_loop
async def test_a_bad_reply_is_a_lost_poll_that_shows_no_key(reply, reason):
    async def device(reader, writer):
        with (
            contextlib.closing(writer),
            contextlib.suppress(ConnectionError, asyncio.CancelledError),
        ):
            await reader.readuntil(b"\r\n\r\n")
            writer.write(reply or b"HTTP/1.1 200 OK\r\n\r\n2")
            await (writer.drain() if reply else reader.read())

    async with await asyncio.start_server(device, "127.0.0.1", 0) as server:
        url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}/{SECRET}?key={SECRET}"
        loss = await outcome_of(at(url, timeout="60s" if reply else "100ms"))
    assert reason in loss.reason
    assert SECRET not in loss.reason


@in_event_loop
async def test_a_server_that_takes_no_connection_is_down_until_it_does():
    port, asked = free_port(), []

    async def respond(request):
        asked.append(request)
        return web.Response(text="5")

    async with open_links(dict.fromkeys("st", at(f"http://127.0.0.1:{port}"))) as (links, events):
        assert "Connection refused" in (await links.read("s")).reason
        assert all("Connection refused" in each.problem for each in events.states[-2:])
        assert not links["t"].ready
        async with serving(respond, port=port):
            await until(lambda: links["t"].ready)
            assert (await value_of(links, "s"), len(asked)) == (5, 1)


@in_event_loop
async def test_tls_is_verified(tmp_path):
    authority, tls = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")

    async def respond(_):
        return web.Response(text="5")

    async with serving(respond, tls) as url:
        assert (await outcome_of(at(url, ca_file="ca.pem"), tmp_path)).values == {"s": 5}
        other_name = at(url.replace("127.0.0.1", "localhost"), ca_file="ca.pem")
        for table in (at(url), other_name):
            loss = await outcome_of(table, tmp_path)
            assert isinstance(loss, Loss)
            assert "certificate verify failed" in loss.reason


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"token_env": "EDGECORE_UNSET"}, "token_env: set the variable EDGECORE_UNSET"),
        ({"token_env": "TWO_LINES"}, "TWO_LINES must hold one line of ASCII"),
        ({"headers_file": {"X-Key": "absent"}}, "headers_file: there is no file"),
        ({"ca_file": "absent"}, "ca_file: there is no file"),
    ],
)
def test_a_missing_or_bad_secret_is_refused_at_set_up(tmp_path, monkeypatch, keys, complaint):
    monkeypatch.setenv("TWO_LINES", "key\r\nX-Other: 1")
    (problem,) = link_problems(devices_at({"s": at("https://127.0.0.1", **keys)}), tmp_path, False)
    assert str(problem).startswith(f"sensors.s.http: {complaint}")
