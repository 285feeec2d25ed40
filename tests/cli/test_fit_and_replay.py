import csv
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from edgecore import Engine, Model
from edgecore.cli import main
from edgecore.site import load_site

from support.sites import QUERY_FLAGS, as_log, rooms, write_csv

pytestmark = pytest.mark.usefixtures("short_trials")
NAMES = ["<script>alert(1)</script>", "=cmd()", "a/b/#", 'Küche "Süd"', r"$x^$ \n", "plain"]
CHROMIUM = os.environ.get("EDGECORE_TEST_CHROMIUM") or shutil.which("chromium")
V1_SITE = Path(__file__).parents[1] / "fixtures" / "v1" / "fitted"


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    return write_csv(tmp_path_factory.mktemp("log") / "log.csv", as_log(rooms(rows=600), NAMES))


@pytest.fixture(scope="module")
def site(log):
    assert main(["fit", str(log), *QUERY_FLAGS, "--out", str(log.parent / "site")]) == 0
    return log.parent / "site"


def read_rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_the_site_file_lacks_only_addresses(site):
    loaded = load_site(site / "site.toml")
    assert list(loaded.sensors) == list(loaded.scenario().model.sensors) == NAMES
    assert loaded.gateway.slot == "10min"
    assert [c.query for c in loaded.clients.values()] == QUERY_FLAGS[1::2]


def test_every_sample_address_in_the_site_file_is_valid(site, tmp_path):
    text = (site / "site.toml").read_text("utf-8")
    samples = [
        line[4:] for line in text.splitlines() if line.startswith(("#   mqtt", "#   modbus"))
    ]
    assert len(samples) == 4
    for sample in samples:
        path = tmp_path / "site.toml"
        path.write_text(text.replace("[sensors.plain]", f"[sensors.plain]\n{sample}"), "utf-8")
        assert load_site(path).sensors["plain"].address


def test_flags_reach_the_site_and_a_refit_keeps_addresses(cli, log, tmp_path):
    flags = ["--query", "hot=max every 30s", "--slot", "30s", "--polls-per-slot", 2]
    flags += ["--cost", "pl*=3", "--tolerance", "hot=0.5", "--out", tmp_path]
    assert "Next: give each sensor its address" in cli("fit", log, *flags).out
    path = tmp_path / "site.toml"
    scenario = load_site(path).scenario()
    assert (scenario.model.step, scenario.polls_per_slot, scenario.costs[-1]) == (30, 2, 3)
    assert (scenario.clients[0].name, scenario.clients[0].tolerance) == ("hot", 0.5)

    edited = path.read_text("utf-8").replace("cost = 3.0", 'mqtt = { topic = "t" }')
    path.write_text(edited, "utf-8")
    summary = cli("fit", log, *flags, "--json").json()
    assert path.read_text("utf-8") == edited
    assert Path(summary["site"]).name == "site.fitted.toml"
    assert Model.load(tmp_path / "model.json.previous").step == 30


def test_fit_says_when_nothing_beats_round_robin(cli, tmp_path):
    log = write_csv(tmp_path / "one.csv", as_log(rooms(rows=200, sensors=1)))
    outcome = cli("fit", log, "--query", "max every 3", "--out", tmp_path)
    assert "no model beat round robin" in outcome.err
    assert load_site(tmp_path / "site.toml").policy == "round-robin"


def test_replay_scores_the_second_half_and_its_files_agree(cli, log, tmp_path):
    files = ["--answers", tmp_path / "a.csv", "--polls", tmp_path / "p.csv"]
    scores = cli("replay", log, *QUERY_FLAGS, *files, "--json").json()["clients"]["max"]
    assert scores["mse"] < 0.5 * scores["baseline_mse"]
    answers, polls = read_rows(tmp_path / "a.csv"), read_rows(tmp_path / "p.csv")
    assert list(answers[0]) == ["slot", "time", "client", "value", "low", "high", "truth"]
    assert [int(poll["slot"]) for poll in polls] == list(range(300, 600))
    assert polls[0]["time"] == read_rows(log)[300]["time"]
    assert {poll["sensor"] for poll in polls} == {*NAMES, "'=cmd()"} - {"=cmd()"}
    scored = [row for row in answers if row["client"] == "max" and int(row["slot"]) >= 312]
    slot, value, low, high, truth = (
        np.array([float(row[key]) for row in scored])
        for key in ("slot", "value", "low", "high", "truth")
    )
    np.testing.assert_allclose(truth, rooms(rows=600)[slot.astype(int)].max(axis=1), atol=1e-4)
    assert scores["mse"] == pytest.approx(np.mean((value - truth) ** 2))
    assert scores["coverage"] == pytest.approx(np.mean((low <= truth) & (truth <= high)))


