"""Turns pytest-benchmark's JSON into tables of ratios, with plots."""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure
from sites import CLIENT_COUNTS, SIZES, STRUCTURES

from edgecore import _core


class Run:
    def __init__(self, path: Path) -> None:
        content = json.loads(path.read_text())
        self.machine = content["machine_info"]
        self.benchmarks = {entry["name"]: entry for entry in content["benchmarks"]}

    def median(self, name: str) -> float:
        """Microseconds. NaN for a benchmark that did not run."""
        entry = self.benchmarks.get(name)
        return 1e6 * entry["stats"]["median"] if entry else math.nan

    def extra(self, name: str) -> dict[str, Any]:
        return dict(self.benchmarks.get(name, {}).get("extra_info", {}))


class Target(NamedTuple):
    """Times in microseconds. `needed` is the least peer ÷ ours that passes."""

    work: str
    peer: str
    ours: float
    theirs: float
    needed: float


def _targets(run: Run) -> list[Target]:
    step, slot = run.median("test_filter_step[edgecore]"), run.median("test_whole_slot[dqn]")
    opencv, filterpy = (run.median(f"test_filter_step[{peer}]") for peer in ("opencv", "filterpy"))
    p99 = 1e6 * run.extra("test_whole_slot[dqn]").get("p99", math.nan)

    def pair(name: str, ours: str = "edgecore") -> tuple[float, float]:
        return run.median(f"{name}[{ours}]"), run.median(f"{name}[numpy]")

    targets = [
        Target("Predict and update", "OpenCV", step, opencv, 5),
        Target("Predict and update", "FilterPy", step, filterpy, 10),
        Target("Maximum, 1,024 samples", "NumPy", *pair("test_maximum"), 5),
        Target("Ranking all sensors", "nested Monte Carlo", *pair("test_ranking"), 100),
        Target("Whole slot, int8 DQN", "a FilterPy step", slot, filterpy, 1 / 2),
        Target("That slot's p99", "its median", p99, slot, 1 / 2),
        Target("`edgecore --help`", "importing NumPy", *pair("test_start_up", "help"), 1 / 3),
    ]
    return [target for target in targets if math.isfinite(target.ours + target.theirs)]


