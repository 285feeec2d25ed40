"""Each kind of figure in the paper, as a small PNG."""

import io
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from PIL import Image

from edgecore.common.checks import Floats
from edgecore.scenarios import Scenario
from edgecore.training.study.measures import PERIOD
from edgecore.training.study.outcomes import Outcome
from edgecore.training.study.results import PolicyResult
from edgecore.training.study.two_sensors import QueryName, policy_maps

Outcomes = Mapping[str, Outcome]

_WIDTH = 10.0  # inches
_VALUE_EDGES = np.linspace(-20, 20, 21)
_COLOURS = {
    "max-age": "#9aa3ad",
    "max-variance": "#59626d",
    "greedy:max": "#f5b27a",
    "greedy:count": "#9ad4b1",
    "greedy:state": "#cfb3e3",
    "greedy:mean": "#e6d98a",
    "paper:max": "#d1600f",
    "paper:count": "#23855a",
    "paper:state": "#9148b0",
    "paper:mean": "#a08c12",
    "paper": "#c22f45",
    "lookahead": "#9cc7f0",
    "dqn": "#1667b8",
}
_SENSOR_COLOURS = {"either": "#dfe3e8", "poll sensor 1": "#f5a04a", "poll sensor 2": "#1667b8"}

_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}


def _figure(height: float) -> Figure:
    return Figure((_WIDTH, height), dpi=100, layout="constrained")


def _png(figure: Figure) -> bytes:
    full, small = io.BytesIO(), io.BytesIO()
    figure.savefig(full, format="png")
    image = Image.open(full).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    image.save(small, "png", optimize=True)
    return small.getvalue()


def _legend(figure: Figure, colours: Mapping[str, str]) -> None:
    handles = [Patch(color=colour, label=name) for name, colour in colours.items()]
    columns = len(handles) if len(handles) <= 8 else (len(handles) + 1) // 2
    figure.legend(handles=handles, loc="outside lower center", ncols=columns)


def _boxes(axes: Axes, title: str, samples: Mapping[str, Floats]) -> None:
    """Quartiles, whiskers at 5% and 95%, and a dot at the mean."""
    drawn = axes.boxplot(
        [sample[~np.isnan(sample)] for sample in samples.values()],
        whis=(5, 95),
        widths=0.7,
        showfliers=False,
        showmeans=True,
        patch_artist=True,
        medianprops={"color": "black"},
        meanprops={"marker": "o", "mfc": "white", "mec": "black", "markersize": 3.5},
    )
    for box, name in zip(drawn["boxes"], samples, strict=True):
        box.set(facecolor=_COLOURS[name], linewidth=0.6)
    axes.set(title=title, xticks=[], ylim=(0, 1.03 * axes.get_ylim()[1]))


@rc_context(_STYLE)
def costs(scenario: Scenario, outcomes: Outcomes) -> bytes:
    figure = _figure(5.2)
    groups: dict[str, int | slice] = {f"{scenario.name}: all queries": slice(None)}
    groups |= {client.name: index for index, client in enumerate(scenario.clients)}
    measures = {
        "MSE of minimum-MSE answers": {name: each.trace.mse for name, each in outcomes.items()},
        "squared error of plug-in answers": {
            name: each.plug_in_error for name, each in outcomes.items()
        },
    }
    for row, (label, errors) in zip(figure.subplots(2, len(groups)), measures.items(), strict=True):
        row[0].set_ylabel(label)
        for axes, (title, clients) in zip(row, groups.items(), strict=True):
            _boxes(axes, title, {name: each[..., clients] for name, each in errors.items()})
    _legend(figure, {name: _COLOURS[name] for name in outcomes})
    return _png(figure)


