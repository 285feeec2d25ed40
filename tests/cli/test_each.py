"""`each` through the commands."""

import csv

import numpy as np
import pytest

from edgecore.site import load_site

from support.gateway import walk, write_site
from support.plants import machine
from support.sites import as_log, write_csv

POINTS = machine(600)
VALUES = np.column_stack(list(POINTS.values()))
AS_IT_IS = "--keep-codes", "--wide", "--fill", "none", *(f"--columns={name}" for name in POINTS)


@pytest.fixture
def log(tmp_path):
    return write_csv(tmp_path / "log.csv", as_log(VALUES, list(POINTS)))


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.parametrize("flags", [[], ["--query=each every 1", "--query=max of power* every 5"]])
def test_no_estimate_moves_when_every_cell_that_was_not_polled_is_changed(cli, tmp_path, flags):
    def replayed(values):
        log = write_csv(tmp_path / "log.csv", as_log(values, list(POINTS)))
        files = "--estimates", tmp_path / "estimates.csv", "--polls", tmp_path / "polls.csv"
        summary = cli("replay", log, "--cold", "--json", *AS_IT_IS, *files, *flags).json()
        return summary["clients"]["each"]["error"], *map(rows_of, files[1::2])

    error, estimates, polls = replayed(VALUES)
    assert len(estimates) == VALUES.size
    changed = VALUES + np.random.default_rng(1).uniform(100, 5000, VALUES.shape)
    cells = [(int(poll["slot"]), list(POINTS).index(poll["sensor"])) for poll in polls]
    for cell in cells:
        changed[cell] = VALUES[cell]
    other_error, *others = replayed(changed)
    assert others == [estimates, polls]
    assert other_error > 2 * error
    changed[cells[300]] += 1
    assert replayed(changed)[1] != estimates


def test_with_no_query_it_replays_each_beside_three_rivals(cli, log):
    summary = cli("replay", log, "--cold", "--json", *AS_IT_IS).json()
    ((name, each),) = summary["clients"].items()
    assert (name, list(each["rivals"])) == ("each", ["round robin", "three rates", "adaptive"])
    assert summary["ratio"] == pytest.approx(each["error"] / each["rivals"]["round robin"]["error"])
    for rival in each["rivals"].values():
        assert (rival["polls_needed"] > 1) == (rival["error"] > each["error"])
    lines = cli("replay", log, "--cold", *AS_IT_IS).out.splitlines()
    for name, rival in each["rivals"].items():
        shown = next(line for line in lines if line.startswith(name)).removeprefix(name).split()
        figures = rival["error"], each["error"] / rival["error"], rival["polls_needed"]
        assert list(map(float, shown)) == pytest.approx(figures, rel=0.01)


def test_each_leaves_a_summarys_rule_of_thumb_alone(cli, log):
    def rule(*more):
        flags = "--cold", "--frozen", "--json", "--query=max of power* every 5", *more
        return cli("replay", log, *flags).json()["clients"]["max"]["rule_of_thumb_mse"]

    assert rule("--query=each every 1") == rule()


def test_the_report_has_the_rivals_and_each_point_and_names_stay_text(cli, tmp_path):
    names = ["<b>$x$", *list(POINTS)[1:]]
    log = write_csv(tmp_path / "log.csv", as_log(VALUES[:300], names))
    flags = "--cold", "--json", "--query=<i>=each every 1", "--report", tmp_path / "report.html"
    each = cli("replay", log, *flags).json()["clients"]["<i>"]
    page = (tmp_path / "report.html").read_text("utf-8")
    for name, rival in each["rivals"].items():
        assert f"<td>{name}</td><td>{rival['error']:.3g}</td>" in page
    assert "<td>&lt;b&gt;$x$</td>" in page
    assert "<b>" not in page
    assert "<i>" not in page


def test_a_fit_with_no_query_writes_a_site_that_asks_each(cli, log, tmp_path, short_trials):
    fitted = cli("fit", log, "--out", tmp_path / "site", "--json", *AS_IT_IS).json()
    assert fitted["clients"]["each"]["held_out_ratio"] < 0.9
    assert load_site(tmp_path / "site").clients["each"].query == "each every 1"
    assert (
        cli("replay", log, "--site", tmp_path / "site", "--json", *AS_IT_IS).json()["ratio"] < 0.9
    )


def test_a_site_or_a_scenario_with_no_clients_is_simulated_for_each(cli, tmp_path):
    site = write_site(tmp_path, walk())
    site.write_text(site.read_text().replace('[clients.top]\nquery = "max every 3"\n', ""))
    (scenario := tmp_path / "scenario.toml").write_text('model = "model.json"\n')
    for path in (site, scenario):
        flags = "--episodes", 5, "--policy", "lookahead"
        clients = cli("simulate", path, *flags, "--json").json()["policies"]["lookahead"]["clients"]
        assert (list(clients), clients["each"]["queries"]) == (["each"], 500)
        assert "mean absolute" in cli("simulate", path, *flags).out
