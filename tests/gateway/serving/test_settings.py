import subprocess
import sys

import pytest

from edgecore.errors import InputError
from edgecore.gateway.serving import ClientServing, ServingSettings, problems
from edgecore.gateway.serving.access import HttpAccess

from support.serving import ScriptedGateway, Served


def found(http=None, clients=None, has_mqtt=True, **settings):
    return "\n".join(
        problems(ServingSettings(**settings), http=http, clients=clients or {}, has_mqtt=has_mqtt)
    )


@pytest.mark.parametrize("address", ["127.0.0.1:80", "127.8.8.8:0", "[::1]:80", "localhost:80"])
def test_loopback_needs_no_token(address):
    assert found(address) == ""


@pytest.mark.parametrize("address", ["0.0.0.0:80", "[::]:80", "192.0.2.1:80", "pi.example:80"])
def test_any_other_address_needs_a_token(address, token):
    assert "needs a token" in found(address)
    assert found(address, token_env="TEST_TOKEN") == ""


@pytest.mark.parametrize(
    "address",
    ["8080", ":8080", "localhost", "localhost:99999", "http://localhost:80", "[::1:80", "a..b:80"],
)
def test_a_bad_address_is_shown_the_form(address):
    assert '"127.0.0.1:8080"' in found(address)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_token_file_may_come_from_any_editor(tmp_path, encoding):
    (tmp_path / "token").write_text("0123456789abcdef\r\n", encoding)
    access = HttpAccess.from_settings("localhost:0", ServingSettings(token_file="token"), tmp_path)
    assert access.token == "0123456789abcdef"
    assert access.token not in repr(access)


@pytest.mark.parametrize("content", [b"", b"hunter2", b"two words, long enough", b"\xff" * 20])
def test_a_weak_token_is_refused_without_being_shown(tmp_path, content):
    (tmp_path / "token").write_bytes(content)
    message = found("localhost:0", token_file=str(tmp_path / "token"))
    assert "16 to 1024" in message
    assert "hunter2" not in message


def test_a_token_that_cannot_be_found_is_never_taken_for_none(tmp_path, monkeypatch):
    monkeypatch.delenv("TEST_TOKEN", raising=False)
    assert "TEST_TOKEN is not set" in found("localhost:0", token_env="TEST_TOKEN")
    assert "cannot be read" in found("localhost:0", token_file=str(tmp_path / "absent"))
    assert "keep one" in found("localhost:0", token_env="A", token_file="b")


@pytest.mark.parametrize("prefix", ["", "a/#", "a/+/b", "$SYS", "a/", "a\nb"])
def test_a_prefix_must_be_a_plain_topic(prefix):
    assert "serving.prefix" in found(prefix=prefix)
    assert "serving.discovery_prefix" in found(discovery_prefix=prefix)


def test_problems_come_together():
    clients = {"hottest": ClientServing(publish=True)}
    lines = found("nowhere", clients, has_mqtt=False, home_assistant=True).splitlines()
    places = [line.partition(":")[0] for line in lines]
    assert places == ["gateway.http", "clients.hottest.publish", "serving.home_assistant"]


def test_serving_does_not_start_on_a_problem():
    with (
        pytest.raises(InputError, match="needs a broker"),
        Served(ScriptedGateway(), home_assistant=True),
    ):
        pass


def test_reading_the_settings_loads_no_web_server():
    code = "import sys, edgecore.gateway.serving; print('aiohttp' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
