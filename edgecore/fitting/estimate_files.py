"""Estimates as a long table, written a stretch at a time. Each writer returns the slots."""

import csv
from collections.abc import Iterable
from datetime import UTC
from pathlib import Path

import numpy as np

from edgecore import Model
from edgecore.common.cells import as_text
from edgecore.fitting.hindsight import Estimates
from edgecore.logs.log import iso_time

_NUMBERS = ("value", "low", "high")


def _times(part: Estimates, model: Model) -> np.ndarray:
    return np.round(part.start + (model.step or 1.0) * np.arange(len(part.value)), 3)


def write_csv(path: Path, model: Model, parts: Iterable[Estimates]) -> int:
    names, slots = [as_text(name) for name in model.sensors], 0
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(("time", "sensor", *_NUMBERS))
        for part in parts:
            slots += len(part.value)
            for time, row in zip(_times(part, model).tolist(), np.stack(part[1:], -1), strict=True):
                stamp = iso_time(time, UTC)
                writer.writerows(
                    (stamp, name, *(f"{x:.10g}" if x == x else "" for x in numbers))
                    for name, numbers in zip(names, row.tolist(), strict=True)
                )
    return slots


def write_parquet(path: Path, model: Model, parts: Iterable[Estimates]) -> int:
    import pyarrow as pa
    from pyarrow import parquet

    time, count, slots = pa.timestamp("ms", "UTC"), len(model.sensors), 0
    numbers = [(name, pa.float64()) for name in _NUMBERS]
    schema = pa.schema([("time", time), ("sensor", pa.string()), *numbers])
    with parquet.ParquetWriter(path, schema) as writer:
        for part in parts:
            slots += len(part.value)
            milliseconds = np.rint(1000 * _times(part, model)).astype(np.int64)
            columns = [
                pa.array(milliseconds.repeat(count), time),
                pa.array(model.sensors).take(np.tile(np.arange(count), len(part.value))),
                *(pa.array(each.ravel(), mask=np.isnan(each).ravel()) for each in part[1:]),
            ]
            writer.write_table(pa.table(columns, schema=schema))
    return slots


WRITERS = {".csv": write_csv, ".parquet": write_parquet}
