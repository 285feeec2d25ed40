"""How long a fit takes. The aim for the 52-sensor lab log is under a minute on two cores."""

from pathlib import Path

import numpy as np
import pytest
from pytest_benchmark.fixture import BenchmarkFixture
from real_logs import CASES, one_reading_a_row

from edgecore.fitting import fit_site
from edgecore.fitting.gaps import fill_gaps, interpolate

LOGS = Path(__file__).resolve().parents[2] / "shared" / "data" / "logs"
LAB = next(case for case in CASES if case.name == "intel-lab")


@pytest.mark.skipif(not LOGS.is_dir(), reason="the public sensor logs are not in ../shared/data")
@pytest.mark.benchmark(group="fit the lab log")
@pytest.mark.parametrize("rows", ["whole rows", "one reading a row"])
def test_fit(benchmark: BenchmarkFixture, rows: str) -> None:
    log = LAB.read(LOGS)
    log = log if rows == "whole rows" else one_reading_a_row(log)
    fit = benchmark.pedantic(fit_site, (log, LAB.clients), rounds=1)
    assert fit.beats_baseline


@pytest.mark.benchmark(group="fill a recording's gaps")
@pytest.mark.parametrize("rows", [30_000, 300_000])
def test_fill_gaps(benchmark: BenchmarkFixture, rows: int) -> None:
    steps = np.random.default_rng(0).standard_normal((rows, 9))
    walks = np.cumsum(steps[:, :1] + 0.3 * steps[:, 1:], axis=0)
    recorded = np.where(np.arange(rows)[:, None] % 8 == np.arange(8), walks, np.nan)
    filled = benchmark.pedantic(fill_gaps, (recorded, 6), rounds=1)
    # A draw that ignored the other sensors would have twice the error of straight lines.
    assert np.mean((filled - walks) ** 2) < 1.5 * np.mean((interpolate(recorded) - walks) ** 2)