def _number(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return "-" if math.isnan(value) else f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _table(title: str, headings: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    body = "\n".join(f"| {' | '.join(map(_number, line))} |" for line in lines)
    return f"## {title}\n\n{body}" if len(lines) > 2 else ""


def _target_row(target: Target) -> list[object]:
    speed = target.theirs / target.ours
    if target.needed >= 1:
        ratio, needed = f"{_number(speed)}× faster", f"{target.needed:g}×"
    else:
        ratio, needed = f"{1 / speed:.2f}× its time", f"at most {1 / target.needed:g}×"
    verdict = "yes" if speed >= target.needed else "**no**"
    return [target.work, target.ours, target.peer, target.theirs, ratio, needed, verdict]


def _predict_times(run: Run) -> dict[str, list[float]]:
    times = {
        structure: [run.median(f"test_predict[{structure}-{size}]") for size in SIZES]
        for structure in STRUCTURES
    }
    return times | {"NumPy BLAS": [run.median(f"test_blas_predict[{size}]") for size in SIZES]}


def _slot_times(run: Run) -> dict[str, list[float]]:
    return {
        f"{structure}, {clients} clients": [
            run.median(f"test_slot[{structure}-{clients}-{size}]") for size in SIZES
        ]
        for structure in ("dense", "diagonal")
        for clients in CLIENT_COUNTS
    }


def _scale_tables(run: Run) -> Iterator[str]:
    predict = _predict_times(run)
    if math.isnan(predict["dense"][0]):
        return
    growth = math.log(SIZES[-1] / SIZES[0])
    rows: list[list[object]] = [
        [name, *times, f"M^{math.log(times[-1] / times[0]) / growth:.2f}"]
        for name, times in predict.items()
    ]
    over_blas = [a / b for a, b in zip(predict["dense"], predict["NumPy BLAS"], strict=True)]
    rows.append(["dense ÷ BLAS", *over_blas, ""])
    yield _table("The predict step, in µs", ["transition", *SIZES, "growth"], rows)
    slots = [[name, *times] for name, times in _slot_times(run).items()]
    yield _table("A `lookahead` slot, in µs", ["sensors", *SIZES], slots)
    yield "![Time against the number of sensors](scale.png)"


def _peak_table(run: Run) -> str:
    kernels = run.extra("test_share_of_peak").get("kernels", [])
    rows = [
        [each["name"], each["microseconds"], each["gigaflops"], f"{each['share']:.0%}"]
        for each in kernels
    ]
    return _table("Kernels against the measured peak", ["kernel", "µs", "GFLOP/s", "share"], rows)


def _details_table(run: Run) -> str:
    rows = [
        [f"`{name}`", run.median(name), ", ".join(f"{k} {_number(v)}" for k, v in extra.items())]
        for name in run.benchmarks
        if (extra := run.extra(name)) and "kernels" not in extra
    ]
    return _table("Other measures", ["benchmark", "median, µs", "measured"], rows)


def _comparison(run: Run, earlier: Run) -> str:
    rows = [
        [f"`{name}`", before, after, f"{after / before - 1:+.0%}"]
        for name in run.benchmarks
        if math.isfinite((before := earlier.median(name)) + (after := run.median(name)))
    ]
    return _table("Against the earlier run, in µs", ["benchmark", "then", "now", "change"], rows)


def _plot_peers(targets: Sequence[Target], path: Path) -> None:
    figure = Figure(figsize=(8, 3.8), layout="constrained")
    axes = figure.subplots()
    places = range(len(targets))
    for shift, label, times in (
        (-0.2, "edgecore", [target.ours for target in targets]),
        (0.2, "peer", [target.theirs for target in targets]),
    ):
        bars = axes.barh([place + shift for place in places], times, 0.4, label=label)
        axes.bar_label(bars, list(map(_number, times)), padding=2, fontsize=8)
    axes.set_yticks(places, [f"{each.work}\nvs {each.peer}".replace("`", "") for each in targets])
    axes.set(xscale="log", xlabel="median time, µs")
    axes.margins(x=0.15)
    axes.tick_params(axis="y", labelsize=8)
    axes.invert_yaxis()
    axes.legend()
    figure.savefig(path, dpi=110)


def _plot_scale(run: Run, path: Path) -> None:
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    panels = {"Predict step": _predict_times(run), "Whole slot": _slot_times(run)}
    for axes, (title, curves) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        for label, times in curves.items():
            axes.loglog(SIZES, times, marker="o", label=label)
        axes.set_xticks(SIZES, map(str, SIZES))
        axes.set_xticks([], minor=True)
        axes.set(title=title, xlabel="sensors", ylabel="median time, µs")
        axes.legend(fontsize=8)
    figure.savefig(path, dpi=110)


def write(run: Run, earlier: Run | None, folder: Path) -> str:
    """Writes bench.md and its plots, and returns the text."""
    processor = run.machine["cpu"].get("brand_raw", run.machine["machine"])
    sections = [
        f"# Benchmarks\n\n{processor}, {_core.simd()} kernels, Python "
        f"{run.machine['python_version']}. Times are medians, on one thread."
    ]
    if targets := _targets(run):
        headings = ["work", "µs", "peer", "µs", "ratio", "needed", "holds"]
        sections.append(_table("Against peers", headings, map(_target_row, targets)))
        sections.append("![edgecore beside its peers](peers.png)")
        _plot_peers(targets, folder / "peers.png")
    if scale := list(_scale_tables(run)):
        sections += scale
        _plot_scale(run, folder / "scale.png")
    sections += [
        _peak_table(run),
        _details_table(run),
        _comparison(run, earlier) if earlier else "",
    ]
    text = "\n\n".join(filter(None, sections)) + "\n"
    (folder / "bench.md").write_text(text)
    return text
