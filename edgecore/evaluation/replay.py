"""Replays a log under a policy, and scores the answers beside round robin with last values."""

import dataclasses
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from pandas import DataFrame

from edgecore import InputError, Scenario
from edgecore.common.checks import Floats
from edgecore.engine.results import Suspect
from edgecore.errors import unknown_name
from edgecore.evaluation.replay_baseline import (
    evaluate,
    heard_cells,
    in_query_unit,
    last_values,
    round_robin,
    valid_cells,
)
from edgecore.evaluation.rollout import rollout
from edgecore.logs import Log, as_log
from edgecore.logs.frames import time_index
from edgecore.model.membership import earlier_names
from edgecore.scenarios.world import Recording, usable

__all__ = ["Answers", "Replay", "replay"]


def _mean(values: Floats) -> float:
    return float(values.mean()) if len(values) else math.nan


@dataclass(frozen=True)
class Answers:
    """One client's answers, with an entry for each query. For `state` they are means."""

    rows: NDArray[np.intp]
    value: Floats
    low: Floats
    high: Floats
    truth: Floats  # NaN where the row has a gap
    squared_error: Floats
    covered: Floats
    baseline_squared_error: Floats
    scored: NDArray[np.bool_]  # the row is complete, and the warm-up is over

    @property
    def mse(self) -> float:
        return _mean(self.squared_error[self.scored])

    @property
    def baseline_mse(self) -> float:
        return _mean(self.baseline_squared_error[self.scored])

    @property
    def ratio(self) -> float:
        return self.mse / self.baseline_mse if self.baseline_mse > 0 else math.nan

    @property
    def coverage(self) -> float:
        return _mean(self.covered[self.scored])

    @property
    def width(self) -> float:
        return _mean((self.high - self.low)[self.scored])


@dataclass(frozen=True)
class Replay:
    """What a policy polled and answered on a log."""

    first: int  # the first row replayed
    polls: NDArray[np.int32]  # slots × polls, -1 for none
    spent: float  # a slot, in cost units
    baseline_spent: float
    clients: dict[str, Answers]
    devices: tuple[str, ...] = ()  # the names of those that `polls` numbers
    suspects: tuple[Suspect, ...] = ()  # each flag that was raised
    capped_share: float = 0.0  # of the polls: those that the age cap called for
    log: Log | None = dataclasses.field(default=None, repr=False, compare=False)
    # If asked for: slots × sensors × (value, low, high)
    estimates: Floats | None = dataclasses.field(default=None, repr=False, compare=False)
    # Of each of `polls`, as text
    reasons: NDArray[np.object_] | None = dataclasses.field(default=None, repr=False, compare=False)

    @property
    def ratio(self) -> float:
        """The MSE over the baseline's, averaged over the clients that have one."""
        ratios = np.array([answers.ratio for answers in self.clients.values()])
        return _mean(ratios[np.isfinite(ratios)])

    def to_frame(self, client: str) -> DataFrame:
        """A client's answers, with their intervals and the truth, by the log's times."""
        if client not in self.clients:
            raise unknown_name("client", client, self.clients)
        answers = self.clients[client]
        columns = {name: getattr(answers, name) for name in ("value", "low", "high", "truth")}
        return DataFrame(columns, time_index(self.log, answers.rows) if self.log else answers.rows)


def polls_text(spent: float) -> str:
    return f"{spent:.3g} polls a slot" if f"{spent:.3g}" != "1" else "1 poll a slot"


