"""All that a release reported is still there. Never shorten or regenerate a sample.

Each `*-reports.txt` in fixtures/released holds what `support/reports.py` printed for that commit,
less the lines of the files before it.
"""

from pathlib import Path

import pytest

from edgecore.training.jobs import Costs, Job

from support import reports

SAMPLES = sorted((Path(__file__).parent / "fixtures/released").glob("*-reports.txt"))
RELEASED = [line for sample in SAMPLES for line in sample.read_text("utf-8").splitlines()]


@pytest.mark.usefixtures("short_trials")
@pytest.mark.parametrize(
    ("starts", "listing"),
    [
        (("json ", "column "), reports.commands),
        ("metric ", reports.metrics),
        ("mqtt-query ", reports.mqtt_query_keys),
    ],
    ids=["the commands' keys and columns", "metrics", "an MQTT query's keys"],
)
def test_nothing_that_was_reported_is_gone(tmp_path, starts, listing):
    released = {line for line in RELEASED if line.startswith(starts)}
    assert released
    reports.write_inputs(tmp_path)
    assert sorted(released - set(listing(tmp_path))) == []


def test_train_keeps_its_keys(cli, tmp_path, monkeypatch):
    """A real training is too slow for the samples."""

    def pretend(job, progress=None):
        job.out.write_bytes(b"policy")
        return Costs(1.9, 2.1, 2.0)

    monkeypatch.setattr(Job, "run", pretend)
    one = cli("train", "periodic", "--out", tmp_path / "a.tflite", "--json").json()
    many = cli("train", "periodic", "--seeds=2", "--workers=1", "--out", tmp_path, "--json").json()
    assert many.keys() >= {"out", "runs"}
    for run in (one, *many["runs"]):
        assert run.keys() >= {"out", "seed", "cost"}
        assert run["cost"].items() >= {"int8": 1.9, "float": 2.1, "lookahead": 2.0}.items()
