"""Debian's InfluxDB, of the test's own, on free loopback ports."""

import json
import shutil
import subprocess
import urllib.request
from contextlib import suppress
from urllib.parse import urlencode

import pytest

from support.broker import PATIENCE, free_port
from support.gateway import wait_for

needs_influxdb = pytest.mark.skipif(not shutil.which("influxd"), reason="needs InfluxDB")

_SETTINGS = """
reporting-enabled = false
bind-address = "127.0.0.1:{backups}"
[meta]
dir = "{folder}/meta"
[data]
dir = "{folder}/data"
wal-dir = "{folder}/wal"
[monitor]
store-enabled = false
[http]
bind-address = "127.0.0.1:{port}"
auth-enabled = true
"""
USER, PASSWORD = "edge", "sécret pass"


class Influx:
    """`start` and `stop` may be called again and again. It wants `USER` and `PASSWORD`."""

    def __init__(self, folder):
        port = free_port()
        self.url, self._folder = f"http://127.0.0.1:{port}", folder
        folder.mkdir(exist_ok=True)
        (folder / "conf").write_text(
            _SETTINGS.format(folder=folder, port=port, backups=free_port())
        )

    def __enter__(self):
        self.start()
        self.query(f"CREATE USER {USER} WITH PASSWORD '{PASSWORD}' WITH ALL PRIVILEGES")
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()

    def start(self):
        with (self._folder / "log").open("ab") as log:
            command = ["influxd", "-config", self._folder / "conf"]
            self._process = subprocess.Popen(command, stdout=log, stderr=log)
        wait_for(self._answers)

    def stop(self):
        self._process.terminate()
        self._process.wait(PATIENCE)

    def query(self, text, database=""):
        form = urlencode({"q": text, "db": database, "epoch": "ms", "u": USER, "p": PASSWORD})
        with self._open(f"/query?{form}", b"") as response:
            (result,) = json.load(response)["results"]
        assert "error" not in result
        return [
            dict(zip(series["columns"], row, strict=True))
            for series in result.get("series", ())
            for row in series["values"]
        ]

    def _answers(self):
        assert self._process.poll() is None, (self._folder / "log").read_text()
        with suppress(OSError), self._open("/ping"):
            return True
        return False

    def _open(self, path, body=None):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        return direct.open(self.url + path, body, timeout=PATIENCE)
