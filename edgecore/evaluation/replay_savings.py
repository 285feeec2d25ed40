"""How few polls match round robin's accuracy: the same replay on smaller and smaller allowances."""

import dataclasses
import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from edgecore import Scenario
from edgecore.evaluation.replay import Replay, replay
from edgecore.evaluation.replay_baseline import (
    heard_cells,
    last_values,
    site_round_robin,
    true_values,
)
from edgecore.logs import Log
from edgecore.scenarios.world import usable

SHARES = (1, 0.7, 0.5, 0.35, 0.25, 0.125, 0.0625)  # of the full allowance
_LONGEST_WARM_UP = 0.5  # of the slots


@dataclass(frozen=True)
class Point:
    """One allowance. Errors are by client, over the baseline's at the full allowance."""

    spent: float
    errors: dict[str, float]
    baseline_errors: dict[str, float]
    bounds: dict[str, float] = field(default_factory=dict)
    """What nine errors in ten stay within, in each client's own units. For `each` and
    `state`, those of the worst point."""
    baseline_bounds: dict[str, float] = field(default_factory=dict)

    @property
    def worst(self) -> float:
        return max(self.errors.values())

    def meets(self, client: str, within: float) -> bool:
        return max(self.bounds.get(client, 0), self.baseline_bounds.get(client, 0)) <= within


class Need(NamedTuple):
    """The polls a slot that keep nine answers in ten within a bound. None: more than were tried."""

    client: str
    within: float
    polls_per_slot: float | None
    baseline_polls_per_slot: float | None
    fewest_tried: float
    most_tried: float
    by_point: bool = False
    """Whether each of the client's points must be, by itself."""

    @property
    def sentence(self) -> str:
        def amount(polls: float | None) -> str:
            if polls is None:
                return f"more than {self.most_tried:.2g}"
            rounded = float(f"{polls:.2g}")
            return f"{'at most' if polls <= self.fewest_tried else 'about'} {rounded:g}"

        points = ", at every point" if self.by_point else ""
        return (
            f"Polls a slot for nine in ten of {self.client}'s answers within ±{self.within:g}"
            f"{points}: {amount(self.polls_per_slot)}. "
            f"Round robin needs {amount(self.baseline_polls_per_slot)}."
        )


def _crossing(spent: Sequence[float], excesses: Sequence[float]) -> float | None:
    """From the largest allowance down: the spending at which the excess passes 1."""
    if not excesses or excesses[0] > 1 + 1e-6:
        return None
    for index, excess in enumerate(excesses[1:]):
        if excess > 1:
            ends = np.log([max(excesses[index], 1e-12), excess])
            return math.exp(np.interp(0, ends, np.log(spent[index : index + 2])))
    return spent[-1]


@dataclass(frozen=True)
class Savings:
    points: list[Point]  # from the full allowance down
    baseline_spent: float
    larger: Sequence[Point] = ()  # from the largest allowance down, for bounds that need more
    by_point: Collection[str] = ()  # the clients whose bounds are their worst point's

    @property
    def at_least(self) -> bool:
        """Whether even the smallest allowance tried was enough."""
        return all(point.worst <= 1 for point in self.points)

    @property
    def needed(self) -> float | None:
        """The polls a slot from which every client matches the baseline, or None if never."""
        return _crossing([each.spent for each in self.points], [p.worst for p in self.points])

    def need(self, client: str, within: float) -> Need:
        points = [point for point in (*self.larger, *self.points) if client in point.bounds]
        spent = [point.spent for point in points] or [self.baseline_spent]
        ours = _crossing(spent, [point.bounds[client] / within for point in points])
        theirs = _crossing(spent, [point.baseline_bounds[client] / within for point in points])
        return Need(client, within, ours, theirs, spent[-1], spent[0], client in self.by_point)

    @property
    def share_saved(self) -> float | None:
        return None if self.needed is None else max(1 - self.needed / self.baseline_spent, 0.0)


