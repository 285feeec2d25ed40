"""What people do today to keep every point fresh. Each rival shows the last readings.

A rival polls the devices whose age times their rate is largest, and only the rates differ:

- Round robin gives all one rate.
- Three rates are set with hindsight, by how far each device's points move in the log.
- The adaptive rule polls a device 10% sooner after a change, and 10% later otherwise.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgecore import Scenario
from edgecore.common.checks import Floats
from edgecore.evaluation.replay import EachAnswers, Replay
from edgecore.evaluation.replay_baseline import heard_cells, mean_of_known, true_values
from edgecore.logs import Log
from edgecore.queries.spreads import spreads_in_log

RIVALS = ("round robin", "three rates", "adaptive")

_SHARES = 2 ** (np.arange(-4, 7) / 2)  # of the site's allowance, from a quarter to eight times
_RATES = np.array([1 / 8, 1 / 2, 2])
_RATE_EDGES = (0.25, 1)  # of the average device's need
_CHANGE = 0.1  # of a point's spread
_SOONER, _LATER = 0.9, 1.1
_GAP_LIMITS = (0.25, 4)
_NEVER_POLLED = -1e6  # a slot


class Rival(NamedTuple):
    error: float
    """On the site's allowance."""
    polls_needed: float | None
    """A slot, to do as well as the replayed policy. None if reading everything would not."""
    at_most: bool
    """Even the fewest polls that were tried did as well."""

    @property
    def need_text(self) -> str:
        if self.polls_needed is None:
            return "none are enough"
        return f"{'at most ' * self.at_most}{float(f'{self.polls_needed:.3g}'):g}"


class _Points(NamedTuple):
    """A client's members, and the devices that can be polled for them."""

    readings: Floats  # slots × members, NaN where a poll would bring nothing
    spreads: Floats
    devices: NDArray[np.intp]  # of each member; one past the last if it pushes
    costs: Floats


def point_rivals(scenario: Scenario, log: Log, replay: Replay) -> dict[str, dict[str, Rival]]:
    """By `each` client and then by rival, on the queries that `replay` scored.

    A rival spends the whole allowance on that client's members, so a site with several links or
    with a quota has none.
    """
    found: dict[str, dict[str, Rival]] = {}
    rate, *others = scenario.pools.rates(scenario.polls_per_slot)
    if others or scenario.pools.quotas:
        return found
    for client in (each for each in scenario.clients if each.name in replay.clients):
        answers = replay.clients[client.name]
        if not isinstance(answers, EachAnswers) or not answers.scored.any():
            continue
        values, members = true_values(scenario, log.values), client.query.members(log.names)
        truth = values[:, members]
        points = _points(scenario, values[replay.first :], members, spreads_in_log(truth))
        most = float(points.costs.sum())
        own = min(rate, most)
        allowances = np.unique(np.append(np.minimum(own * _SHARES, most), most))
        scored = set((answers.rows[answers.scored] - replay.first).tolist())
        errors = _errors(points, allowances, truth[replay.first :], scored)
        found[client.name] = {
            name: Rival(
                float(np.interp(own, allowances, row)),
                *_need(allowances / scenario.poll_cost, row, answers.error),
            )
            for name, row in zip(RIVALS, errors, strict=True)
        }
    return found


def _points(scenario: Scenario, values: Floats, members: list[int], spreads: Floats) -> _Points:
    model, costs = scenario.model, scenario.polled_costs
    numbers = {device: number for number, device in enumerate(model.device_sensors)}
    owners = np.array([numbers[model.devices[member]] for member in members])
    polled = np.unique(owners[costs[owners] > 0])
    heard = heard_cells(scenario, values, np.ones((len(values), len(costs)), bool))
    devices = np.where(costs[owners] > 0, np.searchsorted(polled, owners), len(polled))
    return _Points(np.where(heard, values, np.nan)[:, members], spreads, devices, costs[polled])


def _rates_with_hindsight(points: _Points, allowance: float) -> Floats:
    """An error that grows as the root of the age is least with rates that follow its power 2/3."""
    count = len(points.costs)
    if not count:
        return np.zeros(0)
    age = max(round(points.costs.sum() / allowance / 2), 1)
    moves = mean_of_known(np.abs(points.readings[age:] - points.readings[:-age]).T)
    by_device = np.bincount(points.devices, np.nan_to_num(moves / points.spreads), count)[:count]
    needs = (by_device / points.costs) ** (2 / 3)
    return np.asarray(_RATES[np.digitize(needs / (needs.mean() or 1), _RATE_EDGES)])


def _errors(points: _Points, allowances: Floats, truth: Floats, scored: set[int]) -> Floats:
    """Rivals × allowances. All are played side by side, as that takes hardly longer than one."""
    runs, count = len(allowances), len(points.costs)
    rates = np.ones((len(RIVALS) * runs, count))
    rates[runs : 2 * runs] = [_rates_with_hindsight(points, each) for each in allowances]
    adaptive, gaps = slice(2 * runs, None), np.ones((runs, count))
    allowances, spent = np.tile(allowances, len(RIVALS)), np.zeros(len(rates))
    last_polls = np.full(rates.shape, _NEVER_POLLED)
    heard = np.ones((len(rates), count + 1), bool)  # the last column stands for those that push
    polled, each_run = heard[:, :count], np.arange(len(rates))[:, None]
    shown, errors = np.full((len(rates), len(points.spreads)), np.nan), []
    for slot, row in enumerate(points.readings):
        urgency = (slot - last_polls) * rates
        urgency[adaptive] /= gaps
        order = np.argsort(-urgency, axis=1, kind="stable")
        saved = allowances * (slot + 1) - spent + 1e-9
        polled[each_run, order] = points.costs[order].cumsum(axis=1) <= saved[:, None]
        spent += polled @ points.costs
        last_polls[polled] = slot
        read = heard[:, points.devices] & np.isfinite(row)
        _adapt(gaps, points, read[adaptive], row - shown[adaptive])
        shown = np.where(read, row, shown)
        if slot in scored:
            errors.append(mean_of_known(np.abs(shown - truth[slot]) / points.spreads))
    return mean_of_known(np.transpose(errors)).reshape(len(RIVALS), runs)


def _adapt(gaps: Floats, points: _Points, read: NDArray[np.bool_], changes: Floats) -> None:
    factors = np.ones((len(gaps), gaps.shape[1] + 1))
    has_changed = read & (np.abs(changes) > _CHANGE * points.spreads)
    for cells, factor in ((read, _LATER), (has_changed, _SOONER)):
        runs, members = np.nonzero(cells)
        factors[runs, points.devices[members]] = factor
    np.clip(gaps * factors[:, :-1], *_GAP_LIMITS, out=gaps)


def _need(allowances: Floats, errors: Floats, target: float) -> tuple[float | None, bool]:
    """The allowance from which on the error is within `target`, and whether all were."""
    short = np.flatnonzero(~(errors <= target * (1 + 1e-9) + 1e-12))
    if not short.size:
        return float(allowances[0]), len(allowances) > 1
    if (last := short[-1]) == len(errors) - 1:
        return None, False
    share = (errors[last] - target) / (errors[last] - errors[last + 1])
    growth = allowances[last + 1] / allowances[last]
    return float(allowances[last] * growth ** (1 if math.isnan(share) else share)), False
