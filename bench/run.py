"""Runs the benchmarks and writes reports/bench.json, bench.md and two plots.

python bench/run.py [--all] [--compare OLD.json] [--only-report] [pytest arguments]
"""

import subprocess
import sys
from pathlib import Path
from typing import Annotated

import cyclopts
import report
from targets import Run, targets

HERE = Path(__file__).parent
LATENCY = (
    *("test_latency.py", "test_scale.py", "test_peak.py", "test_large_sites.py", "test_paced.py"),
    "test_large_gateway.py::test_large_peak_memory",
    *("test_default_engine.py", "test_largest_gateway.py"),
    "test_proxy.py",
)


def main(
    *pytest_arguments: Annotated[str, cyclopts.Parameter(allow_leading_hyphen=True)],
    all: bool = False,
    compare: Path | None = None,
    out: Path = Path("reports"),
    only_report: bool = False,
) -> int:
    """Run the latency benchmarks, and report on them. It fails if a floor is missed.

    Parameters
    ----------
    all
        Also run the long ones: the gateway under load, reading, fitting and training.
    compare
        The bench.json of an earlier run, to set beside this one.
    out
        The folder for the results.
    only_report
        Write the report again from the bench.json in that folder.
    """
    out.mkdir(parents=True, exist_ok=True)
    results = out / "bench.json"
    earlier = Run(compare) if compare else None  # read first: it may be the same file
    status = 0
    if not only_report:
        suites = [HERE] if all else [HERE / name for name in LATENCY]
        options = ["-q", "--import-mode=prepend", "--benchmark-quiet", "--benchmark-disable-gc"]
        command = [sys.executable, "-m", "pytest", *suites, *options, f"--benchmark-json={results}"]
        status = subprocess.call([*map(str, command), *pytest_arguments])
    if results.is_file() and results.stat().st_size:
        run = Run(results)
        print(report.write(run, earlier, out))
        if missed := [target.work for target in targets(run) if not target.meets(target.floor)]:
            print(f"Floors missed: {'; '.join(missed)}", file=sys.stderr)
            return status or 1
    return status


if __name__ == "__main__":
    cyclopts.run(main)
