"""Trains many sites or seeds at once: in local processes, or on a Dask cluster."""

import dataclasses
import logging
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import as_completed
from pathlib import Path

from edgecore.common import checks
from edgecore.common.files import write_atomically
from edgecore.errors import InputError
from edgecore.scenarios.world import usable_cores
from edgecore.training.jobs import Costs, Job
from edgecore.training.pools import pool, threads_each

__all__ = ["Costs", "Job", "train_all"]

# The export redirects the process's standard error, so a Dask worker's threads take turns.
_one_at_a_time = threading.Lock()

log = logging.getLogger(__name__)

Finished = Iterator[tuple[Job, Costs | InputError]]


def train_all(
    jobs: Sequence[Job],
    *,
    workers: int | None = None,
    cluster: str | None = None,
    progress: Callable[[float], None] | None = None,
) -> list[Costs]:
    """Each job's costs, in order. A job that an earlier call finished is not run again.

    `workers` is the number of local processes, one per core if left out. `cluster` is the address
    of a Dask scheduler, whose workers need edgecore installed but no shared files. A job with bad
    input does not stop the others: its error is raised once they have finished.
    """
    workers = checks.whole("workers", usable_cores() if workers is None else workers, 1)
    if len({job.out.resolve() for job in jobs}) < len(jobs):
        raise InputError("two jobs would write the same file: give each its own `out`")
    done = {job.out: costs for job in jobs if (costs := job.finished())}
    pending = [job for job in jobs if job.out not in done]
    if done:
        log.info("%d of %d policies are trained already", len(done), len(jobs))
    failures: list[str] = []
    for job, result in _run(pending, min(workers, len(pending)), cluster):
        if isinstance(result, InputError):
            failures.append(f"{job.out}: {result}")
        else:
            job.mark_finished(result)
            done[job.out] = result
        if progress:
            progress((len(done) + len(failures)) / len(jobs))
    if failures:
        raise InputError(f"{'; '.join(failures)} ({len(done)} of {len(jobs)} policies are written)")
    return [done[job.out] for job in jobs]


def _run(jobs: Sequence[Job], workers: int, cluster: str | None) -> Finished:
    if jobs and cluster is not None:
        return _on_cluster(jobs, cluster)
    return _in_processes(jobs, workers) if workers > 1 else ((job, _attempt(job)) for job in jobs)


def _attempt(job: Job, threads: int | None = None) -> Costs | InputError:
    settings = dataclasses.replace(job.settings, threads=job.settings.threads or threads)
    try:
        return dataclasses.replace(job, settings=settings).run()
    except InputError as error:
        return error


def _in_processes(jobs: Sequence[Job], workers: int) -> Finished:
    with pool(workers, None) as executor:
        futures = {executor.submit(_attempt, job, threads_each(workers)): job for job in jobs}
        for future in as_completed(futures):
            yield futures[future], future.result()


def _attempt_remotely(job: Job) -> tuple[Costs | InputError, bytes]:
    with _one_at_a_time, tempfile.TemporaryDirectory() as folder:
        out = Path(folder, job.out.name)
        result = _attempt(dataclasses.replace(job, out=out), threads=1)
        return result, out.read_bytes() if isinstance(result, Costs) else b""


def _on_cluster(jobs: Sequence[Job], address: str) -> Finished:
    with pool(None, address) as executor:
        futures = {executor.submit(_attempt_remotely, job): job for job in jobs}
        for future in as_completed(futures):
            result, policy = future.result()
            if policy:
                write_atomically(futures[future].out, policy)
            yield futures[future], result