def test_replay_takes_a_site_with_other_clients_and_allowances(cli, log, site):
    plain = cli("replay", log, "--site", site, "--json").json()
    assert (plain["first_slot"], list(plain["clients"])) == (0, ["max", "count"])
    flags = ["--query", "min every 4", "--query", "state", "--polls-per-slot", 2, "--split", 0.25]
    other = cli("replay", log, "--site", site / "site.toml", *flags, "--json").json()
    assert (other["first_slot"], other["polls_per_slot"]) == (150, 2)
    assert other["clients"]["state"]["ratio"] < 1
    thrifty = cli("replay", log, "--site", site, "--tolerance", 5, "--json").json()
    assert thrifty["polls_per_slot"] < 0.6


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--query", "each of nowhere"], "unknown sensor 'nowhere'"),
        (["--query", "maxx"], "did you mean 'max'"),
        ([*QUERY_FLAGS, "--policy", "lookahed"], "did you mean 'lookahead'"),
        ([*QUERY_FLAGS, "--weight", "min=2"], "unknown client 'min'"),
        ([*QUERY_FLAGS, "--cost", "plain=0"], "a positive number"),
        ([*QUERY_FLAGS, "--polls-per-slot", "0"], "above 0"),
        ([*QUERY_FLAGS, "--split", "1"], "--split"),
        ([*QUERY_FLAGS, "--report", "no/such/folder.html"], "a folder that exists"),
        ([*QUERY_FLAGS, "--answers", "LOG"], "uses that file already"),
        (["--site", "SITE", "--columns", "plain"], "sensors that the log lacks"),
        (["--site", "SITE", "--query", "max every 9999"], "no truth to score against"),
    ],
)
def test_bad_input_is_refused(cli, log, site, flags, message):
    outcome = cli("replay", log, *({"LOG": log, "SITE": site}.get(flag, flag) for flag in flags))
    assert outcome.status == 2
    assert message in outcome.err


@pytest.mark.skipif(not CHROMIUM, reason="no chromium on the PATH")
def test_the_report_stands_alone_and_names_stay_text(cli, log, site, tmp_path):
    page_file, name = tmp_path / "report.html", "<b>hot</b>"
    flags = ["--query", f"{name}=max every 7", "--report", page_file, "--json"]
    summary = cli("replay", log, "--site", site, *flags).json()
    assert 0.3 < summary["polls_saved"] < 1
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM).new_page()
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        page.goto(page_file.as_uri())
        assert page.inner_text("h1") == summary["headline"]
        assert name in page.inner_text("h3")
        assert page.locator("script, b").count() == 0
        rivals = page.locator("table:has-text('coverage') td:first-child").all_inner_texts()
        assert rivals[:4] == ["dqn", "lookahead", "max-age", "round-robin"]
        assert rivals[4:] == ["rule of thumb", "baseline"]
        page.set_viewport_size({"width": 390, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) == 3
    assert all(widths)
    assert [url for url in requests if not url.startswith("data:")] == [page_file.as_uri()]


def test_a_version_1_fitted_site_opens():
    scenario = load_site(V1_SITE / "site.toml").scenario()
    assert scenario.model.warp is not None
    assert scenario.model.cycle is not None
    engine = Engine(scenario.model, scenario.clients, learn=False)
    engine.set_time(0)
    engine.advance()
    engine.observe(0, 2.0)
    assert engine.estimate("state").value == pytest.approx(
        [2.0053321, 3.0384168, 3.4189505], rel=1e-6
    )
