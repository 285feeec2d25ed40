"""Turns pytest-benchmark's JSON into tables of ratios, with plots."""

import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from matplotlib.figure import Figure
from sites import CLIENT_COUNTS, DEFAULT_CLIENTS, LARGE_SIZES, SIZES, STRUCTURES
from targets import Run, Target, factor_slot, targets

from edgecore import _core


def _number(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return "-" if math.isnan(value) else f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _table(title: str, headings: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    body = "\n".join(f"| {' | '.join(map(_number, line))} |" for line in lines)
    return f"## {title}\n\n{body}" if len(lines) > 2 else ""


def _target_row(target: Target) -> list[object]:
    def ratio(share: float) -> str:
        return f"{_number(1 / share)}× faster" if target.floor < 1 else f"{_number(share * 1.0)}×"

    def verdict(bound: float | None) -> str:
        return f"{ratio(bound)}: {'met' if target.meets(bound) else '**missed**'}" if bound else ""

    figures = [target.work, target.ours, target.peer, target.theirs]
    return [*figures, ratio(target.ours / target.theirs), *map(verdict, (target.floor, target.aim))]


def _large_table(run: Run) -> str:
    rows = {
        "one poll": [factor_slot(run, size) for size in LARGE_SIZES],
        "50 polls": [factor_slot(run, size, 50) for size in LARGE_SIZES],
    }
    ran = [[name, *times] for name, times in rows.items() if any(map(math.isfinite, times))]
    return _table("A factor engine's slot, with its answers, in µs", ["sensors", *LARGE_SIZES], ran)


def _default_table(run: Run) -> str:
    def cell(benchmark: str, key: str) -> str:
        times = run.extra(benchmark)
        slot, step = (times.get(each, math.nan) for each in (key, "filterpy"))
        return f"{_number(slot)} µs, {_number(slot / step)} steps" if times else ""

    rows = [
        [
            asked,
            *(cell(f"test_default_small[{asked}-{age}]", "slot") for age in ("young", "settled")),
            *(cell(f"test_default_large[{asked}]", points) for points in ("1000", "10000")),
        ]
        for asked in DEFAULT_CLIENTS
    ]
    headings = ["clients", "20 points, young", "20, settled", "1,000", "10,000"]
    ran = [row for row in rows if any(row[1:])]
    return _table("The default engine's mean slot, and the same in FilterPy steps", headings, ran)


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
    figure = Figure(figsize=(8, 8), layout="constrained")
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
        f"{run.machine['python_version']}. Times are on one thread. Those of the default "
        "engine are means, and the others medians."
    ]
    if listed := targets(run):
        headings = ["work", "µs", "against", "µs", "ratio", "floor", "aim"]
        sections.append(_table("Floors and aims", headings, map(_target_row, listed)))
        sections.append("![edgecore beside its peers](peers.png)")
        _plot_peers([each for each in listed if each.is_time], folder / "peers.png")
    if scale := list(_scale_tables(run)):
        sections += scale
        _plot_scale(run, folder / "scale.png")
    sections += [
        _default_table(run),
        _large_table(run),
        _peak_table(run),
        _details_table(run),
        _comparison(run, earlier) if earlier else "",
    ]
    text = "\n\n".join(filter(None, sections)) + "\n"
    (folder / "bench.md").write_text(text)
    return text
