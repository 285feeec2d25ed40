import dataclasses
import shutil

import distributed
import pytest

from edgecore import InputError, Tuning
from edgecore.policies.policy_file import read_policy
from edgecore.training.paper_settings import PaperSettings
from edgecore.training.side_by_side import Job, train_all

from support.training import small_scenario

TINY = PaperSettings(transitions=60, batch_size=16, target_period=2, report_episodes=5)


def jobs_in(folder):
    return [
        Job(small_scenario(), folder / f"{seed}.tflite", dataclasses.replace(TINY, seed=seed))
        for seed in (0, 1)
    ]


def networks(jobs):
    return [read_policy(job.out).flatbuffer for job in jobs]


@pytest.fixture(scope="module")
def in_processes(tmp_path_factory):
    jobs = jobs_in(tmp_path_factory.mktemp("local"))
    return jobs, train_all(jobs, workers=2)


@pytest.fixture
def finished(in_processes, tmp_path):
    shutil.copytree(in_processes[0][0].out.parent, tmp_path, dirs_exist_ok=True)
    return jobs_in(tmp_path)


def test_each_seed_gets_a_policy_of_its_own(in_processes):
    jobs, costs = in_processes
    assert [read_policy(job.out).notes["settings"]["seed"] for job in jobs] == [0, 1]
    assert len(set(networks(jobs))) == len(set(costs)) == 2


def test_a_cluster_sends_back_the_same_policies(in_processes, tmp_path):
    jobs, shares = jobs_in(tmp_path), []
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as cluster:
        costs = train_all(jobs, cluster=cluster.scheduler_address, progress=shares.append)
        assert cluster.workers[0].state.executed_count == 2
    assert (networks(jobs), costs) == (networks(in_processes[0]), in_processes[1])
    assert shares == [0.5, 1]


def test_finished_jobs_are_not_run_again(in_processes, finished, monkeypatch):
    monkeypatch.delattr(Job, "run")
    assert train_all(finished) == in_processes[1]


def test_a_job_is_unfinished_once_its_settings_its_file_or_its_receipt_change(finished):
    first, second = finished
    assert dataclasses.replace(first, settings=second.settings).finished() is None
    shutil.copy(second.out, first.out)
    assert first.finished() is None
    receipt = second.out.with_suffix(".tflite.json")
    text = receipt.read_text()
    for changed in (text.replace('"version":1', '"version":2'), text[:-5], "[]", ""):
        receipt.write_text(changed)
        assert second.finished() is None


def test_bad_input_in_one_job_does_not_lose_the_others(tmp_path):
    bad, good = jobs_in(tmp_path)
    capped = small_scenario(model=small_scenario().model.replace(tuning=Tuning(age_cap=1)))
    with pytest.raises(InputError, match=r"0\.tflite: .*nothing to choose.*1 of 2 policies"):
        train_all([dataclasses.replace(bad, scenario=capped), good], workers=1)
    assert good.finished()


def test_two_jobs_cannot_share_a_file(tmp_path):
    with pytest.raises(InputError, match="same file"):
        train_all(jobs_in(tmp_path)[:1] * 2)


def test_a_bad_cluster_address_is_refused(tmp_path):
    with pytest.raises(InputError, match="no Dask scheduler answers"):
        train_all(jobs_in(tmp_path), cluster="nonsense://127.0.0.1")
