"""Against Debian's InfluxDB, which is version 1."""

import asyncio
from urllib.parse import unquote

import pytest

from edgecore.outputs.influxdb.settings import InfluxSettings
from edgecore.outputs.influxdb.writer import InfluxWriter
from edgecore.outputs.writer import AwayError, RejectedError, Row

from support.gateway import NEW_YEAR, GatewayProcess, toml, wait_for
from support.influxdb import PASSWORD, USER, Influx, needs_influxdb
from support.serving import AWKWARD_NAMES

pytestmark = needs_influxdb

# Each sensor counts its own readings, in a file that outlives the gateway.
DRIVER = """
import os

async def read(file):
    with open(file, "ab") as tally:
        tally.write(b".")
    return os.path.getsize(file)
"""


@pytest.fixture(scope="module")
def influx(tmp_path_factory):
    with Influx(tmp_path_factory.mktemp("influx")) as server:
        yield server


@pytest.fixture
def write(influx, tmp_path):
    def written(rows, database, password=PASSWORD):
        (tmp_path / "password").write_text(password, "utf-8")
        login = {"username": USER, "password_file": "password"}
        writer = InfluxWriter(InfluxSettings(url=influx.url, database=database, **login), tmp_path)

        async def run():
            try:
                await writer.write(rows)
            finally:
                await writer.close()

        asyncio.run(run())

    return written


def test_an_outage_and_a_crash_leave_no_gap(influx, tmp_path):
    influx.query("CREATE DATABASE plant")
    names = ["north", "south, =east"]
    output = {"url": influx.url, "database": "plant", "username": USER, "password_env": "SECRET"}
    tables = {"gateway": {"slot": "50ms", "http": "127.0.0.1:0"}, "outputs.influxdb": output}
    for name in names:
        driver = {"driver": "driver.py:read", "options": {"file": str(tmp_path / name)}}
        tables[f'sensors."{name}"'] = {"python": driver, "nature": "counter"}
    (tmp_path / "driver.py").write_text(DRIVER)
    (tmp_path / "site.toml").write_text(toml(tables))

    def tallies():
        return {name: (tmp_path / name).stat().st_size for name in names}

    def output_when(gateway, condition):
        return gateway.health_when(lambda health: condition(health["outputs"][0]))

    with GatewayProcess(tmp_path / "site.toml", {"SECRET": PASSWORD}) as gateway:
        output_when(gateway, lambda state: state["sent"])
        influx.stop()
        health = output_when(gateway, lambda state: state["problem"] and state["waiting_bytes"])
        assert "Its rows wait on disk" in "".join(health["warnings"])
        # A crash may take the rows of its last instant, so let those up to here reach the disk.
        before_crash, waiting = tallies(), health["outputs"][0]["waiting"]
        for _ in range(2):
            health = output_when(gateway, lambda state, n=waiting: state["waiting"] > n + 4)
            waiting, size = (health["outputs"][0][key] for key in ("waiting", "waiting_bytes"))
            output_when(gateway, lambda state, size=size: state["waiting_bytes"] > size)
        gateway.process.kill()
    at_crash = tallies()
    with GatewayProcess(tmp_path / "site.toml", {"SECRET": PASSWORD}) as gateway:
        output_when(gateway, lambda state: state["problem"])
        influx.start()
        output_when(gateway, lambda state: state["sent"] and not state["waiting_bytes"])
        wait_for(lambda: all(tallies()[name] > at_crash[name] + 3 for name in names))
        health = output_when(gateway, lambda state: not state["problem"])
        assert [each for each in health["warnings"] if "outputs" in each] == []
        at_end = tallies()
        gateway.process.terminate()
        assert gateway.process.wait() == 0
    assert PASSWORD not in gateway.log
    assert list((tmp_path / "state/outputs/influxdb").iterdir()) == []
    rows = influx.query("SELECT * FROM edgecore WHERE measured = true", "plant")
    for name in names:
        found = {row["value"] for row in rows if row["point"] == name}
        assert set(range(1, before_crash[name] + 1)) <= found
        assert set(range(at_crash[name] + 1, at_end[name])) <= found


def test_names_stay_text_and_numbers_exact(influx, write):
    influx.query('CREATE DATABASE "a&b c"')
    plain = [*AWKWARD_NAMES[:-1], "a b,c=d", "x value=1 0", " pad ", "load %", "C:\\dir", "#1"]
    escaped = ["two\nlines", "end\\", "a\\,b", "a\\\\ b", "two%0Alines", "cr\r"]
    names, time = plain + escaped, round(1000 * NEW_YEAR)
    rows = [Row(name, time + n, n / 3, -1e-30, 1e30, n == 1) for n, name in enumerate(names)]
    write(rows, "a&b c")
    found = influx.query("SELECT * FROM /.*/", "a&b c")
    tags = [row["point"] for row in found]
    assert (tags[: len(plain)], list(map(unquote, tags[len(plain) :]))) == (plain, escaped)
    keys = ("time", "value", "low", "high", "measured")
    assert [Row(n, *map(row.get, keys)) for n, row in zip(names, found, strict=True)] == rows


def test_rows_are_kept_for_a_fault_that_can_be_cured_and_not_for_one_that_cannot(influx, write):
    old = Row("a", 1000, 1.0, 1.0, 1.0, True)
    with pytest.raises(AwayError, match=r"404.*create the database"):
        write([old], "absent")
    influx.query("CREATE DATABASE brief WITH DURATION 1h")
    with pytest.raises(AwayError, match=r"401.*check the token, or `username`"):
        write([old], "brief", password="wrong")
    with pytest.raises(RejectedError, match="beyond retention policy") as rejection:
        write([old, Row("a", 9 * 10**12, 2.0, 2.0, 2.0, True)], "brief")
    assert rejection.value.count == 1
