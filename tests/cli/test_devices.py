"""`fit --devices` and `replay --devices`, and both commands on a real log."""

import csv

import numpy as np
import pytest

from edgecore.site import load_site

from support.sites import as_log, rooms, write_csv

pytestmark = pytest.mark.usefixtures("short_trials")
QUERIES = ["--query", "hot=max of *.t every 7", "--query", "stuffy=max of *.co2 every 7 from 3"]


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    """Temperatures near 20, and skewed concentrations in the hundreds."""
    temperatures = rooms(rows=800)
    concentrations = 400 + 50 * np.exp((rooms(rows=800, seed=1) - temperatures.mean()) / 1.5)
    names = [f"room{n}.{kind}" for kind in ("t", "co2") for n in range(temperatures.shape[1])]
    values = np.hstack([temperatures, concentrations])
    return write_csv(tmp_path_factory.mktemp("log") / "log.csv", as_log(values, names))


def test_a_fit_writes_devices_and_a_warp_for_the_kind_that_needs_one(cli, log, tmp_path):
    skewed = "stuffy=mean of *.co2 every 2"  # a maximum is mostly read, and needs no warp
    outcome = cli(
        "fit", log, "--devices", *QUERIES[:3], skewed, "--cost", "room1=2", "--out", tmp_path
    )
    assert (outcome.status, "warning: client" in outcome.err) == (0, False)
    scenario = load_site(tmp_path).scenario()
    assert scenario.model.device_sensors["room1"] == (1, 7)
    assert scenario.costs.tolist() == [1, 2, 1, 1, 1, 1]
    assert [kind.warp is not None for kind in scenario.model.kinds.values()] == [False, True]
    assert cli("replay", log, "--site", tmp_path, "--json").json()["ratio"] < 0.6


def test_a_replay_polls_devices_and_gains_by_it(cli, log, tmp_path):
    # Every sensor counts in every answer, so that no single error decides.
    queries = ["--query", "t=state of *.t every 3", "--query", "co2=state of *.co2 every 3"]
    together = cli("replay", log, "--devices", *queries, "--polls", tmp_path / "p.csv", "--json")
    polls = list(csv.DictReader((tmp_path / "p.csv").read_text().splitlines()))
    assert len(polls) == 400
    assert {row["sensor"] for row in polls} == {f"room{n}" for n in range(6)}
    apart = cli("replay", log, *queries, "--json").json()["clients"]
    gains = [each["mse"] / apart[name]["mse"] for name, each in together.json()["clients"].items()]
    assert np.prod(gains) ** 0.5 < 0.85


def test_a_query_over_several_kinds_gets_a_warning(cli, log, tmp_path):
    outcome = cli("fit", log, "--devices", "--query", "max every 7", "--out", tmp_path)
    assert "client 'max': its query mixes co2 and t" in outcome.err


def test_the_flag_needs_columns_with_quantities(cli, tmp_path):
    plain = write_csv(tmp_path / "log.csv", as_log(rooms(rows=100)))
    outcome = cli("replay", plain, "--devices", "--query", "max every 7")
    assert (outcome.status, "DEVICE.QUANTITY" in outcome.err) == (2, True)


def test_a_real_log_is_fitted_and_replayed(cli, real_data, monkeypatch):
    monkeypatch.undo()  # a whole fit, as users get it
    log = real_data / "corpus" / "irish_wind.csv.gz"
    queries = ["--query", "max every 7", "--query", "mean every 7 from 3"]
    result = cli("replay", log, *queries, "--policy", "lookahead", "--json")
    for client in result.json()["clients"].values():
        assert client["queries"] > 400
        assert client["ratio"] < 0.4  # the wind changes within a round, which last values miss
        assert 0.85 < client["coverage"] < 0.98
