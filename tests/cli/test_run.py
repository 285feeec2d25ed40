"""`edgecore run` as a real process, with real signals."""

import signal
import socket
import subprocess
import sys
import tempfile
import time

from edgecore.firmware_sim import Fleet
from edgecore.gateway.storage.snapshot_format import decode
from edgecore.logs.recording import stream_recording

from support.broker import PATIENCE
from support.gateway import GatewayProcess, toml, wait_for, walk, write_site

FAST = {"slot": "20ms", "http": "127.0.0.1:0"}


def test_a_cold_site_with_mqtt_and_modbus_runs_and_stops_cleanly(tmp_path, broker):
    with (
        Fleet([[21.5]], ["north"], protocol="tasmota", broker=broker.url) as tasmota,
        Fleet([[23.0]], ["south"]) as modbus,
    ):
        tables = toml({"gateway": FAST, "clients.hottest": {"query": "max every 6"}})
        site = tmp_path / "site.toml"
        site.write_text("\n".join([tables, tasmota.site_tables(), modbus.site_tables()]))
        with GatewayProcess(site) as gateway:
            gateway.health_when(lambda health: all(s["last_value"] for s in health["sensors"]))
            answer = gateway.get("/answers/hottest")
            gateway.process.terminate()
            assert gateway.process.wait(PATIENCE) == 0
    assert answer["low"] <= 23 <= answer["high"]
    assert "Traceback" not in gateway.log
    assert decode((tmp_path / "state/snapshot").read_bytes()).slot >= answer["slot"]
    readings = stream_recording((tmp_path / "state/readings").iterdir())
    assert ("north", 21.5) in [each[1:] for each in readings]


def test_sigstop_brings_no_burst_and_sighup_reloads(tmp_path):
    model = walk(step=0.02)
    with GatewayProcess(write_site(tmp_path, model, **FAST)) as gateway:
        before = gateway.health_when(lambda health: health["slot"] > 3)
        gateway.process.send_signal(signal.SIGSTOP)
        time.sleep(2.1)
        gateway.process.send_signal(signal.SIGCONT)
        after = gateway.health_when(lambda health: health["slot"] >= before["slot"] + 100)
        assert after["slots"]["missed"] >= 90
        assert sum(each["counts"]["polls"] for each in after["sensors"]) <= after["slots"]["run"]

        write_site(tmp_path, model, policy="max-age", **FAST)
        gateway.process.send_signal(signal.SIGHUP)
        gateway.health_when(lambda health: health["policy"] == "max-age")
        (tmp_path / "model.json").write_text("")
        gateway.process.send_signal(signal.SIGHUP)
        health = gateway.health_when(lambda health: "not reloaded" in str(health["warnings"]))
        assert health["policy"] == "max-age"
        gateway.process.send_signal(signal.SIGINT)
        assert gateway.process.wait(PATIENCE) == 0


def test_after_kill_9_amid_constant_saving_a_snapshot_opens(tmp_path):
    site = write_site(tmp_path, slot="2ms", snapshot_every="1ms", http=FAST["http"])
    sources, slot = [], 0
    for _ in range(2):
        with GatewayProcess(site) as gateway:
            health = gateway.get("/health")
            assert health["slot"] >= slot
            slot = gateway.health_when(lambda health: health["slots"]["run"] > 30)["slot"]
            wait_for((tmp_path / "state/snapshot.previous").exists)
        assert "cannot use" not in gateway.log
        sources.append(health["started_from"].removeprefix("previous "))
    assert sources == ["prior", "snapshot"]


def test_systemd_hears_readiness_the_watchdog_and_the_stop(tmp_path):
    # The slot is long, to show that the watchdog does not wait for it.
    site = write_site(tmp_path, slot="1h", http=FAST["http"])
    with (
        tempfile.TemporaryDirectory() as folder,  # a socket's path must be short
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
    ):
        systemd.bind(f"{folder}/notify")
        systemd.settimeout(PATIENCE)
        environment = {"NOTIFY_SOCKET": f"{folder}/notify", "WATCHDOG_USEC": "2000000"}
        with GatewayProcess(site, environment=environment) as gateway:
            assert systemd.recv(999).startswith(b"READY=1\nSTATUS=running")
            assert systemd.recv(999) == systemd.recv(999) == b"WATCHDOG=1"
            gateway.process.terminate()
            wait_for(lambda: systemd.recv(999) == b"STOPPING=1")
            assert gateway.process.wait(PATIENCE) == 0


def test_it_ends_after_its_slots_and_imports_no_heavy_library(tmp_path):
    site = write_site(tmp_path, walk(), **FAST)
    command = [sys.executable, "-X", "importtime", "-m", "edgecore", "run", site, "--slots", "5"]
    outcome = subprocess.run(command, capture_output=True, text=True, timeout=2 * PATIENCE)
    assert outcome.returncode == 0, outcome.stderr
    imported = {line.split("|")[-1].strip() for line in outcome.stderr.splitlines()}
    assert "aiohttp" in imported
    heavy = {"tensorflow", "keras", "pandas", "scipy", "matplotlib"}
    assert not imported & {*heavy, "edgecore.fitting", "edgecore.logs", "edgecore.training"}


def test_a_port_in_use_and_a_missing_file_are_refused_in_a_line(cli, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        site = write_site(tmp_path, http=f"127.0.0.1:{taken.getsockname()[1]}")
        outcome = cli("run", site)
    assert outcome.status == 2
    assert outcome.err.splitlines()[-1].startswith(f"error: {site}: gateway.http")
    assert not (tmp_path / "state/snapshot").exists()
    assert "absent.toml: No such file" in cli("run", tmp_path / "absent.toml").err
