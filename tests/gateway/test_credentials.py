"""Secrets that only root may read reach the service's own user as systemd's copies."""

import codecs
import os
import tempfile
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import pytest

from edgecore.errors import InputError
from edgecore.gateway.serving import ServingSettings
from edgecore.gateway.serving.access import HttpAccess
from edgecore.links.credentials import read_secret

NOBODY = 65534


@pytest.fixture
def folder(monkeypatch):
    """A site's folder that anyone may enter, whose secrets nobody may read."""
    with tempfile.TemporaryDirectory() as name:
        (site := Path(name)).chmod(0o755)
        for part in ("secrets", "copies"):
            (site / part).mkdir()
        for path, copy in (("token", "token"), ("secrets/token", "secrets_token")):
            (site / path).touch(0)
            (site / "copies" / copy).write_text(f"the-content-of-{path}\n")
        monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(site / "copies"))
        yield site


@contextmanager
def not_as_root():
    for codec in ("idna", "utf-8-sig"):  # the other user may not be able to import them
        codecs.lookup(codec)
    user = os.geteuid()
    os.seteuid(user or NOBODY)
    try:
        yield
    finally:
        os.seteuid(user)


def token(folder, name):
    with not_as_root():
        return HttpAccess.from_settings(
            "localhost:0", ServingSettings(token_file=name), folder
        ).token


def test_each_unreadable_file_gives_way_to_its_own_copy(folder):
    assert token(folder, "token") == token(folder, str(folder / "token")) == "the-content-of-token"
    assert token(folder, "secrets/token") == "the-content-of-secrets/token"


def test_a_links_password_does_too(folder):
    with not_as_root():
        password = read_secret("password", None, "secrets/token", folder)
    assert password == "the-content-of-secrets/token"


def test_a_readable_file_comes_before_its_copy(folder):
    (folder / "token").chmod(0o644)
    (folder / "token").write_text("a-newer-token-than-the-copy")
    assert token(folder, "token") == "a-newer-token-than-the-copy"


def test_the_units_stand_in_is_no_secret(folder):
    (folder / "copies/token").write_text("\n")
    with pytest.raises(InputError, match="Permission denied: move it into /etc/edgecore/secrets/"):
        token(folder, "token")


@pytest.mark.parametrize("key", ["token_file", "cert_file", "password_file"])
def test_a_huge_file_is_refused_unread(tmp_path, key):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(3 * 10**9)
    if key == "password_file":
        read = partial(read_secret, "password", None, "huge")
    else:
        read = partial(HttpAccess.from_settings, "localhost:0", ServingSettings(**{key: "huge"}))
    with pytest.raises(InputError, match=f"{key}: .*it is over 1 MB: check the path"):
        read(tmp_path)
