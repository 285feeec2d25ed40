"""The README's three ways to start and the tutorial, with the commands taken from those pages."""

import asyncio
import csv
import re
import runpy
import socket
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

from edgecore import InputError
from edgecore.firmware_sim.made_up import made_up_powers, room_temperatures
from edgecore.firmware_sim.serial_link import serial_link
from edgecore.firmware_sim.sources import MADE_UP_ROWS
from edgecore.gateway.loop import Gateway
from edgecore.gateway.reloading import reload_site
from edgecore.gateway.site_checks import load_runnable

from support.gateway import Rig, write_site

ROOT = Path(__file__).parents[2]
MANUAL = runpy.run_path(ROOT / ".ci/follow_manual.py")
TUTORIAL = (ROOT / "docs/tutorial.md").read_text("utf-8")
PROXY, BUS, BROKER = (MANUAL["section"](MANUAL["README"], each) for each in MANUAL["PATHS"])


def follow(text, folder):
    if missing := MANUAL["missing_programs"](text):
        pytest.skip(f"needs {' and '.join(missing)}")
    with MANUAL["Reader"](folder) as reader:
        return reader.follow(text)


def test_the_proxy_gives_the_meters_power(tmp_path):
    (printed,) = follow(PROXY, tmp_path)
    power = float(re.search(r"\[52\]:\s+(\S+)", printed)[1])
    assert np.isclose(made_up_powers(MADE_UP_ROWS, 0)[:, 0], power, rtol=1e-5).any()


def test_the_bus_gives_the_meters_total(tmp_path):
    (printed,) = follow(BUS, tmp_path)
    powers = made_up_powers(MADE_UP_ROWS, 0)[:300, :12]
    assert 0.9 * powers.min(axis=0).sum() < float(printed.split()[0]) < powers.max(axis=0).sum()
    assert not (tmp_path / "meters").is_symlink()


def test_the_broker_gives_the_warmest_room(tmp_path):
    found, printed = follow(BROKER, tmp_path)
    assert found.count("Tasmota") == 8
    rooms = room_temperatures(MADE_UP_ROWS, 0)
    assert rooms.min() <= float(printed.split()[0]) <= rooms.max()


def test_the_tutorial_runs_to_its_export(tmp_path):
    """Its last part is in `sh` blocks, which test_docs.py runs."""
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    follow(TUTORIAL[TUTORIAL.index("## 1.") :], tmp_path)
    with (tmp_path / "estimates.csv").open() as file:
        assert any(row["value"] for row in csv.DictReader(file))


def test_the_tutorials_alert_turns_on_within_two_minutes(tmp_path):
    added = tomllib.loads(re.search(r"```toml\n(.*?)```", TUTORIAL, re.DOTALL)[1])["clients"]
    tables = {"clients.top": {"query": "max every 6"}, "clients.too_hot": added["too_hot"]}
    with (ROOT / "examples/greenhouse.csv").open() as file:
        (_, *names), *rows = csv.reader(file)
    rig, alerts = Rig(write_site(tmp_path, names=names, tables=tables)), []
    for _, *cells in rows[:120]:
        for name, cell in zip(names, cells, strict=True):
            rig[name].value = float(cell) if cell else None
        rig.run()
        alerts.append(rig.gateway.answer("too_hot").alert)
    assert max(float(cell or 0) for cell in rows[alerts.index(True)][1:]) > 22


@pytest.fixture
def taken():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield listener.getsockname()[1]


@pytest.mark.parametrize(
    ("command", "named"),
    [
        ("run site.toml", "with --http"),
        ("run site.toml --http 127.0.0.1:PORT", "--http: cannot listen"),
        ("demo --slots 1 --http 127.0.0.1:PORT", "--http: cannot listen"),
        ("demo --slots 1 --meters --http 127.0.0.1:PORT", "--http: cannot listen"),
        ("proxy tcp://127.0.0.1:PORT --listen PORT", "--listen: cannot listen"),
        ("proxy tcp://127.0.0.1:PORT --listen 0 --http 127.0.0.1:PORT", "--http: cannot listen"),
        ("run site.toml --http 8080", "--http: '8080' is not an address"),
    ],
)
def test_the_error_for_a_port_names_its_flag(cli, tmp_path, monkeypatch, taken, command, named):
    monkeypatch.chdir(tmp_path)
    write_site(tmp_path, http=f"127.0.0.1:{taken}")
    outcome = cli(*command.replace("PORT", str(taken)).split())
    assert outcome.status == 2
    assert named in outcome.err


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ("dongle meters --port PORT", "in use: choose another with --port"),
        ("rooms --protocol http --port PORT", "in use: choose another with --port"),
        ("bus meters --link mine", "--link mine: File exists"),
    ],
)
def test_the_simulator_names_its_flag_too(tmp_path, taken, arguments, named):
    (tmp_path / "mine").write_text("kept")
    words = arguments.replace("PORT", str(taken)).split()
    command = [sys.executable, "-m", "edgecore.firmware_sim", *words]
    outcome = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert outcome.returncode == 2
    assert named in outcome.stderr
    assert (tmp_path / "mine").read_text() == "kept"


def test_a_killed_simulators_link_is_replaced_but_not_a_running_ones(tmp_path):
    link, first, second = tmp_path / "link", tmp_path / "pts/1", tmp_path / "pts/2"
    first.parent.mkdir()
    link.symlink_to(second)
    first.touch()
    with serial_link(link, first):
        with pytest.raises(InputError, match="--link"), serial_link(link, second):
            pass
        assert link.readlink() == first
    assert not link.is_symlink()


def test_a_reload_does_not_take_the_flags_address_for_a_change(tmp_path):
    path, address = write_site(tmp_path), "127.0.0.1:8090"
    gateway = Gateway(*load_runnable(path, http=address))
    gateway.attach(Rig(path).devices)
    asyncio.run(reload_site(gateway, address))
    assert gateway.site.gateway.http == address
    assert not gateway.status().warnings
