import json
import re
import signal
import subprocess
import sys
import urllib.request

import numpy as np
import pytest

from edgecore.cli.demo_cold import rooms
from edgecore.cli.demo_site import Demo
from edgecore.evaluation.rollout import rollout
from edgecore.scenarios import load_scenario
from edgecore.scenarios.world import sample_episode

from support.broker import PATIENCE, free_port
from support.gateway import wait_for


@pytest.mark.parametrize("protocol", ["Modbus TCP", "MQTT"])
def test_the_report_as_json(cli, request, protocol):
    flags = ["--mqtt", request.getfixturevalue("broker").url] if protocol == "MQTT" else []
    outcome = cli("demo", "--slots", 48, "--json", *flags)
    report = outcome.json()
    assert (report["slots"], report["policy"], report["protocol"]) == (48, "dqn", protocol)
    assert 0 < report["transmissions"] <= 48 - report["missed_deadlines"]
    assert 16 - report["missed_deadlines"] <= report["answers"] <= 16
    assert report["live"]["mse"] > 0
    assert "Live page: http://127.0.0.1:" in outcome.err


def test_it_shows_answers_beside_the_truth_and_closes_with_the_comparison(cli):
    out = cli("demo", "--slots", 24, "--policy", "lookahead").out
    assert re.search(r"max +-?\d+\.\d\d +-?\d+\.\d\d +\S+ to \S+", out)
    assert re.search(r"lookahead, live +\d.*\n.*\nround-robin, simulated +\d", out)
    assert "µs (p99)" in out


def test_with_no_runtime_it_runs_the_planner(cli, monkeypatch):
    for runtime in ("ai_edge_litert", "tflite_runtime"):
        monkeypatch.setitem(sys.modules, f"{runtime}.interpreter", None)
    outcome = cli("demo", "--slots", 12, "--json")
    assert outcome.json()["policy"] == "lookahead"
    assert "warning: running lookahead" in outcome.err


def test_its_truth_is_the_simulators():
    demo = Demo(60, slot="1s", mqtt=None, policy="lookahead", http="off", seed=3)
    truth = rollout(load_scenario("periodic"), "round-robin", seed=3, slots=60).truth[0]
    slots, clients = np.nonzero(~np.isnan(truth))
    ours = [demo.truth(("max", "count")[c], slot) for slot, c in zip(slots, clients, strict=True)]
    assert ours == pytest.approx(truth[slots, clients].tolist())


def test_an_endless_run_feeds_the_page_the_truth_and_reports_after_ctrl_c():
    command = [sys.executable, "-m", "edgecore", "demo", "--forever", "--json"]
    with subprocess.Popen(command, stdout=-1, stderr=-1, text=True) as demo:
        try:
            page = next(line for line in demo.stderr if "Live page" in line).split()[-1]
            next(line for line in demo.stderr if " to " in line)
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

            def shows_the_truth():
                with direct.open(f"{page}live", timeout=PATIENCE) as response:
                    return re.search(rb'"truth":-?\d', response.read())

            wait_for(shows_the_truth)  # short slots are charted only once the page is watched
        finally:
            demo.send_signal(signal.SIGINT)
        assert json.loads(demo.communicate(timeout=PATIENCE)[0])["answers"] > 0
    assert demo.returncode == 0


def test_the_cold_demo_falls_below_round_robin_and_goes_on_after_a_kill(cli, tmp_path):
    flags = ["--cold", "--state", str(tmp_path), "--slot", "10ms", "--json"]
    command = [sys.executable, "-m", "edgecore", "demo", "--forever", *flags]
    with subprocess.Popen(command, stdout=-1, stderr=-1, text=True) as demo:
        try:
            page = next(line for line in demo.stderr if "Live page" in line).split()[-1]
            assert "knowing nothing" in next(demo.stderr)
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

            def has_learned():
                with direct.open(f"{page}live", timeout=PATIENCE) as response:
                    live = json.load(response)
                readings = live["status"]["learning"]["readings"]
                return readings > 500 and live["error_ratios"][-1] < 0.7

            wait_for(has_learned)
        finally:
            demo.kill()
    outcome = cli("demo", "--slots", 20, *flags)
    cold = outcome.json()["cold"]
    assert "snapshot" in cold["started_from"]
    assert int(re.search(r"from (\S+) readings", cold["learned"])[1].replace(",", "")) > 250
    assert list(tmp_path.glob("snapshot*")) == []  # the next run starts anew


def test_the_cold_demo_is_scored_against_what_its_sensors_read(tmp_path):
    """Otherwise the exact answer after a poll of the warmest room would count as a miss."""
    demo = Demo(10, slot="1s", mqtt=None, policy="auto", http="off", seed=3, state=tmp_path)
    readings = sample_episode(rooms(1), 10, seed=3).readings.astype("float32")
    assert [demo.truth("max", slot) for slot in range(10)] == readings.max(axis=1).tolist()


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (["--slots", "0"], "slots"),
        (["--slot", "25"], "a number and a unit"),
        (["--slot", "1us"], "shortest slot"),
        (["--policy", "lookahed"], "did you mean 'lookahead'"),
        (["--mqtt", "localhost"], "write it like mqtt://"),
        (["--mqtt", "mqtt://127.0.0.1:{free}"], "cannot use the broker"),
        (["--http", "nonsense"], "http"),
    ],
)
def test_bad_flags(cli, flags, complaint):
    outcome = cli("demo", *(flag.format(free=free_port()) for flag in flags))
    assert outcome.status == 2
    assert complaint in outcome.err
