import pytest

from edgecore.policies.policy_file import read_policy
from edgecore.training.jobs import Costs, Job
from edgecore.training.paper_settings import PaperSettings
from edgecore.training.settings import Settings

from support.training import recording_of, small_scenario


@pytest.fixture
def asked(monkeypatch):
    """The jobs that the command runs. Seed 0 beats the planner, and the others lose to it."""
    jobs = []

    def run(job, progress=None):
        jobs.append(job)
        job.out.write_bytes(b"policy")
        return Costs(2.2 if job.settings.seed else 1.9, 2.1, 2.0)

    monkeypatch.setattr(Job, "run", run)
    return jobs


def scenario_file(path):
    path.parent.mkdir(exist_ok=True)
    small_scenario().model.replace(sensors=list("abcd")).save(path.with_name("model.json"))
    path.write_text('model = "model.json"\n[clients.top]\nquery = "max every 3"\n')
    return path


def test_the_papers_recipe_writes_a_file_that_simulate_plays_and_warns_of_the_planner(
    cli, tmp_path
):
    out = tmp_path / "paper.tflite"
    done = cli("train", "periodic", "--recipe=paper", "--transitions=100", "--out", out, "--json")
    cost = done.json()["cost"]
    assert f"the planner is better, by {cost['int8'] / cost['lookahead'] - 1:.1%}" in done.err
    assert read_policy(out).notes["recipe"] == "paper"
    played = cli("simulate", "periodic", "--policy", out, "--episodes=20", "--json").json()
    assert played["policies"][str(out)]["mse"] == pytest.approx(cost["int8"], rel=0.15)


def test_one_target_goes_to_one_file_with_no_warning_when_it_wins(cli, asked, tmp_path):
    done = cli("train", "mixed", "--out", tmp_path / "a.tflite")
    assert (done.status, done.err) == (0, "")
    assert "1.9" in done.out
    assert [(job.scenario.name, job.settings) for job in asked] == [("mixed", Settings())]
    assert [path.name for path in tmp_path.iterdir()] == ["a.tflite"]


def test_targets_and_seeds_go_side_by_side_into_a_folder(cli, asked, tmp_path):
    targets = ["mixed", scenario_file(tmp_path / "a/x.toml"), scenario_file(tmp_path / "b/x.toml")]
    command = ["train", *targets, "--seeds=2", "--workers=1", "--recipe=paper", "--out", tmp_path]
    done = cli(*command, "--json")
    names = [f"{name}-seed{seed}.tflite" for name in ("mixed", "x", "x-2") for seed in (0, 1)]
    assert [run["out"] for run in done.json()["runs"]] == [str(tmp_path / name) for name in names]
    assert [job.settings for job in asked] == [PaperSettings(seed=0), PaperSettings(seed=1)] * 3
    assert "better than x-seed1.tflite, by 10.0%" in done.err
    assert "seed0" not in done.err

    assert "x-2-seed1.tflite" in cli(*command).out
    assert len(asked) == 6, "the second command found them all finished"


def test_a_log_is_matched_to_the_sensors_by_name(cli, asked, tmp_path):
    readings = recording_of(small_scenario(), rows=30).readings.round(3)
    rows = [
        f"2024-01-01T00:00:{second:02},{d},{c},{b},{a}"
        for second, (a, b, c, d) in enumerate(readings)
    ]
    (log := tmp_path / "log.csv").write_text("\n".join(["time,d,c,b,a", *rows]))
    cli("train", scenario_file(tmp_path / "x.toml"), "--log", log, "--out", tmp_path / "x.tflite")
    assert asked[0].recording.readings == pytest.approx(readings)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--out a.tflite", "name a scenario"),
        ("periodic mixed --out a.tflite", "2 policies need a folder"),
        ("periodic --out missing/a.tflite", "a folder that exists"),
        ("periodic --out a.bin", "name a .tflite file, or a folder"),
        ("periodic --seeds 0 --out runs", "--seeds"),
        ("periodic --transitions 0 --out runs", "transitions"),
        ("periodic mixd --out runs", "did you mean 'mixed'"),
        ("periodic --recipe best --out runs", "paper"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(
    cli, tmp_path, monkeypatch, arguments, message
):
    monkeypatch.chdir(tmp_path)
    done = cli("train", *arguments.split())
    assert done.status == 2
    assert message in done.err
    assert not list(tmp_path.iterdir())
