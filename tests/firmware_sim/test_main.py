import contextlib
import re
import signal
import subprocess
import sys

import pytest

from edgecore.site import load_site

from support.broker import PATIENCE

COMMAND = [sys.executable, "-m", "edgecore.firmware_sim"]


@contextlib.contextmanager
def fleet(*arguments):
    """Yields a list that ends up holding the transmission counts."""
    counts = []
    with subprocess.Popen([*COMMAND, *arguments], stdout=subprocess.PIPE, text=True) as process:
        try:
            assert "devices are up" in process.stdout.readline()
            yield counts
        finally:
            process.send_signal(signal.SIGINT)
        output = process.communicate(timeout=PATIENCE)[0]
    assert process.returncode == 0
    counts.extend(map(int, re.findall(r"^(?:requests:)? *(\d+)[ ;]", output, re.MULTILINE)))


def test_a_log_drives_it_and_its_site_file_passes_check(cli, tmp_path):
    log = tmp_path / "log.csv"
    rows = [f"2024-01-01T00:0{minute},{20.03 + minute},{minute}" for minute in range(5)]
    log.write_text("\n".join(["time,north,=cmd()", *rows]))
    flags = ["--slot", "1h", "--adc-step", "0.25", "--protocol", "modbus-rtu"]
    with fleet(log, "--out", tmp_path, *flags) as transmissions:
        outcome = cli("check", tmp_path / "site.toml")
    assert outcome.status == 0, outcome
    assert re.search(r"north .*\b20\b(?!\.)", outcome.out)
    assert transmissions == [1, 1]


@pytest.mark.parametrize("command", [["bus", "--baud", "19200"], ["dongle", "--request-time=5ms"]])
def test_a_bus_or_a_dongle_plays_a_log_and_counts_its_requests(cli, tmp_path, command):
    log = tmp_path / "log.csv"
    rows = [f"2024-01-01T00:0{minute},{1.5 + minute},7,8,{minute},9" for minute in range(5)]
    log.write_text("\n".join(["time,a.power,a.state,a.unmapped,b.power,b.state", *rows]))
    flags = ["--slot", "1h", "--register", "power=0x34", "--register", "state=7:uint16"]
    with fleet(*command, log, "--out", tmp_path, *flags) as counts:
        sensors = cli("check", tmp_path / "site.toml", "--json").json()["sensors"]
    values = {each["name"]: each["value"] for each in sensors}
    assert values == {"a.power": 1.5, "a.state": 7, "b.power": 0, "b.state": 9}
    assert counts == [4]


def test_a_scenario_brings_its_model_and_clients(tmp_path):
    for _ in range(2):  # the second run overwrites the first one's files
        with fleet("mixed", "--out", tmp_path):
            scenario = load_site(tmp_path / "site.toml").scenario()
    assert len(scenario.model.sensors) == 20
    assert [client.text for client in scenario.clients] == [
        "max about every 6",
        "count -5..0 every 6 from 2",
    ]


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["periodic", "--out", "."], "holds a site of its own"),
        (["periodc", "--out", "sim"], "did you mean"),
        (["periodic", "--out", "sim", "--loss", "2"], "chance from 0 to 1"),
        (["bus", "periodic", "--out", "sim", "--register", "power"], "like power=0x34"),
    ],
)
def test_bad_input_is_refused_and_no_site_is_overwritten(tmp_path, arguments, complaint):
    (tmp_path / "site.toml").write_text("mine")
    outcome = subprocess.run([*COMMAND, *arguments], cwd=tmp_path, capture_output=True, text=True)
    assert outcome.returncode == 2
    assert complaint in outcome.stderr
    assert (tmp_path / "site.toml").read_text() == "mine"
