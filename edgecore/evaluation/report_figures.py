"""The report's figures, as SVG."""

import io
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from edgecore.evaluation.point_results import PointResult
from edgecore.evaluation.replay import Answers, Replay
from edgecore.evaluation.replay_savings import Savings
from edgecore.logs import Log

_BLUE, _INK, _GREY = "#1667b8", "#1c2430", "#8a94a1"
_COLOURS = (_BLUE, "#d1600f", "#23855a", "#9148b0", "#b8323f", "#7a6a1c")
_WIDTH, _NARROW = 10.0, 4.2  # inches
_MOST_DEVICES = 40
_CHANCE_EDGES = (0, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 1)
_MOST_POINTS = 700
_CLOSE_UP = 60  # queries
_TIME_BINS = 160

_STYLE: Any = {
    "font.size": 10,
    "text.parse_math": False,  # a sensor may have $ in its name
    "svg.fonttype": "none",  # the browser has fonts for every script
    "svg.hashsalt": "edgecore",
    "font.family": "sans-serif",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": _GREY,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "legend.frameon": False,
    "date.converter": "concise",
    "figure.constrained_layout.use": True,
}


def _svg(figure: Figure) -> str:
    text = io.StringIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(text, format="svg", metadata={"Date": None, "Creator": None})
    return text.getvalue()


def _label(name: str) -> str:
    """A name short enough for an axis, with nothing that XML forbids."""
    shown = "".join(char if char.isprintable() else "?" for char in name)
    return shown if len(shown) <= 28 else f"{shown[:12]}…{shown[-15:]}"


def _when(log: Log, rows: np.ndarray) -> np.ndarray:
    if log.start is None:
        return rows
    return np.array((log.start + log.step * rows) * 1000, dtype=np.int64).view("datetime64[ms]")


def _time_label(log: Log) -> str:
    return "slot" if log.start is None else "UTC" if log.zone else ""


@rc_context(_STYLE)
def savings_figure(savings: Savings, narrow: bool) -> str:
    figure = Figure((_NARROW if narrow else _WIDTH, 4))
    axes = figure.subplots()
    spent = [point.spent for point in savings.points]
    for index, name in enumerate(savings.points[0].errors):
        colour = _COLOURS[index % len(_COLOURS)]
        ours = [point.errors.get(name, np.nan) for point in savings.points]
        theirs = [point.baseline_errors.get(name, np.nan) for point in savings.points]
        axes.plot(spent, ours, "o-", color=colour, label=f"edgecore: {_label(name)}")
        axes.plot(spent, theirs, ":", color=colour, label=f"baseline: {_label(name)}")
    axes.axhline(1, color=_INK, linewidth=0.8)
    if savings.needed is not None:
        axes.axvline(savings.needed, color=_GREY, linestyle="--", label="polls needed")
    axes.set(xscale="log", yscale="log", xlabel="polls spent a slot", ylabel="relative error")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(FormatStrFormatter("%g"))
        axis.set_minor_formatter(NullFormatter())
    figure.legend(loc="outside lower center" if narrow else "outside right upper")
    return _svg(figure)


def _draw_answers(axes: Axes, log: Log, answers: Answers, chosen: np.ndarray, dots: float) -> None:
    columns = answers.value, answers.low, answers.high, answers.truth
    _draw_series(axes, log, answers.rows[chosen], [column[chosen] for column in columns], dots)


def _draw_series(
    axes: Axes, log: Log, rows: np.ndarray, columns: Sequence[np.ndarray], dots: float
) -> None:
    if log.start is not None:
        ticks = AutoDateLocator(minticks=2, maxticks=5)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(ticks)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(ticks))  # type: ignore[no-untyped-call]
    when, (value, low, high, truth) = _when(log, rows), columns
    axes.fill_between(when, low, high, color=_BLUE, alpha=0.22, linewidth=0, label="90% interval")
    axes.plot(when, value, color=_BLUE, linewidth=1, label="answer")
    axes.plot(when, truth, ".", color=_INK, markersize=dots, label="truth")
    axes.set_xlabel(_time_label(log))


