"""Replays a log under a policy, and scores the answers beside round robin with last values."""

import dataclasses
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC

import numpy as np
from numpy.typing import NDArray
from pandas import DataFrame

from edgecore import InputError, Scenario
from edgecore.common.checks import Floats
from edgecore.engine.results import Suspect
from edgecore.engine.tallies import Tallies
from edgecore.errors import unknown_name
from edgecore.evaluation.increases import Increases, increases
from edgecore.evaluation.replay_baseline import (
    evaluate,
    heard_cells,
    in_query_unit,
    last_readings,
    last_values,
    mean_of_known,
    site_round_robin,
    true_values,
)
from edgecore.evaluation.rollout import rollout
from edgecore.logs import Log, as_log
from edgecore.logs.frames import time_index
from edgecore.model.membership import earlier_names
from edgecore.queries.spreads import spreads_in_log
from edgecore.scenarios.world import Recording, usable

__all__ = ["Answers", "Replay", "replay"]


def _mean(values: Floats) -> float:
    return float(values.mean()) if len(values) else math.nan


@dataclass(frozen=True)
class Answers:
    """One client's answers, with an entry for each query. For `state` and `each`, means."""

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
    def errors(self) -> Floats:
        """What each query cost."""
        return self.squared_error

    @property
    def baseline_errors(self) -> Floats:
        return self.baseline_squared_error

    @property
    def error(self) -> float:
        return _mean(self.errors[self.scored])

    @property
    def baseline_error(self) -> float:
        return _mean(self.baseline_errors[self.scored])

    @property
    def ratio(self) -> float:
        return self.error / self.baseline_error if self.baseline_error > 0 else math.nan

    @property
    def coverage(self) -> float:
        return _mean(self.covered[self.scored])

    @property
    def width(self) -> float:
        return _mean((self.high - self.low)[self.scored])


@dataclass(frozen=True)
class EachAnswers(Answers):
    """Those of `each`, whose errors and widths are in each point's own spread.

    A row with gaps is scored on the cells that it has.
    """

    absolute_error: Floats
    baseline_absolute_error: Floats
    widths: Floats

    @property
    def errors(self) -> Floats:
        return self.absolute_error

    @property
    def baseline_errors(self) -> Floats:
        return self.baseline_absolute_error

    @property
    def width(self) -> float:
        return _mean(self.widths[self.scored])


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
    # If asked for, or if a client asks `each`: slots × sensors × (value, low, high)
    estimates: Floats | None = dataclasses.field(default=None, repr=False, compare=False)
    # Of each of `polls`, as text
    reasons: NDArray[np.object_] | None = dataclasses.field(default=None, repr=False, compare=False)
    owners: tuple[str, ...] = ()  # the site's device for each of `devices`, which may be requests
    # The clients that ask an `increase`, which are not among `clients`
    increases: dict[str, Increases] = dataclasses.field(default_factory=dict)

    @property
    def ratio(self) -> float:
        """The error over the baseline's, averaged over the clients that have one."""
        ratios = np.array([answers.ratio for answers in self.clients.values()])
        return _mean(ratios[np.isfinite(ratios)])

    def to_frame(self, client: str) -> DataFrame:
        """A client's answers, with their intervals and the truth, by the log's times."""
        every: dict[str, Answers | Increases] = {**self.clients, **self.increases}
        if client not in every:
            raise unknown_name("client", client, every)
        answers = every[client]
        columns = {name: getattr(answers, name) for name in ("value", "low", "high", "truth")}
        if isinstance(answers, Increases) and self.log:
            names = np.array(self.log.names)[answers.sensors]
            columns |= {"sensor": names, "period_start": answers.start, "period_end": answers.end}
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


def holds_truth(estimates: Floats, truth: Floats) -> Floats:
    """1 or 0 for each cell's interval, or NaN. The slack forgives rounding, as in the core."""
    slack = 1e-9 * np.abs(truth)
    holds = (estimates[..., 1] - slack <= truth) & (truth <= estimates[..., 2] + slack)
    return np.where(np.isfinite(estimates[..., 0] + truth), holds, np.nan)


def _by_point(
    means: Answers, estimates: Floats, held: Floats, truth: Floats, spreads: Floats
) -> EachAnswers:
    value, low, high = np.moveaxis(estimates, -1, 0)
    ours, theirs = (mean_of_known(np.abs(shown - truth) / spreads) for shown in (value, held))
    # The core's figure is of the intervals as served, which a frozen fit widens.
    is_whole = np.isfinite(means.squared_error)
    return EachAnswers(
        rows=means.rows,
        value=means.value,
        low=means.low,
        high=means.high,
        truth=means.truth,
        squared_error=mean_of_known((value - truth) ** 2),
        covered=np.where(is_whole, means.covered, mean_of_known(holds_truth(estimates, truth))),
        baseline_squared_error=mean_of_known((held - truth) ** 2),
        scored=means.scored & np.isfinite(ours + theirs),
        absolute_error=ours,
        baseline_absolute_error=theirs,
        widths=mean_of_known((high - low) / spreads),
    )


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
    # Times that name no zone are the local clock's already.
    scenario = scenario.replace(timezone=(scenario.timezone or log.zone) if log.zone else UTC)
    readings = usable(log.values)
    truth = true_values(scenario, readings) if truth is None else truth
    recording = Recording(readings, log.start or 0.0, truth, first_rows=(first,))
    trace = rollout(
        scenario,
        policy,
        recording=recording,
        seed=seed,
        threads=1,
        estimates=estimates or any(client.query.kind == "each" for client in scenario.clients),
        reasons=True,
        progress=progress,
    )
    polled = site_round_robin(scenario, len(readings) - first)
    heard = heard_cells(scenario, readings[first:], polled)
    held = last_values(readings[first:], heard)
    disabled = scenario.deployment.disabled if scenario.deployment else ()
    left_out = set(scenario.model.unknown).intersection(disabled)
    warm = _first_answering(readings[first:]) + scenario.warm_up
    clients, rises, tallies = {}, {}, Tallies(scenario.clients, scenario.model)
    for index, client in enumerate(scenario.clients):
        if client.query.period:
            (tally, counters), found = tallies.find(client.query), trace.increases[0]
            own = (found[:, 1] == tally) & np.isin(found[:, 2], counters)
            rises[client.name] = increases(found[own], log, readings)
            continue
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
        if client.query.kind == "each" and trace.estimates is not None:
            cells = np.ix_(slots, np.array(members))
            clients[client.name] = _by_point(
                dataclasses.replace(clients[client.name], scored=slots >= warm),
                trace.estimates[0][cells],
                last_readings(readings[first:], heard)[cells],
                truth[first:][cells],
                spreads_in_log(truth[:, members]),
            )
    polls, costs = trace.polls[0], scenario.costs / scenario.poll_cost
    return Replay(
        first=first,
        polls=polls,
        spent=float(costs[polls[polls >= 0]].sum() / len(polls)),
        baseline_spent=float(polled.mean(axis=0) @ costs),
        clients=clients,
        increases=rises,
        devices=tuple(scenario.model.device_sensors),
        owners=tuple(map(scenario.pools.owner, scenario.model.device_sensors)),
        suspects=tuple(flag for _, flag in trace.suspects),
        log=log,
        estimates=None if trace.estimates is None else trace.estimates[0],
        reasons=None if trace.reasons is None else trace.reasons[0],
        capped_share=trace.capped_polls / max(int((polls >= 0).sum()), 1),
    )
