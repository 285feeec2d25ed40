"""A scenario: a model with its clients. The four published ones are built in."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import tzinfo
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from edgecore.common import checks
from edgecore.engine import CONFIDENCE, SAMPLES, Engine
from edgecore.engine.deployment import Deployment, checked_costs
from edgecore.engine.pools import Pools
from edgecore.errors import InputError, unknown_name
from edgecore.model import Model
from edgecore.model.tuning import Tuning
from edgecore.policies import PolicyLike
from edgecore.queries.clients import DEFAULT_QUERY, Client, as_clients

SCENARIOS = {
    "periodic": ("max every 6", "count -5..0 every 6 from 2"),
    "geometric": ("max about every 6", "count -5..0 about every 6"),
    "mixed": ("max about every 6", "count -5..0 every 6 from 2"),
    "four-clients": (
        "max every 12",
        "count -5..0 every 12 from 3",
        "state every 12 from 6",
        "mean every 12 from 9",
    ),
}
_ENGINE_OPTIONS = (
    "polls_per_slot",
    "costs",
    "samples",
    "confidence",
    "seed",
    "deployment",
    "learn",
    "burst",
    "timezone",
)


@dataclass(frozen=True, init=False, eq=False)
class Scenario:
    """A model, its clients and the engine's options: all that any command needs to run a site."""

    name: str
    model: Model
    clients: tuple[Client, ...]
    slots: int
    """The length of an episode."""
    polls_per_slot: float
    costs: checks.Floats
    """Of a poll of each device."""
    samples: int
    confidence: float
    seed: int
    deployment: Deployment | None
    learn: bool | None
    burst: float | None
    timezone: str | tzinfo | None
    """That of the clock which an `increase` follows. None is the machine's, or the log's."""

    def __init__(
        self,
        name: str,
        model: Model,
        clients: Iterable[str | Client],
        slots: int = 100,
        polls_per_slot: float = 1.0,
        costs: ArrayLike = 1.0,
        *,
        samples: int = SAMPLES,
        confidence: float = CONFIDENCE,
        seed: int = 0,
        deployment: Deployment | None = None,
        learn: bool | None = None,
        burst: float | None = None,
        timezone: str | tzinfo | None = None,
    ) -> None:
        checks.instance("model", model, Model)
        vars(self).update(
            name=name,
            model=model,
            clients=as_clients(clients),
            slots=checks.whole("slots", slots, 1),
            polls_per_slot=checks.number("polls_per_slot", polls_per_slot, strict=True),
            costs=checked_costs(costs, model),
            samples=samples,
            confidence=confidence,
            seed=seed,
            deployment=deployment,
            learn=learn,
            burst=burst if burst is None else checks.number("burst", burst),
            timezone=timezone,
        )

    @property
    def polled_costs(self) -> checks.Floats:
        """`costs`, with 0 for a device that is never polled."""
        return (self.deployment or Deployment()).polled_costs(self.model, self.costs)

    @property
    def round_slots(self) -> float:
        """The slots that it takes to poll every device once."""
        given = self.deployment or Deployment()
        return given.round_slots(self.model, self.costs, self.polls_per_slot)

    @property
    def pools(self) -> Pools:
        return self.deployment.pools if self.deployment else Pools()

    @property
    def poll_cost(self) -> float:
        """The cost that figures count as one poll. With links, that of the mean request."""
        costs = self.polled_costs
        return float(costs[costs > 0].mean()) if self.pools.links and costs.any() else 1.0

    @property
    def warm_up(self) -> int:
        """The slots that an engine needs to get to know the site: two for each device, but from
        two to twenty rounds of polls."""
        return math.ceil(2 * max(self.round_slots, min(len(self.costs), 10 * self.round_slots)))

    def replace(self, **changes: Any) -> "Scenario":
        """A copy with other values for some of the constructor's arguments."""
        # One cost for all still fits if the model changes its number of sensors.
        costs = self.costs if np.ptp(self.costs) else self.costs[0]
        arguments: dict[str, Any] = {**vars(self), "costs": costs, **changes}
        return Scenario(**arguments)

    def without_increases(self) -> "Scenario":
        """A copy with the clients that ask about the present, or else with `each`."""
        kept = [client for client in self.clients if not client.query.period]
        is_same = len(kept) == len(self.clients)
        return self if is_same else self.replace(clients=kept or [DEFAULT_QUERY])

    def with_allowance(self, polls_per_slot: float, costs: ArrayLike) -> "Scenario":
        """A copy on another allowance. Its age cap keeps its length in rounds of polls."""
        other = self.replace(polls_per_slot=polls_per_slot, costs=costs)
        slower = other.round_slots / self.round_slots
        tuning = self.model.tuning
        cap, grace = (math.ceil(slots * slower) for slots in (tuning.age_cap, tuning.age_grace))
        tuning = replace(tuning, age_cap=cap, age_grace=grace)
        return other.replace(model=self.model.replace(tuning=tuning))

    def without_links(self) -> "Scenario":
        """A copy that polls whole devices, one a slot, in place of its links' requests."""
        if not (self.deployment and (pools := self.pools).links):
            return self
        quotas = {}
        for name, quota in pools.quotas.items():
            draws = Counter[str]()
            for device, draw in quota.draws.items():
                draws[pools.owner(device)] += draw
            quotas[name] = replace(quota, draws=draws)
        return self.replace(
            model=self.model.replace(devices=list(map(pools.owner, self.model.devices))),
            deployment=replace(self.deployment, pools=Pools(quotas=quotas)),
            polls_per_slot=1.0,
            costs=1.0,
            burst=None,
        )

    def engine(self, policy: PolicyLike = "lookahead", **options: Any) -> Engine:
        """A new engine for this scenario. `options` go to `Engine`."""
        own = {name: getattr(self, name) for name in _ENGINE_OPTIONS}
        return Engine(self.model, self.clients, policy, **own | options)


def published_model() -> Model:
    """The twenty-sensor system of Holm et al. (2023), whose formulas count from 1."""
    index = np.arange(1, 21)
    row, column = index[:, None], index[None, :]
    coupled = (row - 2 * column) % 7 == 6
    correlated = (row - column) % 6 == 0
    return Model(
        transition=np.where(row == column, 3 / 4, np.where(coupled, -1 / 8, 0)),
        process_noise=np.where(row == column, (11 + (row - 1) % 10) / 5, correlated),
        sensor_noise=1,
        loss=0.02 * np.ceil(index / 10),
        tuning=Tuning(state_weight=1.0),  # the best for the planner on this system
    )


def load_scenario(source: str | PathLike[str]) -> Scenario:
    """A built-in scenario by name, or one from a TOML file."""
    if isinstance(source, str) and source in SCENARIOS:
        return Scenario(source, published_model(), SCENARIOS[source])
    path = Path(source)
    if not path.suffix and not path.is_file():
        raise unknown_name("scenario", str(source), [*SCENARIOS, "the path of a .toml file"])
    from edgecore.common.tables import read_toml
    from edgecore.scenarios.scenario_file import scenario_arguments

    content = read_toml(path)
    try:
        return Scenario(path.stem, **scenario_arguments(content, path.parent))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
