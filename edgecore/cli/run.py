import os
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter, validators


def run(
    site: Path,
    /,
    *,
    slots: Annotated[int | None, Parameter(validator=validators.Number(gte=1))] = None,
    verbose: bool = False,
) -> None:
    """Run the gateway.

    SIGTERM or Ctrl-C stops it cleanly. SIGHUP reads the site file again.

    Example: edgecore run site.toml

    Parameters
    ----------
    site
        The site file.
    slots
        Stop after this many slots.
    verbose
        Log every poll and reading, and hold back no repeated line.
    """
    # Before NumPy loads. On a busy machine, threads that spin would slow the start severalfold.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

    import asyncio

    from edgecore.gateway.process.journal import logging_to_stderr
    from edgecore.gateway.service import run_site
    from edgecore.proxy.in_site import site_proxies

    with logging_to_stderr(verbose=verbose):
        asyncio.run(run_site(site, slots, beside=site_proxies))