def match_sensors(
    log: Log, scenario: Scenario, was: Mapping[str, Sequence[str]] | None = None
) -> Log:
    """`log` with the model's sensors as its columns. `was` has the names that they may have in it.

    A disabled sensor that the log lacks gets an empty column.
    """
    model = scenario.model
    if not model.reads_quantities:
        raise InputError(
            f"{scenario.name}: the model's quantities are not its sensors' readings, so a log "
            "holds no truth for them: use `edgecore simulate`"
        )
    found = earlier_names(model.sensors, set(log.names), was or {})
    disabled = scenario.deployment.disabled if scenario.deployment else ()
    if missing := [name for name in model.sensors if name not in found and name not in disabled]:
        raise InputError(
            f"{log.source}: the site has sensors that the log lacks ({', '.join(missing[:8])}): "
            "check --columns, or fit a site to this log"
        )
    places = {name: place for place, name in enumerate(log.names)}
    columns = [places[found[name]] if name in found else -1 for name in model.sensors]
    values = np.where(np.array(columns) >= 0, log.values[:, columns], np.nan)
    return dataclasses.replace(log, names=model.sensors, values=values)


def _first_answering(readings: Floats) -> int:
    """The row by which half the sensors could have been read. No engine warms up in an outage."""
    heard = np.isfinite(readings)
    firsts = heard.argmax(axis=0)[heard.any(axis=0)]
    return int(np.median(firsts)) if len(firsts) else 0


def replay(
    scenario: Scenario,
    log: Log | DataFrame,
    policy: str | os.PathLike[str] = "lookahead",
    *,
    first: int = 0,
    truth: Floats | None = None,
    seed: int = 0,
    estimates: bool = False,
    progress: Callable[[float], None] | None = None,
) -> Replay:
    """Plays `log` from row `first` on. The engine sees only the cells that it polls.

    The log's columns are the model's sensors: in their order, or in a DataFrame by their names.
    `truth` is the log itself if left out.
    """
    log = log if isinstance(log, Log) else match_sensors(as_log(log), scenario)
    readings = usable(log.values)
    if truth is None:  # a reading outside `valid` is no truth either
        truth = np.where(valid_cells(scenario, readings), readings, np.nan)
    recording = Recording(readings, log.start or 0.0, truth, first_rows=(first,))
    trace = rollout(
        scenario,
        policy,
        recording=recording,
        seed=seed,
        threads=1,
        estimates=estimates,
        reasons=True,
        progress=progress,
    )
    polled = round_robin(len(readings) - first, scenario.polls_per_slot, scenario.polled_costs)
    held = last_values(readings[first:], heard_cells(scenario, readings[first:], polled))
    disabled = scenario.deployment.disabled if scenario.deployment else ()
    left_out = set(scenario.model.unknown).intersection(disabled)
    warm = _first_answering(readings[first:]) + scenario.warm_up
    clients = {}
    for index, client in enumerate(scenario.clients):
        slots = np.flatnonzero(trace.asked[0, :, index])
        members = client.query.members(log.names)
        members = [member for member in members if log.names[member] not in left_out] or members
        true, baseline = (
            evaluate(client.query, in_query_unit(client.query, scenario.model, members, cells))
            for cells in (truth[first + slots][:, members], held[slots][:, members])
        )
        errors = ((baseline - true) ** 2).mean(axis=1)
        clients[client.name] = Answers(
            rows=first + slots,
            value=trace.value[0, slots, index],
            low=trace.low[0, slots, index],
            high=trace.high[0, slots, index],
            truth=true.mean(axis=1),
            squared_error=trace.squared_error[0, slots, index],
            covered=trace.covered[0, slots, index],
            baseline_squared_error=errors,
            scored=np.isfinite(errors + trace.value[0, slots, index]) & (slots >= warm),
        )
    polls = trace.polls[0]
    return Replay(
        first=first,
        polls=polls,
        spent=float(scenario.costs[polls[polls >= 0]].sum() / len(polls)),
        baseline_spent=float(polled.mean(axis=0) @ scenario.costs),
        clients=clients,
        devices=tuple(scenario.model.device_sensors),
        suspects=tuple(flag for _, flag in trace.suspects),
        log=log,
        estimates=None if trace.estimates is None else trace.estimates[0],
        reasons=None if trace.reasons is None else trace.reasons[0],
        capped_share=trace.capped_polls / max(int((polls >= 0).sum()), 1),
    )