def _worst_points(scenario: Scenario, log: Log, played: Replay) -> dict[str, tuple[float, float]]:
    """For `each` and `state`: the largest of the points' bounds, and the same for the baseline."""
    if played.estimates is None:
        return {}
    readings = usable(log.values)[played.first :]
    truth = true_values(scenario, readings)
    polled = site_round_robin(scenario, len(readings))
    held = last_values(readings, heard_cells(scenario, readings, polled))
    found = {}
    for client in (each for each in scenario.clients if each.name in played.clients):
        answers = played.clients[client.name]
        if client.query.is_of_every_point and answers.scored.any():
            slots = answers.rows[answers.scored] - played.first
            cells = slots[:, None], client.query.members(log.names)
            errors = np.abs(np.stack([played.estimates[..., 0][cells], held[cells]]) - truth[cells])
            known = np.isfinite(errors[0]).any(axis=0)  # a disabled sensor has no estimates
            if known.any():
                ours, theirs = np.nanquantile(errors[..., known], 0.9, axis=1).max(axis=1)
                found[client.name] = float(ours), float(theirs)
    return found


def _point(full: Replay, smaller: Replay, worst: dict[str, tuple[float, float]]) -> Point:
    """Compares the two on the queries that both scored."""
    errors, baseline_errors = {}, {}
    for name, answers in smaller.clients.items():
        both = answers.scored & full.clients[name].scored
        if (reference := full.clients[name].baseline_errors[both].sum()) > 0:
            errors[name] = float(answers.errors[both].sum() / reference)
            baseline_errors[name] = float(answers.baseline_errors[both].sum() / reference)
    scored = {name: each for name, each in smaller.clients.items() if each.scored.any()}
    bounds, baseline_bounds = (
        {n: float(np.sqrt(np.quantile(getattr(a, key)[a.scored], 0.9))) for n, a in scored.items()}
        for key in ("squared_error", "baseline_squared_error")
    )
    for name, (ours, theirs) in worst.items():
        bounds[name], baseline_bounds[name] = ours, theirs
    return Point(smaller.spent, errors, baseline_errors, bounds, baseline_bounds)


def measure_savings(
    scenario: Scenario,
    log: Log,
    policy: str,
    full: Replay,
    seed: int = 0,
    progress: Callable[[float], None] = lambda share: None,
    bounds: Sequence[tuple[str, float]] = (),
) -> Savings:
    """`full` is the replay at the scenario's own allowance. Tolerances and `within` are set aside.

    The allowance is also doubled until the baseline meets each client's bound, and the policy too.
    """
    scenario = scenario.replace(clients=[c.replace(tolerance=None) for c in scenario.clients])
    if scenario.deployment:
        scenario = scenario.replace(deployment=dataclasses.replace(scenario.deployment, within={}))
    by_point = [
        client.name for client in scenario.clients if client.query.kind in ("state", "each")
    ]
    most = float(scenario.costs.sum())
    own = min(scenario.polls_per_slot, most)

    def point_at(site: Scenario) -> Point:
        played = replay(site, log, policy, first=full.first, seed=seed, estimates=bool(by_point))
        return _point(full, played, _worst_points(site, log, played))

    points = []
    for done, share in enumerate(SHARES, 1):
        smaller = scenario.with_allowance(share * own, scenario.costs)
        if share < 1 and smaller.warm_up > _LONGEST_WARM_UP * len(full.polls):
            break
        points.append(point_at(smaller))
        progress(done / len(SHARES))
    larger, allowance = points[:1], own
    while allowance < most and not all(larger[0].meets(*bound) for bound in bounds):
        allowance = min(2 * allowance, most)
        larger.insert(0, point_at(scenario.with_allowance(allowance, scenario.costs)))
    return Savings(
        [point for point in points if point.errors], full.baseline_spent, larger[:-1], by_point
    )
