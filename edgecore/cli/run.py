import os
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter, validators

from edgecore.cli.http_flag import naming_http_flag


def run(
    site: Path,
    /,
    *,
    slots: Annotated[int | None, Parameter(validator=validators.Number(gte=1))] = None,
    http: str | None = None,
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
    http
        The host and port to serve on, or off. Left out: the site's, which is 127.0.0.1:8080 unless
        it says otherwise.
    verbose
        Log every poll and reading, and hold back no repeated line.
    """
    # Before NumPy loads. On a busy machine, threads that spin would slow the start severalfold.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

    import asyncio

    from edgecore.gateway.process.journal import logging_to_stderr
    from edgecore.gateway.service import run_site
    from edgecore.proxy.in_site import site_proxies

    with naming_http_flag(is_given=http is not None), logging_to_stderr(verbose=verbose):
        asyncio.run(run_site(site, slots, beside=site_proxies, http=http))
