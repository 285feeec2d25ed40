"""The engine: one site's filter, scheduler and answers."""

import math
from collections.abc import Iterable
from enum import IntEnum
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgecore import _core, checks, native
from edgecore.checks import Floats
from edgecore.clients import Client, as_clients
from edgecore.errors import InputError, unknown_name
from edgecore.model import Model
from edgecore.policies import Policy, resolve_policy
from edgecore.queries import Query
from edgecore.state import ClientHistory, EngineState, checked_state, repeat
from edgecore.timing import Every, MarkovTiming

__all__ = ["Answer", "Effort", "Engine", "EngineState", "TimingStatus"]

_MOST_CACHED_QUERIES = 256
_MOST_SAMPLES = 2**20
_LONGEST_STEPWISE_SKIP = 256
_REASONS = {-2: "age cap", -3: "recheck", -4: "probe"}


class Answer(NamedTuple):
    """For `state`, `value`, `low` and `high` are arrays, and `mse` is the mean over them."""

    value: Any
    mse: float
    low: Any
    high: Any


class TimingStatus(NamedTuple):
    kind: str
    """periodic, random, markov, unknown (too few queries so far) or quiet."""
    period: float
    wait: float
    """The slots expected until the next query."""


class Effort(IntEnum):
    """How much computing a choice or an answer gets."""

    FULL = 0
    FEWER_SAMPLES = 1
    CHEAP_POLICY = 2
    """Fewer samples, and the most uncertain sensor in place of the planner or the network."""


