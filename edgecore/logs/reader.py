"""Reads wide tables."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np
import pandas as pd

from edgecore.errors import InputError
from edgecore.logs.log import Log
from edgecore.logs.options import ReadOptions


def read_log(paths: str | Path | Sequence[str | Path], options: ReadOptions | None = None) -> Log:
    """The readings in a wide table, on a time grid."""
    options = options or ReadOptions()
    path = Path(paths if isinstance(paths, str | Path) else paths[0])
    first = path.read_text().lstrip().partition("\n")[0]
    header = 0 if any(char.isalpha() for char in first) else None
    table = pd.read_csv(path, sep="," if "," in first else r"\s+", header=header)
    if header is None:
        if options.step is None:
            raise InputError(f"{path}: no time column: give the time between rows with --step")
        table.columns = [f"column{index + 1}" for index in table.columns]
        seconds = np.arange(len(table)) * options.step
    else:
        if "Yr" in table:
            parts = {"year": table.pop("Yr") + 1900, "month": table.pop("Mo")}
            times = pd.to_datetime({**parts, "day": table.pop("Dy")})
        else:
            times = pd.to_datetime(table.pop(table.columns[0]))
        if "hour" in table:
            times += pd.to_timedelta(table.pop("hour"), unit="h")
        seconds = times.to_numpy("datetime64[ms]").astype(np.int64) / 1e3
    globs = options.columns or ("*",)
    names = tuple(name for name in table if any(fnmatchcase(name, glob) for glob in globs))
    step = options.step or float(np.median(np.diff(seconds)))
    rows = np.rint((seconds - seconds.min()) / step).astype(np.int64)
    values = np.full((rows.max() + 1, len(names)), np.nan)
    values[rows] = table[list(names)].to_numpy(float)
    start = None if header is None else float(seconds.min())
    return Log(names, values, step, start, source=str(path))
