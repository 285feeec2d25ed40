"""Reading a log ten times as long should take about ten times the time and memory."""

import json
import sqlite3
import time
import tracemalloc
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest_benchmark.fixture import BenchmarkFixture

from edgecore.errors import InputError
from edgecore.logs import limits, read_log

SENSORS = 10
# At least one full batch of cells, whose fixed cost would otherwise flatter the ratio.
READINGS = 200_000
MOST_GROWTH = 13

Times = list[str]
Values = list[list[float]]
Form = Callable[[Path, Times, Values], None]


def wide(times: Times, values: Values) -> Iterator[str]:
    yield "time," + ",".join(f"s{n}" for n in range(SENSORS))
    for moment, row in zip(times, values, strict=True):
        yield f"{moment}," + ",".join(map(str, row))


def readings(times: Times, values: Values) -> Iterator[tuple[str, str, float]]:
    for moment, row in zip(times, values, strict=True):
        for sensor, value in enumerate(row):
            yield moment, f"s{sensor}", value


def long_with_decimal_commas(times: Times, values: Values) -> Iterator[str]:
    yield "time;sensor;value"
    for moment, sensor, value in readings(times, values):
        yield f"{moment};{sensor};{value}".replace(".", ",")


def json_lines(times: Times, values: Values) -> Iterator[str]:
    for moment, sensor, value in readings(times, values):
        yield json.dumps({"time": moment, "sensor": sensor, "value": value})


def line_protocol(times: Times, values: Values) -> Iterator[str]:
    for row, cells in enumerate(values):
        for sensor, value in enumerate(cells):
            yield f"air,room=s{sensor} temp={value} {1_700_000_000 + 30 * row}000000000"


def sqlite(path: Path, times: Times, values: Values) -> None:
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute("CREATE TABLE log(time, sensor, value)")
        connection.executemany("INSERT INTO log VALUES (?, ?, ?)", readings(times, values))


def parquet(path: Path, times: Times, values: Values) -> None:
    frame = pd.DataFrame(readings(times, values), columns=["time", "sensor", "value"])
    frame.astype({"time": "datetime64[us]"}).to_parquet(path)


def text(form: Callable[[Times, Values], Iterator[str]]) -> Form:
    def save(path: Path, times: Times, values: Values) -> None:
        with path.open("w") as file:
            file.writelines(line + "\n" for line in form(times, values))

    return save


FORMS: dict[str, Form] = {
    **{f.__name__: text(f) for f in (wide, long_with_decimal_commas, json_lines, line_protocol)},
    "sqlite": sqlite,
    "parquet": parquet,
}


def write(path: Path, form: str, count: int) -> Path:
    rows = count // SENSORS
    times = (np.datetime64("2024-01-01T00:00:00") + 30 * np.arange(rows)).astype(str).tolist()
    values = np.random.default_rng(0).normal(20, 3, (rows, SENSORS)).round(2).tolist()
    FORMS[form](path, times, values)
    return path


def processor_seconds(path: Path) -> float:
    start = time.process_time()
    read_log(path)
    return time.process_time() - start


def peak_bytes(path: Path) -> int:
    tracemalloc.start()
    try:
        read_log(path)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("form", FORMS)
def test_cost_grows_in_step_with_the_rows(
    benchmark: BenchmarkFixture, tmp_path: Path, form: str
) -> None:
    small = write(tmp_path / "small.txt", form, READINGS)
    large = write(tmp_path / "large.txt", form, 10 * READINGS)
    # As many rows in all, before and after, so that a change in the machine's speed hits both.
    before = [processor_seconds(small) for _ in range(5)]
    large_seconds = benchmark.pedantic(processor_seconds, (large,), rounds=1)
    small_seconds = np.mean([*before, *(processor_seconds(small) for _ in range(5))])
    small_peak, large_peak = peak_bytes(small), peak_bytes(large)
    figures = {
        "time_ratio": large_seconds / small_seconds,
        "memory_ratio": large_peak / small_peak,
        "seconds": large_seconds,
        "file_mb": large.stat().st_size / 1e6,
        "peak_mb": large_peak / 1e6,
    }
    benchmark.extra_info.update(figures)
    print(f"\n{form}:", *(f"{name} {value:.1f}" for name, value in figures.items()))
    assert figures["time_ratio"] < MOST_GROWTH
    assert figures["memory_ratio"] < MOST_GROWTH


def test_a_file_over_the_limit_is_refused_sooner_than_a_small_one_is_read(
    benchmark: BenchmarkFixture, tmp_path: Path
) -> None:
    small = write(tmp_path / "small.txt", "wide", READINGS)
    huge = tmp_path / "huge.csv"
    with huge.open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)

    def refusal_seconds() -> float:
        start = time.process_time()
        with pytest.raises(InputError, match="over the limit"):
            read_log(huge)
        return time.process_time() - start

    assert benchmark.pedantic(refusal_seconds, rounds=3) < processor_seconds(small) / 10
