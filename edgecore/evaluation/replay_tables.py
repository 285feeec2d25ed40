"""A replay's answers, polls and estimates, as CSV files."""

import csv
import math
from collections.abc import Iterable, Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from edgecore.common.cells import as_text
from edgecore.common.checks import Floats
from edgecore.evaluation.replay import Replay
from edgecore.logs import Log
from edgecore.logs.log import iso_time


def _write(path: Path, header: str, rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(chain([header.split(",")], rows))


def _cells(numbers: Iterable[float]) -> list[float | str]:
    return ["" if math.isnan(number) else number for number in numbers]


def write_answers(path: Path, log: Log, replay: Replay) -> None:
    """A row for each query. `truth` is empty where the log's row has a gap.

    An `increase` has a row for each counter, and adds three columns.
    """
    blanks = [""] * 3 * bool(replay.increases)
    rows = [
        (row, log.iso(row), as_text(name), *_cells(numbers), *blanks)
        for name, answers in replay.clients.items()
        for row, numbers in zip(
            answers.rows.tolist(),
            np.column_stack([answers.value, answers.low, answers.high, answers.truth]).tolist(),
            strict=True,
        )
    ]
    for name, each in replay.increases.items():
        columns = each.rows, each.sensors, each.start, each.end, each.value, each.low, each.high
        for row, sensor, start, end, *numbers in zip(
            *(column.tolist() for column in (*columns, each.truth)), strict=True
        ):
            period = as_text(log.names[sensor]), iso_time(start, log.zone), iso_time(end, log.zone)
            rows.append((row, log.iso(row), as_text(name), *_cells(numbers), *period))
    more = ",sensor,period_start,period_end" * bool(replay.increases)
    _write(
        path, f"slot,time,client,value,low,high,truth{more}", sorted(rows, key=lambda row: row[0])
    )


def write_polls(path: Path, log: Log, replay: Replay) -> None:
    assert replay.reasons is not None
    rows = (
        (row, log.iso(row), as_text((replay.owners or replay.devices)[device]), as_text(reason))
        for row, devices in enumerate(replay.polls.tolist(), replay.first)
        for device, reason in zip(devices, replay.reasons[row - replay.first], strict=True)
        if device >= 0
    )
    _write(path, "slot,time,sensor,reason", rows)


def write_estimates(path: Path, log: Log, first: int, estimates: Floats) -> None:
    """A row for each slot and sensor. Its numbers are empty until the sensor has been read."""
    names = [as_text(name) for name in log.names]
    rows = (
        (row, time, name, *(("", "", "") if math.isnan(numbers[0]) else numbers))
        for row, points in enumerate(estimates, first)
        for time in (log.iso(row),)
        for name, numbers in zip(names, points.tolist(), strict=True)
    )
    _write(path, "slot,time,sensor,value,low,high", rows)