class Engine:
    """Each slot is `advance`, `choose` (or `plan`), `observe`, then any answers.

    An engine is not thread-safe. docs/library.md describes each argument.
    """

    def __init__(
        self,
        model: Model,
        clients: Iterable[str | Query | Client] = (),
        policy: str | PathLike[str] | Policy = "lookahead",
        *,
        polls_per_slot: float = 1.0,
        costs: ArrayLike = 1.0,
        samples: int = 2048,
        confidence: float = 0.9,
        seed: int = 0,
    ) -> None:
        self.model = checks.instance("model", model, Model)
        self.clients = as_clients(clients)
        options = _core.Options(
            tuning=native.tuning(model.tuning),
            polls_per_slot=checks.number("polls_per_slot", polls_per_slot, strict=True),
            costs=checks.each(
                "costs", costs, len(model.sensors), "sensor", 0, strict=True
            ).tolist(),
            samples=checks.whole("samples", samples, 1, _MOST_SAMPLES),
            confidence=checks.number("confidence", confidence, 0, 1, strict=True),
            seed=checks.whole("seed", seed, 0, 2**64 - 1),
        )
        self._core = _core.Engine(
            native.model(model), [native.client(each, model) for each in self.clients], options
        )
        self._client_indices = {client.name: index for index, client in enumerate(self.clients)}
        self._client_queries = [native.query(client.query, model) for client in self.clients]
        self._schedules = {
            client.name: client.timing.slots(model.step)
            for client in self.clients
            if isinstance(client.timing, Every)
        }
        self._queries: dict[str | Query, _core.Query] = {}
        self._dynamics = native.dynamics(model)
        self._effort = Effort.FULL
        self.set_policy(policy)

    def advance(self) -> None:
        """Start the next slot. The first call starts slot 0."""
        self._core.advance()

    def choose(self) -> int | None:
        """The best sensor to poll, or None if each is unavailable or already read in this slot."""
        sensor = self._core.choose(self._network)
        return sensor if sensor >= 0 else None

    def plan(self) -> list[int]:
        """All of this slot's polls, within `polls_per_slot` and the clients' tolerances."""
        return self._core.plan(self._network)

    def observe(self, sensor: int, value: float | None, *, gate: bool = True) -> bool:
        """Take a reading, or None for a lost poll, and return whether it was used.

        NaN and anything beyond ±1e30 count as lost. `gate=False` skips the model's outlier gate.
        """
        try:
            return self._core.observe(sensor, math.nan if value is None else value, gate)
        except TypeError:
            self._sensor(sensor)
            raise InputError(f"the reading is {value!r}; expected a number, or None") from None

    def estimate(self, query: str | Query) -> Answer:
        """The minimum-MSE answer now. It does not count as a client's query."""
        compiled = self._queries.get(query) or self._compile(query)
        return tuple.__new__(Answer, self._core.answer(compiled))

    def answer(self, client: str | int) -> Answer:
        """A client's answer now, without counting it as a query."""
        return tuple.__new__(Answer, self._core.answer(self._client_queries[self._index(client)]))

    def note_query(self, client: str | int, slots_ago: int = 0) -> None:
        """Record that a client asked in this slot, or in the one before."""
        self._core.note_query(self._index(client), slots_ago)

    def ask(self, client: str | int) -> Answer:
        """Answer a client, and count the query towards its timing."""
        self.note_query(client)
        return self.answer(client)

    def due(self) -> list[str]:
        """The clients whose declared period falls on this slot."""
        slot = self.slot
        return [
            name
            for name, (period, first) in self._schedules.items()
            if slot >= first and (slot - first) % period == 0
        ]

    def timing(self, client: str | int) -> TimingStatus:
        index = self._index(client)
        pattern, period, wait = self._core.timing(index)
        if isinstance(timing := self.clients[index].timing, MarkovTiming):
            period, wait = timing.forecast(self._core.client_history(index)[1])
        return TimingStatus(pattern.name.lower(), period, wait)

    def likeliest(self, query: str | Query) -> tuple[int, float]:
        """The quantity most likely to be the `max` or `min`, and its chance."""
        return self._core.likeliest(self._queries.get(query) or self._compile(query))

    def voi(self, query: str | Query, *, accurate: bool = True) -> Floats:
        """For each sensor, the fall in the query's MSE that polling it now would bring.

        `accurate=False` gives the planner's truncated series: far faster, and good for ranking.
        """
        return self._core.voi(self._queries.get(query) or self._compile(query), accurate)

    def reason(self) -> str:
        """Why the last sensor was chosen: the client that gains most, a guard, or the policy."""
        reason = self._core.reason()
        return self.clients[reason].name if reason >= 0 else _REASONS.get(reason, self.policy)

    @property
    def slot(self) -> int:
        return self._core.slot

    @property
    def mean(self) -> Floats:
        return self._core.mean()

    @property
    def covariance(self) -> Floats:
        return self._core.covariance()

    @property
    def ages(self) -> NDArray[np.int64]:
        """The slots since each sensor's last reading that was used."""
        return self.slot - np.array(self._core.history()[0], dtype=np.int64)

    @property
    def surprise(self) -> float:
        """The running mean of the squared standardised innovations: about 1 if the model fits."""
        return self._core.surprise[0]

    @property
    def refit_due(self) -> bool:
        return self._core.refit_due()

    def rechecking(self, sensor: int) -> bool:
        """Whether a wild reading from this sensor is being held until it is polled again."""
        return self._core.rechecking(self._sensor(sensor))

    @property
    def policy(self) -> str:
        return self._policy.name

    def set_policy(self, policy: str | PathLike[str] | Policy) -> None:
        """Switch policy. If the new one is refused, the old one stays."""
        self._policy = resolve_policy(policy, self.model, self.clients)
        self._core.set_rule(self._policy.rule, self._policy.client)
        network = self._policy.network
        self._network = network.bind(self._core.features()) if network else None

    @property
    def effort(self) -> Effort:
        return self._effort

    @effort.setter
    def effort(self, effort: Effort) -> None:
        self._core.set_effort(checks.whole("effort", effort, 0, max(Effort)))
        self._effort = Effort(effort)

    def set_time(self, unix_seconds: float) -> None:
        """Set this slot's time of day, for the daily cycle. `advance` adds the model's step."""
        self._core.time = checks.number("the time", unix_seconds, -math.inf)

    def set_available(self, sensor: int, available: bool) -> None:
        """An unavailable sensor is never chosen. Its readings are still used."""
        self._core.set_available(self._sensor(sensor), available)

    def set_loss(self, sensor: int, rate: float) -> None:
        self._core.set_loss(self._sensor(sensor), checks.number("a loss rate", rate, 0, 1))

    def request(self, sensor: int) -> None:
        """Have this sensor polled next, whatever the policy and the tolerances."""
        self._core.request(self._sensor(sensor))

    def set_dynamics(self, transition: ArrayLike, process_noise: ArrayLike) -> None:
        """Use this transition and noise from the next `advance` on."""
        size = len(self.model.mean)
        matrix = checks.array("transition", transition)
        checks.shaped("transition", matrix, (size, size), "a row and a column per state")
        noise = checks.covariance("process_noise", process_noise, size)
        self._core.set_dynamics(matrix, noise)
        self._dynamics = [matrix], [noise]

    def skip(self, slots: int) -> None:
        """Advance by any number of slots, in a time that grows with its logarithm."""
        steps = list(zip(*self._dynamics, strict=True))
        stepwise = min(checks.whole("slots", slots, 0, 2**53), _LONGEST_STEPWISE_SKIP)
        rounds = (slots - stepwise) // len(steps)
        if leap := rounds * len(steps):
            start = (self.slot + 1) % len(steps)
            transition, noise = repeat(steps[start:] + steps[:start], rounds)
            self._core.set_belief(
                transition @ self.mean, transition @ self.covariance @ transition.T + noise
            )
            self._core.slot += leap
            self._core.time += leap * (self.model.step or 0)
        for _ in range(slots - leap):
            self._core.advance()

    def state(self) -> EngineState:
        histories = {
            name: ClientHistory(*self._core.client_history(index))
            for name, index in self._client_indices.items()
        }
        return EngineState(
            self.slot,
            self._core.time,
            self.mean,
            self.covariance,
            *self._core.history(),
            self._core.surprise,
            histories,
        )

    def restore(self, state: EngineState) -> None:
        """Carry on from `state`. Clients that it does not name start afresh.

        If `state` is refused, the engine stays as it was.
        """
        state = checked_state(state, len(self.model.mean), len(self.model.sensors))
        self._core.set_history(state.last_readings, state.last_polls)
        self._core.set_belief(state.mean, state.covariance)
        self._core.slot, self._core.time = state.slot, state.time
        self._core.surprise = state.surprise
        for name, index in self._client_indices.items():
            history = state.clients.get(name, ClientHistory())
            self._core.set_client_history(index, history.arrivals, history.chain)

    def copy_state_from(self, other: "Engine") -> None:
        """A quick `restore(other.state())`, for an engine with the same model and clients."""
        self._core.copy_state_from(other._core)

    def _compile(self, query: str | Query) -> _core.Query:
        parsed = query if isinstance(query, Query) else Query.parse(query)
        if len(self._queries) >= _MOST_CACHED_QUERIES:
            self._queries.clear()
        compiled = self._queries[query] = native.query(parsed, self.model)
        return compiled

    def _index(self, client: str | int) -> int:
        if not isinstance(client, str) and self.clients:
            return checks.whole("a client's index", client, 0, len(self.clients) - 1)
        if client not in self._client_indices:
            raise unknown_name("client", str(client), self._client_indices)
        return self._client_indices[client]

    def _sensor(self, sensor: int) -> int:
        if type(sensor) is int:
            return sensor  # the core checks its range
        if isinstance(sensor, str):
            raise InputError(f"sensor is {sensor!r}; expected model.sensors.index({sensor!r})")
        return checks.whole("sensor", sensor, 0, len(self.model.sensors) - 1)
