"""`edgecore export`: every sensor's estimate in every slot of a gateway's recording."""

import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from edgecore.cli.output import printable
from edgecore.errors import InputError, first_few

if TYPE_CHECKING:
    from edgecore.fitting.hindsight import Estimates, Reading
    from edgecore.logs.recording import Period
    from edgecore.site import Site

_MARGIN_ROUNDS, _MARGIN_SLOTS = 12, 1000  # of readings on either side of a period: the longer


def export(
    site: Path,
    /,
    *,
    out: Path,
    since: str | None = None,
    until: str | None = None,
    sensors: Annotated[list[str] | None, Parameter(json_list=False, negative=())] = None,
) -> None:
    """Write every sensor's estimate and interval for every slot of the recording.

    An estimate uses the readings after its slot too. The gateway may be running meanwhile.

    Example: edgecore export site.toml --out estimates.csv --since 2024-01-31 --sensors '*.power'

    Parameters
    ----------
    site
        The site file, whose state folder holds the recording.
    out
        A .csv or .parquet file, with the columns time, sensor, value, low and high.
    since
        Leave out slots before this time, such as 2024-01-31 or 2024-01-31T14:30. It is in UTC
        unless it ends in an offset.
    until
        Leave out slots from this time on.
    sensors
        Write only the sensors that match this name or glob. Repeatable.
    """
    from edgecore.fitting.estimate_files import WRITERS
    from edgecore.fitting.hindsight import smooth_stream
    from edgecore.logs.recording import period_of, recording_files
    from edgecore.model.membership import Member, cold_model
    from edgecore.queries import Query
    from edgecore.site import load_site

    if out.suffix.lower() not in WRITERS or out.is_dir() or not out.parent.is_dir():
        raise InputError(f"--out {out}: name a .csv or .parquet file in a folder that exists")
    described = load_site(site)
    scenario, folder = described.scenario(), described.state_folder / "readings"
    if out.resolve().parent == folder.resolve():
        raise InputError(f"--out {out}: that is the recording's own folder: choose another")
    names, step = scenario.model.sensors, scenario.model.step or 1.0
    chosen = Query("each", over=tuple(sensors or ())).members(names)
    written = cold_model([Member(names[each], names[each]) for each in chosen], step)
    start, end = period = period_of(since, until)
    margin = step * max(_MARGIN_ROUNDS * scenario.round_slots, _MARGIN_SLOTS)
    files = recording_files(folder)
    readings = _of_the_site(described, names, files, (start - margin, end + margin))
    parts = _cropped(smooth_stream(scenario, readings), step, period, chosen)
    partial = out.with_name(f".{out.name}.{os.getpid()}.partial")
    try:
        write = WRITERS[out.suffix.lower()]
        if not (slots := write(partial, written, parts)):
            if files and (since or until):
                raise InputError(
                    f"{folder} holds no readings between --since and --until, which are in UTC: "
                    f"its files run from {files[0].name} to {files[-1].name}"
                )
            raise InputError(
                f"{folder} holds no readings of the site's sensors. Set `enabled = true` under "
                "[recording], and run the gateway: it writes every five minutes, and when it stops"
            )
        partial.replace(out)
    finally:
        partial.unlink(missing_ok=True)
    print(printable(f"Wrote {out}: {slots:,} slots of {len(chosen):,} sensors."))


def _cropped(
    parts: "Iterable[Estimates]", step: float, period: "Period", columns: list[int]
) -> "Iterator[Estimates]":
    import numpy as np

    from edgecore.fitting.hindsight import Estimates

    for part in parts:
        times = np.round(part.start + step * np.arange(len(part.value)), 3)
        first, end = np.searchsorted(times, period).tolist()
        if first < end:
            numbers = (each[first:end, columns] for each in part[1:])
            yield Estimates(part.start + first * step, *numbers)


def _of_the_site(
    site: "Site", names: Iterable[str], files: list[Path], period: "Period"
) -> "Iterator[Reading]":
    from edgecore.logs.recording import stream_recording

    places = {name: place for place, name in enumerate(names)}
    earlier = {
        old: places[n] for n, olds in site.earlier_names[0].items() if n in places for old in olds
    }
    places, gone = earlier | places, set()
    for time, name, value in stream_recording(files, period):
        if name in places:
            yield time, places[name], value
        else:
            gone.add(name)
    if gone:
        named = first_few(map(repr, sorted(gone)), 5)
        print(
            printable(f"warning: left out {named}, which the site no longer has"), file=sys.stderr
        )
