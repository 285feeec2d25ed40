"""Each kernel's share of the arithmetic that this processor can do."""

import subprocess
from pathlib import Path

from pytest_benchmark.fixture import BenchmarkFixture

ROOT = Path(__file__).parents[1]
BUILD = ROOT / "build" / "peak"


def test_share_of_peak(benchmark: BenchmarkFixture) -> None:
    options = ["-G", "Ninja", "-DCMAKE_BUILD_TYPE=Release", "-DEDGECORE_PEAK=ON"]
    subprocess.run(["cmake", "-S", str(ROOT), "-B", str(BUILD), *options], check=True)
    subprocess.run(["cmake", "--build", str(BUILD), "--target", "kernel_peak"], check=True)
    printed = benchmark.pedantic(
        lambda: subprocess.check_output([BUILD / "kernel_peak"], text=True), rounds=1
    )
    rows = [line.split("\t") for line in printed.splitlines()]
    peak = float(rows[0][2]) / float(rows[0][3]) * int(rows[0][1])
    benchmark.extra_info["kernels"] = [
        {
            "name": name,
            "microseconds": float(time),
            "gigaflops": float(operations) / float(time) / 1000,
            "share": float(operations) / float(time) / (peak / int(bits)),
        }
        for name, bits, operations, time in rows
    ]
