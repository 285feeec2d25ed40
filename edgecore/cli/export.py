"""`edgecore export`: every sensor's estimate in every slot of a gateway's recording."""

import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from edgecore.cli.output import printable
from edgecore.errors import InputError, first_few

if TYPE_CHECKING:
    from edgecore.fitting.hindsight import Reading
    from edgecore.site import Site


def export(site: Path, /, *, out: Path) -> None:
    """Write every sensor's estimate and interval for every slot of the recording.

    An estimate uses the readings after its slot too. The gateway may be running meanwhile.

    Example: edgecore export site.toml --out estimates.csv

    Parameters
    ----------
    site
        The site file, whose state folder holds the recording.
    out
        A .csv or .parquet file, with the columns time, sensor, value, low and high.
    """
    from edgecore.fitting.estimate_files import WRITERS
    from edgecore.fitting.hindsight import smooth_stream
    from edgecore.site import load_site

    if out.suffix.lower() not in WRITERS or out.is_dir() or not out.parent.is_dir():
        raise InputError(f"--out {out}: name a .csv or .parquet file in a folder that exists")
    described = load_site(site)
    scenario, folder = described.scenario(), described.state_folder / "readings"
    if out.resolve().parent == folder.resolve():
        raise InputError(f"--out {out}: that is the recording's own folder: choose another")
    files = sorted(folder.glob("readings-*.csv"))
    readings = _of_the_site(described, scenario.model.sensors, files)
    partial = out.with_name(f".{out.name}.{os.getpid()}.partial")
    try:
        write = WRITERS[out.suffix.lower()]
        if not (slots := write(partial, scenario.model, smooth_stream(scenario, readings))):
            raise InputError(
                f"{folder} holds no readings of the site's sensors. Set `enabled = true` under "
                "[recording], and run the gateway: it writes every five minutes, and when it stops"
            )
        partial.replace(out)
    finally:
        partial.unlink(missing_ok=True)
    print(printable(f"Wrote {out}: {slots:,} slots of {len(scenario.model.sensors):,} sensors."))


def _of_the_site(site: "Site", names: Iterable[str], files: list[Path]) -> "Iterator[Reading]":
    from edgecore.logs.recording import stream_recording

    places = {name: place for place, name in enumerate(names)}
    earlier = {
        old: places[n] for n, olds in site.earlier_names[0].items() if n in places for old in olds
    }
    places, gone = earlier | places, set()
    for time, name, value in stream_recording(files):
        if name in places:
            yield time, places[name], value
        else:
            gone.add(name)
    if gone:
        named = first_few(map(repr, sorted(gone)), 5)
        print(
            printable(f"warning: left out {named}, which the site no longer has"), file=sys.stderr
        )
