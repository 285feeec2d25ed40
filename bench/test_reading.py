"""Reading a log ten times as long should take about ten times the time and memory."""

import json
import time
import tracemalloc
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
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
Form = Callable[[Times, Values], Iterator[str]]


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


def write(path: Path, form: Form, count: int) -> Path:
    rows = count // SENSORS
    times = (np.datetime64("2024-01-01T00:00:00") + 30 * np.arange(rows)).astype(str).tolist()
    values = np.random.default_rng(0).normal(20, 3, (rows, SENSORS)).round(2).tolist()
    with path.open("w") as file:
        file.writelines(line + "\n" for line in form(times, values))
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


@pytest.mark.parametrize("form", [wide, long_with_decimal_commas, json_lines])
def test_cost_grows_in_step_with_the_rows(
    benchmark: BenchmarkFixture, tmp_path: Path, form: Form
) -> None:
    small = write(tmp_path / "small.txt", form, READINGS)
    large = write(tmp_path / "large.txt", form, 10 * READINGS)
    small_seconds = np.median([processor_seconds(small) for _ in range(3)])
    large_seconds = benchmark.pedantic(processor_seconds, (large,), rounds=1)
    small_peak, large_peak = peak_bytes(small), peak_bytes(large)
    figures = {
        "time_ratio": large_seconds / small_seconds,
        "memory_ratio": large_peak / small_peak,
        "seconds": large_seconds,
        "file_mb": large.stat().st_size / 1e6,
        "peak_mb": large_peak / 1e6,
    }
    benchmark.extra_info.update(figures)
    print(f"\n{form.__name__}:", *(f"{name} {value:.1f}" for name, value in figures.items()))
    assert figures["time_ratio"] < MOST_GROWTH
    assert figures["memory_ratio"] < MOST_GROWTH


def test_a_file_over_the_limit_is_refused_sooner_than_a_small_one_is_read(
    benchmark: BenchmarkFixture, tmp_path: Path
) -> None:
    small = write(tmp_path / "small.txt", wide, READINGS)
    huge = tmp_path / "huge.csv"
    with huge.open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)

    def refusal_seconds() -> float:
        start = time.process_time()
        with pytest.raises(InputError, match="over the limit"):
            read_log(huge)
        return time.process_time() - start

    assert benchmark.pedantic(refusal_seconds, rounds=3) < processor_seconds(small) / 10
