import shutil
import subprocess

import pytest
from prometheus_client.parser import text_string_to_metric_families

from support.gateway import Rig, walk, write_site
from support.serving import AWKWARD_NAMES, ScriptedGateway, Served


@pytest.fixture
def text(served):
    clients = {"hottest": "max", "all": "state"} | dict.fromkeys(AWKWARD_NAMES, "mean")
    site = served(ScriptedGateway(clients, ["north", "south", *AWKWARD_NAMES], slot_length=2.0))
    site.gateway.dead = ["south"]
    site.get("/answers/hottest")
    site.get("/answers/nobody")
    site.finish_slot()  # only now is all the work of the one before known
    return site.get("/metrics").body.decode()


@pytest.fixture
def samples(text):
    return {
        (sample.name.removeprefix("edgecore_"), *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


@pytest.mark.skipif(not shutil.which("promtool"), reason="promtool is not installed")
def test_promtool_finds_nothing_to_say(text):
    check = subprocess.run(
        ["promtool", "check", "metrics"], input=text, capture_output=True, text=True
    )
    assert (check.returncode, check.stdout + check.stderr) == (0, "")


def test_the_metrics_are_the_gateways_figures(samples):
    expected = {
        ("answer_value", "hottest"): 21,
        ("answer_high", "hottest"): 22,
        ("answer_stale", "hottest"): 1,
        ("client_queries_total", "hottest"): 1,
        ("sensor_age_seconds", "north"): 8,
        ("sensor_up", "north"): 1,
        ("sensor_up", "south"): 0,
        ("sensor_lost_total", "north"): 2,
        ("slots_missed_total",): 3,
        ("slot_compute_seconds_bucket", "0.0001"): 0,
        ("slot_compute_seconds_bucket", "0.00025"): 1,
        ("requests_total", "ok", "http"): 1,
        ("requests_total", "not_found", "http"): 1,
    }
    assert {key: samples.get(key) for key in expected} == expected


def test_a_sensor_is_down_while_its_link_is(tmp_path):
    rig = Rig(write_site(tmp_path, walk()))
    rig.run(6)

    def up():
        with Served(rig.gateway) as site:
            lines = site.get("/metrics").body.decode().splitlines()
        return [float(line.split()[-1]) for line in lines if line.startswith("edgecore_sensor_up")]

    rig["b"].problem = "cannot connect"
    assert up() == [1, 0, 1]
    rig["b"].problem = None
    assert up() == [1, 1, 1]


def test_what_has_no_single_number_has_no_sample(samples):
    assert ("sensor_age_seconds", "south") not in samples
    assert ("answer_value", "all") not in samples


def test_names_stay_text_in_labels(samples):
    for name in AWKWARD_NAMES:
        assert (samples["sensor_estimate", name], samples["answer_value", name]) == (21.5, 21)
