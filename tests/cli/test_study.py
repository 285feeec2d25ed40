import json

import pytest
from PIL import Image

from edgecore.scenarios import load_scenario
from edgecore.training.study.run import Plan, paper_agents

PICTURES = {
    "costs-periodic",
    "polls-by-value",
    "polls-by-sensor",
    "ages",
    "state-against-cost",
    "two-sensors-0",
    "two-sensors-0.9",
}


def test_a_tiny_study_writes_every_kind_of_figure_and_reuses_its_work(cli, tmp_path, monkeypatch):
    command = ["study", "--out", tmp_path, "--scenario=periodic", "--workers=1"]
    command += ["--episodes=10", "--transitions=100", "--seeds=2"]
    report = cli(*command, "--json").json()
    policies = report["scenarios"]["periodic"]
    assert list(policies) == [
        *["max-age", "max-variance", "greedy:max", "greedy:count"],
        *["paper:max", "paper:count", "paper", "lookahead", "dqn"],
    ]
    first, second = policies["paper"]["mse_by_seed"]
    assert first != second
    over_max_age = [cost / policies["max-age"]["mse"]["value"] - 1 for cost in (first, second)]
    assert report["findings"][0]["evidence"]["figures"] == pytest.approx(over_max_age, abs=1e-5)
    simulated = cli(
        "simulate", "periodic", "--policy=dqn,max-age", "--episodes=10", "--seed=2023", "--json"
    ).json()["policies"]["max-age"]
    assert policies["max-age"]["mse"]["value"] == pytest.approx(simulated["mse"])
    assert policies["max-age"]["ratio"]["margin"] == pytest.approx(simulated["ratio_margin"], 1e-4)
    assert json.loads((tmp_path / "results.json").read_text())["scenarios"] == report["scenarios"]
    assert f"| `max-age` | {simulated['mse']:.3f} ± " in (tmp_path / "results.md").read_text()
    assert {path.stem for path in tmp_path.glob("*.png")} == PICTURES
    for path in tmp_path.glob("*.png"):
        with Image.open(path) as picture:
            assert len(picture.getcolors()) > 20

    # Drawing again would double this test's time.
    monkeypatch.setattr("edgecore.training.study.run._pictures", lambda *_: ())
    monkeypatch.setattr("edgecore.training.study.run._DISCOUNTS", ())
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("*/*")}
    assert f"{simulated['mse']:.3f} ± " in cli(*command).out
    assert {path: path.stat().st_mtime_ns for path in tmp_path.glob("*/*")} == kept


def test_each_client_gets_an_agent_that_ignores_the_others(tmp_path):
    agents = paper_agents(load_scenario("four-clients"), Plan(), tmp_path)
    assert {name: [c.weight for c in job.scenario.clients] for name, job in agents.items()} == {
        "paper:max": [1, 0, 0, 0],
        "paper:count": [0, 1, 0, 0],
        "paper:state": [0, 0, 1, 0],
        "paper:mean": [0, 0, 0, 1],
        "paper": [1, 1, 1, 1],
    }


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--scenario=mixd", "'mixed'"),
        ("--episodes=1", "episodes"),
        ("--seed=-1", "seed"),
        ("--seeds=0", "seeds"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(cli, tmp_path, flag, message):
    done = cli("study", "--out", tmp_path / "study", flag)
    assert done.status == 2
    assert message in done.err
    assert not list(tmp_path.iterdir())
