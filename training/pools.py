"""Where training's work runs: in this process, in local ones, or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager

from edgecore.common import checks
from edgecore.errors import InputError
from edgecore.scenarios.world import usable_cores

_CONNECT_SECONDS = 10

log = logging.getLogger(__name__)


@contextmanager
def pool(workers: int | None, cluster: str | None) -> Iterator[Executor]:
    """`workers` is one per core if left out. `cluster` is the address of a Dask scheduler."""
    workers = checks.whole("workers", usable_cores() if workers is None else workers, 1)
    if cluster is not None:
        with _connected(cluster) as remote:
            yield remote
        return
    spawn = multiprocessing.get_context("spawn")  # TensorFlow does not survive a fork
    local = (
        ProcessPoolExecutor(workers, spawn, _start_worker, (threads_each(workers),))
        if workers > 1
        else ThreadPoolExecutor(1)
    )
    try:
        yield local
    except BrokenProcessPool:
        raise InputError(
            "a training process was killed, perhaps for lack of memory. "
            "Run the same command with fewer --workers: it carries on from its checkpoints"
        ) from None
    finally:
        local.shutdown(cancel_futures=True)


def threads_each(workers: int) -> int:
    return max(usable_cores() // workers, 1)


def _start_worker(threads: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # or Ctrl-C would only start the next job
    for name in ("TF_NUM_INTRAOP_THREADS", "TF_NUM_INTEROP_THREADS"):
        os.environ.setdefault(name, str(threads))


@contextmanager
def _connected(address: str) -> Iterator[Executor]:
    import distributed

    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address!r} ({error}). "
            "Give the address that `dask scheduler` prints, such as tcp://HOST:8786"
        ) from None
    with client:
        if not client.nthreads():
            log.warning("the cluster has no workers yet: waiting for `dask worker %s`", address)
        yield client.get_executor(pure=False)
