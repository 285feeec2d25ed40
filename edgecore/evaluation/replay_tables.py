"""A replay's answers and polls, as CSV files."""

import csv
import math
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from edgecore.common.cells import as_text
from edgecore.evaluation.replay import Replay
from edgecore.logs import Log


def _write(path: Path, header: str, rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([header.split(","), *rows])


def write_answers(path: Path, log: Log, replay: Replay) -> None:
    """A row for each query. `truth` is empty where the log's row has a gap."""
    rows = [
        (row, log.iso(row), as_text(name), *("" if math.isnan(x) else x for x in numbers))
        for name, answers in replay.clients.items()
        for row, numbers in zip(
            answers.rows.tolist(),
            np.column_stack([answers.value, answers.low, answers.high, answers.truth]).tolist(),
            strict=True,
        )
    ]
    _write(path, "slot,time,client,value,low,high,truth", sorted(rows, key=lambda row: row[0]))


def write_polls(path: Path, log: Log, replay: Replay) -> None:
    rows = (
        (row, log.iso(row), as_text(replay.devices[device]))
        for row, devices in enumerate(replay.polls.tolist(), replay.first)
        for device in devices
        if device >= 0
    )
    _write(path, "slot,time,sensor", rows)