def _busiest(truth: np.ndarray, length: int) -> slice:
    """Where the truth moves most, since a calm stretch would flatter the answers."""
    moves = np.nan_to_num(np.abs(np.diff(truth, prepend=np.nan)))
    totals = np.convolve(moves, np.ones(min(length, len(truth))), "valid")
    ties = np.flatnonzero(totals == totals.max())
    first = int(ties[len(ties) // 2])  # so that a single step is not at the edge
    return slice(first, first + length)


@rc_context(_STYLE)
def points_figure(log: Log, rows: np.ndarray, points: Sequence[PointResult], narrow: bool) -> str:
    across = 1 if narrow else min(len(points), 2)
    down = -(-len(points) // across)
    figure = Figure((_NARROW if narrow else _WIDTH, 0.4 + 2 * down))
    for place, point in enumerate(points, 1):
        axes, shown = figure.add_subplot(down, across, place), _busiest(point.truth, 2 * _CLOSE_UP)
        _draw_series(axes, log, rows[shown], [*point.estimates[shown].T, point.truth[shown]], 3)
        axes.set_title(_label(point.name))
        axes.tick_params(labelsize=8)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper right", ncols=3)
    return _svg(figure)


@rc_context(_STYLE)
def answers_figure(log: Log, answers: Answers, narrow: bool) -> str:
    figure = Figure((_NARROW, 5) if narrow else (_WIDTH, 3.1))
    whole, close = figure.subplots(2, 1) if narrow else figure.subplots(1, 2, width_ratios=(2, 1))
    shown = np.arange(answers.scored.argmax(), len(answers.rows))
    stride = -(-len(shown) // _MOST_POINTS)
    _draw_answers(whole, log, answers, shown[::stride], dots=2)
    whole.set_title("The whole replay" + (f", one query in {stride}" if stride > 1 else ""))
    _draw_answers(close, log, answers, shown[_busiest(answers.truth[shown], _CLOSE_UP)], dots=5)
    close.set_title("Its busiest stretch")
    close.tick_params(axis="x", labelsize=8)
    figure.legend(*whole.get_legend_handles_labels(), loc="outside upper right", ncols=3)
    return _svg(figure)


@rc_context(_STYLE)
def reliability_figure(answers: Answers, narrow: bool) -> str:
    figure = Figure((_NARROW if narrow else _WIDTH, 3.6))
    axes = figure.subplots()
    said, came = answers.value[answers.scored], answers.truth[answers.scored]
    groups = np.digitize(said, _CHANCE_EDGES[1:-1])
    axes.plot((0, 1), (0, 1), color=_GREY, linestyle="--", linewidth=0.8)
    for group in np.unique(groups):
        point = said[groups == group].mean(), came[groups == group].mean()
        axes.plot(*point, "o", color=_BLUE)
        count = f"{np.count_nonzero(groups == group):,}"
        axes.annotate(count, point, (5, -9), textcoords="offset points", fontsize=8)
    axes.set(xlabel="chance given", ylabel="how often it came true", aspect="equal", anchor="W")
    axes.set_title("Reliability, with the answers behind each point")
    return _svg(figure)


@rc_context(_STYLE)
def polls_figure(log: Log, replay: Replay, narrow: bool) -> str:
    devices, slots = len(replay.devices), len(replay.polls)
    when, place = np.nonzero(replay.polls >= 0)
    bins = min(_TIME_BINS, slots)
    counts = np.histogram2d(
        replay.polls[when, place], when, (devices, bins), ((0, devices), (0, slots))
    )[0]
    shown = np.sort(np.argsort(-counts.sum(axis=1), kind="stable")[:_MOST_DEVICES])
    counts, rows = counts[shown], np.arange(len(shown))
    figure = Figure((_NARROW if narrow else _WIDTH, 1.2 + 0.19 * len(shown)))
    totals, timeline = figure.subplots(1, 2, sharey=True, width_ratios=(1, 1 if narrow else 2.2))
    totals.barh(rows, 100 * counts.sum(axis=1) / max(len(when), 1), color=_BLUE)
    totals.axvline(100 / devices, color=_INK, linewidth=0.8, linestyle="--")
    totals.set_yticks(rows, [_label(replay.devices[device]) for device in shown], fontsize=8)
    totals.set(xlabel="% of the polls", title="In all")
    extent = (replay.first, replay.first + slots, len(shown) - 0.5, -0.5)
    timeline.imshow(
        np.sqrt(counts), cmap="Blues", aspect="auto", interpolation="none", extent=extent
    )
    timeline.set(xlabel="slot", title="Over time")
    if devices > len(shown):
        figure.suptitle(f"The {len(shown)} most polled of {devices:,}", fontsize=10)
    return _svg(figure)