def _against_phase(samples: Mapping[str, Floats], edges: Floats, label: str) -> bytes:
    """A histogram for each policy and phase, from arrays of episodes × slots."""
    figure = _figure(6.2)
    grid = figure.subplots(3, (len(samples) + 2) // 3, sharex=True, sharey=True)
    for axes, (name, sample) in zip(grid.flat, samples.items(), strict=False):
        phases = [sample[:, phase::PERIOD] for phase in range(PERIOD)]
        counts = np.array([np.histogram(each[~np.isnan(each)], edges)[0] for each in phases])
        shares = counts / counts.sum(axis=1, keepdims=True)
        mesh = axes.pcolormesh(edges, np.arange(PERIOD + 1) - 0.5, shares, vmin=0, vmax=0.3)
        axes.set_title(name)
        axes.locator_params(axis="x", integer=True, nbins=5)
    grid[0, 0].set_yticks(range(PERIOD), ["max: 0", "1", "count: 2", "3", "4", "5"])
    figure.supxlabel(label, fontsize=9)
    figure.supylabel("slot in the period", fontsize=9)
    figure.colorbar(mesh, ax=grid, label="share of that slot's polls", extend="max", aspect=30)
    return _png(figure)


@rc_context(_STYLE)
def polls_by_value(outcomes: Outcomes) -> bytes:
    readings = {name: each.trace.readings[..., 0] for name, each in outcomes.items()}
    return _against_phase(readings, _VALUE_EDGES, "the value that was read")


@rc_context(_STYLE)
def polls_by_sensor(outcomes: Outcomes, sensors: int) -> bytes:
    polls = {
        name: each.trace.polls[..., 0].astype(np.float64) + 1 for name, each in outcomes.items()
    }
    return _against_phase(polls, np.linspace(0.5, sensors + 0.5, sensors + 1), "sensor, from 1")


@rc_context(_STYLE)
def ages(results: Mapping[str, PolicyResult]) -> bytes:
    figure = _figure(2.9)
    axes = figure.subplots()
    table = np.array([each.ages for each in results.values()])
    image = axes.imshow(table, vmin=0, vmax=50, aspect="auto")
    for (row, column), age in np.ndenumerate(table):
        ink = "black" if age > 30 else "white"
        axes.text(column, row, f"{age:.0f}", ha="center", va="center", color=ink, fontsize=8)
    axes.set_yticks(range(len(results)), list(results))
    axes.set_xticks(range(table.shape[1]), [str(n + 1) for n in range(table.shape[1])])
    axes.set_xlabel("sensor, from 1")
    figure.colorbar(image, label="mean age, in slots", pad=0.02)
    return _png(figure)


@rc_context(_STYLE)
def state_against_cost(outcomes: Outcomes, results: Mapping[str, PolicyResult]) -> bytes:
    figure = _figure(3.3)
    state, queries, means = figure.subplots(1, 3)
    for axes, title, samples in (
        (state, "state: squared error", [each.trace.state_error for each in outcomes.values()]),
        (queries, "queries: plug-in squared error", [o.plug_in_error for o in outcomes.values()]),
    ):
        _boxes(axes, title, dict(zip(outcomes, samples, strict=True)))
    for name, each in results.items():
        means.scatter(each.state_error, each.mse.value, 60, _COLOURS[name], edgecolors="black")
    means.set(title="means", xlabel="the state's squared error", ylabel="cost: the queries' MSE")
    _legend(figure, {name: _COLOURS[name] for name in outcomes})
    return _png(figure)


@rc_context(_STYLE)
def two_sensor_maps(discount: float) -> bytes:
    figure = _figure(5.4)
    colours = ListedColormap(list(_SENSOR_COLOURS.values()))
    queries: Sequence[QueryName] = ("count", "max")
    for row, query in zip(figure.subplots(2, 4, sharex=True, sharey=True), queries, strict=True):
        maps = policy_maps(query, discount)
        edges = np.arange(maps.shape[-1] + 1) - 0.5
        for axes, readings in zip(row, itertools.product((0, 1), repeat=2), strict=True):
            cells = maps[readings].T
            axes.pcolormesh(edges, edges, cells, cmap=colours, vmin=0, vmax=2, ec="white", lw=0.3)
            axes.set(title=f"{query}, last read {readings}", aspect="equal")
            axes.set(xlabel="age of sensor 1", ylabel="age of sensor 2")
            axes.locator_params(integer=True, nbins=6)
            axes.label_outer()
    figure.suptitle(f"The best poll at discount {discount:g}", fontsize=10)
    _legend(figure, _SENSOR_COLOURS)
    return _png(figure)
