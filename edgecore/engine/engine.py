"""The engine: one site's filter, scheduler and answers."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import tzinfo
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgecore import _core
from edgecore.common import checks
from edgecore.common.checks import Floats
from edgecore.common.natures import NATURES
from edgecore.common.zones import parse_zone
from edgecore.engine import native
from edgecore.engine.deployment import (
    Deployment,
    checked_burst,
    checked_costs,
    checked_learn,
)
from edgecore.engine.factor_belief import Belief, belief_of, dense_covariance, dense_mean
from edgecore.engine.fields import Fields
from edgecore.engine.pools import PoolLoad
from edgecore.engine.results import (
    AgeLoad,
    Answer,
    LearningStatus,
    Period,
    SensorFigures,
    SensorFlags,
    SensorRecord,
    Suspect,
    TimingStatus,
    reason_text,
    suspect,
)
from edgecore.engine.spool import Spool, SpooledField
from edgecore.engine.state import (
    ClientHistory,
    EngineState,
    checked_history,
    fields_of_state,
    state_from_fields,
)
from edgecore.engine.tallies import Tallies
from edgecore.errors import InputError, unknown_name
from edgecore.model import Model
from edgecore.model.factors import FactorModel
from edgecore.model.learned import model_of_arrays
from edgecore.model.membership import Member, cold_model
from edgecore.model.steps import repeat
from edgecore.model.tuning import learned_tuning
from edgecore.policies import Policy, PolicyLike, resolve_policy
from edgecore.policies.corrector import set_corrector, set_shipped_corrector
from edgecore.queries import Query
from edgecore.queries.clients import DEFAULT_QUERY, Client, as_clients
from edgecore.queries.timing import Every, MarkovTiming
from edgecore.queries.units import conversions

SAMPLES = 2048
CONFIDENCE = 0.9

_MOST_CACHED_QUERIES = 256
_MOST_SAMPLES = 2**20
_LONGEST_STEPWISE_SKIP = 256
_OUTCOMES = {
    None: None,
    0: "used",
    1: "held",
    2: "missing",
    3: "invalid",
    4: "too late",
    5: "stuck",
}


_Increase = tuple[int, list[int]]  # its tally, and its members


class Effort(IntEnum):
    """How much computing a choice or an answer gets."""

    FULL = 0
    FEWER_SAMPLES = 1
    CHEAP_POLICY = 2
    """Fewer samples, and the most uncertain sensor in place of the planner or the network."""


class Engine:
    """One site's filter, scheduler and answers.

    Each slot is `advance`, `choose` (or `plan`), `observe` (or `receive`), then any answers. It
    polls devices, and unless the model says otherwise each sensor is a device of its own.
    An engine is not thread-safe. docs/library.md describes each argument.
    """

    def __init__(
        self,
        model: Model,
        clients: Iterable[str | Query | Client] = (),
        policy: PolicyLike = "lookahead",
        *,
        polls_per_slot: float = 1.0,
        costs: ArrayLike = 1.0,
        samples: int = SAMPLES,
        confidence: float = CONFIDENCE,
        seed: int = 0,
        deployment: Deployment | None = None,
        learn: bool | None = None,
        burst: float | None = None,
        timezone: str | tzinfo | None = None,
    ) -> None:
        self.model = checks.instance("model", model, Model)
        self.clients = as_clients(clients)
        if checks.instance("deployment", deployment, Deployment) and deployment:
            deployment.check_names(model)
        self.learns = checked_learn(learn, model)
        each_cost = checked_costs(costs, model)
        polls_per_slot = checks.number("polls_per_slot", polls_per_slot, strict=True)
        given = deployment or Deployment()
        self._round_slots = given.round_slots(model, each_cost, polls_per_slot)
        self._pools = given.pools
        self._tallies = Tallies(self.clients, model)
        if not isinstance(timezone, tzinfo | None):
            timezone = parse_zone(checks.text("timezone", timezone), "the timezone")
        self._core = native.engine(
            model,
            self.clients,
            deployment,
            polls_per_slot,
            each_cost,
            checked_burst(burst, each_cost),
            (
                checks.whole("samples", samples, 1, _MOST_SAMPLES),
                checks.number("confidence", confidence, 0, 1, strict=True),
                checks.whole("seed", seed, 0, 2**64 - 1),
            ),
            self.learns,
            self._tallies,
            timezone,
        )
        self._advance, self._observe = self._core.direct_calls()
        self._client_indices = {client.name: index for index, client in enumerate(self.clients)}
        self._client_queries = [self._compiled(client.query) for client in self.clients]
        self._periodic = [
            (index, client.name)
            for index, client in enumerate(self.clients)
            if isinstance(client.timing, Every)
        ]
        self._widths = [len(sensors) for sensors in model.device_sensors.values()]
        self._queries: dict[str | Query, _core.Query | _Increase] = {}
        self._dynamics = None if isinstance(model, FactorModel) else native.dynamics(model)
        self._conversions: dict[Query, Floats] = {}
        self._suspects: tuple[list[tuple[int, int, int]], list[Suspect]] = [], []
        self._effort = Effort.FULL
        self._policy = Policy("lookahead", _core.Rule.LOOKAHEAD)
        self.set_policy(policy)

    @classmethod
    def cold(
        cls,
        sensors: Iterable[str],
        clients: Iterable[str | Query | Client] = (),
        step: float = 60.0,
        **options: Any,
    ) -> "Engine":
        """The engine that `edgecore run` builds for a site with no model. `step` is the seconds
        in a slot, and `options` are the constructor's. With no clients it asks `each every 1`."""
        listed = checks.listed("sensors", sensors)
        names = checks.names("sensors", listed, len(listed))
        if not names:
            raise InputError("sensors is empty; expected the name of each")
        model = cold_model([Member(name, name) for name in names], step)
        clients = as_clients(clients) or [DEFAULT_QUERY]
        return cls(model, clients, **{"policy": "auto", "deployment": Deployment(), **options})

    def advance(self) -> None:
        """Start the next slot. The first call starts slot 0."""
        advance = self._advance  # CPython calls a local much faster than an instance's attribute
        advance()

    def open_slot(self, slot: int, time: float) -> None:
        """Start `slot`, however far ahead, at this Unix time.

        Until `close_slot`, answers come from the slot that was current, so that a client who asks
        while the polls are out need not wait for them.
        """
        if not self._core.open_next_slot(slot, time):
            self._core.hold_answers()
            self.skip(slot - self._core.slot())
            self._core.begin_polls(time)

    def close_slot(self) -> None:
        self._core.close_slot()

    def learn(self) -> None:
        """Do this slot's learning now, and not in the next `advance`. No result depends on it."""
        self._core.learn()

    @property
    def learning_due(self) -> bool:
        return self._core.has_learning_due()

    @property
    def learning(self) -> LearningStatus | None:
        """What it has learned so far, or None if it does not learn."""
        return LearningStatus(*self._core.learning_status()) if self.learns else None

    def learned_model(self) -> FactorModel | None:
        """The model that it has learned so far, or None if it does not learn."""
        if not self.learns:
            return None
        found = model_of_arrays(self._core.learned_arrays(), self.model)
        # As from a fit, so that an engine that is given it has the guards, and goes on learning.
        return found.replace(
            tuning=learned_tuning(self._round_slots), notes={"family": "learned factors"}
        )

    def suspects(self) -> list[Suspect]:
        """The sensors that seem to lie now. Only an engine with a deployment looks for them."""
        if (flags := self._core.suspects()) != self._suspects[0]:
            self._suspects = flags, [suspect(self.model, *flag) for flag in flags]
        return self._suspects[1].copy()

    def choose(self) -> int | None:
        """The best device to poll, or None if each is unavailable or already read in this slot."""
        device = self._core.choose(self._network)
        return device if device >= 0 else None

    def plan(self) -> list[int]:
        """All of this slot's polls, within `polls_per_slot` and the clients' tolerances."""
        return self._core.plan(self._network)

    def polls(self) -> list[tuple[int, str]]:
        """Each device that has been planned in this slot, with the reason."""
        return [(device, self._reason(reason)) for device, reason in self._core.polls()]

    def receive(
        self,
        device: int,
        values: Sequence[float | None] | None,
        slot: int | None = None,
        *,
        polled: bool = True,
    ) -> list[str | None]:
        """Take a device's reply: a value for each of its sensors, or None for a lost poll.

        A value is NaN where it could not be read, and None where the reply has no news. `slot` is
        the one that they were measured in, if that is up to 16 slots ago. Returns what became of
        each: used, held, missing, invalid, too late or stuck.
        """
        if values is None:
            values = [math.nan] * self._widths[
                checks.whole("device", device, 0, len(self._widths) - 1)
            ]
        try:
            outcomes = self._core.receive(
                device, values, self.slot if slot is None else slot, polled
            )
        except TypeError:
            raise InputError(
                f"a reply is a device's index, a list of numbers and a slot, not {device!r}, "
                f"{values!r} and {slot!r}"
            ) from None
        return [_OUTCOMES[outcome] for outcome in outcomes]

    def observe(self, sensor: int, value: float | None, gate: bool = True) -> bool:
        """Take a reading, or None for a lost poll, and return whether it was used.

        NaN and anything beyond ±1e30 count as lost. `gate=False` skips the model's outlier gate.
        """
        observe = self._observe
        try:
            return observe(sensor, math.nan if value is None else value, gate)
        except TypeError:
            self._sensor(sensor)
            raise InputError(f"the reading is {value!r}; expected a number, or None") from None

    def estimate(self, query: str | Query) -> Answer:
        """The minimum-MSE answer now. It does not count as a client's query."""
        compiled = self._queries.get(query) or self._compile(query)
        if isinstance(compiled, tuple):
            return self._increase(*compiled)
        return tuple.__new__(Answer, self._core.answer(compiled))

    def _estimate_over(self, query: Query, members: NDArray[np.intp]) -> Answer:
        """That of `query` for only these of its members, still in the unit of them all."""
        if query not in self._conversions:
            self._conversions[query] = conversions(query, self.model)
        compiled = native.query_over(query, self.model, members.tolist(), self._conversions[query])
        return tuple.__new__(Answer, self._core.answer(compiled))

    def answer(self, client: str | int) -> Answer:
        """A client's answer now, without counting it as a query."""
        compiled = self._client_queries[self._index(client)]
        if isinstance(compiled, tuple):
            return self._increase(*compiled)
        return tuple.__new__(Answer, self._core.answer(compiled))

    def period(self, query: str | Query) -> Period | None:
        """What the answer to this `increase`, or to the client of this name, covers. None until a
        whole period has closed."""
        if isinstance(query, str) and query in self._client_indices:
            query = self.clients[self._client_indices[query]].query
        compiled = self._queries.get(query) or self._compile(query)
        if not isinstance(compiled, tuple):
            raise InputError(f"only an increase has a period, and this is {str(query)!r}")
        slot, start, end = self._core.closed_period(compiled[0])
        return Period(start, end) if slot >= 0 else None

    def note_query(self, client: str | int, slots_ago: int = 0) -> None:
        """Record that a client asked in this slot, or in the one before."""
        self._core.note_query(self._index(client), slots_ago)

    def ask(self, client: str | int) -> Answer:
        """Answer a client, and count the query towards its timing."""
        self.note_query(client)
        return self.answer(client)

    def due(self) -> list[str]:
        """The clients whose period falls on this slot, or on one that `open_slot` passed.
        An `increase` is due in the slot in which a period closes."""
        return [name for index, name in self._periodic if self._is_due(index)]

    def timing(self, client: str | int) -> TimingStatus:
        index = self._index(client)
        pattern, period, wait = self._core.timing(index)
        if isinstance(timing := self.clients[index].timing, MarkovTiming):
            period, wait = timing.forecast(self._core.client_history(index)[1])
        return TimingStatus(pattern.name.lower(), period, wait)

    def likeliest(self, query: str | Query) -> tuple[int, float]:
        """The quantity most likely to be the `max` or `min`, and its chance."""
        return self._core.likeliest(self._sampled(query))

    def voi(self, query: str | Query, *, accurate: bool = True) -> Floats:
        """For each device, the fall in the query's MSE that polling it now would bring.

        `accurate=False` gives the planner's truncated series: far faster, and good for ranking.
        """
        return self._core.voi(self._sampled(query), accurate)

    def reason(self) -> str:
        """Why the last device was chosen: the client that gains most, a guard, or the policy."""
        return self._reason(self._core.reason())

    @property
    def slot(self) -> int:
        return self._core.slot()

    @property
    def mean(self) -> Floats:
        """Of the model's states. Where the learner has taken over, those of `learned_model()`."""
        if isinstance(self.model, FactorModel):
            return dense_mean(*self._factor_belief())
        return self._core.mean()

    @property
    def covariance(self) -> Floats:
        if isinstance(self.model, FactorModel):
            return dense_covariance(*self._factor_belief())
        return self._core.covariance()

    @property
    def ages(self) -> NDArray[np.int64]:
        """The slots since each sensor's last reading that was used."""
        return self.slot - self._core.last_readings()

    @property
    def age_load(self) -> AgeLoad:
        loads = self.pool_loads()
        shares = self._pools.link_shares
        needed = max(each.needed / shares.get(each.name, 1) for each in loads if not each.is_quota)
        return AgeLoad(needed, max(each.stretch for each in loads))

    def pool_loads(self) -> list[PoolLoad]:
        """Of each link, or else of the one allowance, and then of each quota."""
        names = [(name, False) for name in self._pools.link_shares or [""]]
        names += [(name, True) for name in self._pools.quotas]
        loads = zip(names, self._core.pool_loads(), strict=True)
        return [PoolLoad(*name, *numbers) for name, numbers in loads]

    def device_rounds(self) -> list[float]:
        """For each device, the slots of a round of its link or its quota, whichever is longer."""
        return self._core.device_rounds()

    @property
    def surprise(self) -> float:
        """The running mean of the squared standardised innovations: about 1 if the model fits."""
        return self._core.surprise()

    @property
    def refit_due(self) -> bool:
        return self._core.refit_due()

    def rechecking(self, sensor: int) -> bool:
        """Whether a wild reading from this sensor is being held until it is polled again."""
        return self.sensor_record(sensor).rechecking

    def sensor_record(self, sensor: int) -> SensorRecord:
        return tuple.__new__(SensorRecord, self._core.sensor_record(self._sensor(sensor)))

    def sensor_flags(self) -> SensorFlags:
        return SensorFlags(*self._core.sensor_flags())

    def sensor_figures(self) -> SensorFigures:
        last_value, loss, rechecking = self._core.sensor_figures().T
        return SensorFigures(last_value, loss, rechecking > 0)

    def natures(self) -> list[str | None]:
        """For each sensor, "level", "counter" or "state": as it was given, or as its readings have
        shown so far. Only a site that learns tells them apart."""
        return list(map((None, *NATURES).__getitem__, self._core.natures()))

    def left_out(self) -> list[int]:
        """The quantities that answers leave out, as they are unknown and no poll will tell."""
        return self._core.left_out()

    @property
    def policy(self) -> str:
        return self._policy.name

    def set_policy(self, policy: PolicyLike) -> None:
        """Switch policy. If the new one is refused, the old one stays.

        While it knows none of its sensors, every policy is round robin.
        """
        if not self.learns and self.model.is_cold:
            policy = "round-robin"
        found = resolve_policy(policy, self.model, self.clients, learns=self.learns)
        if found.points:
            set_corrector(self._core, len(self.model.sensors), found.points)
        elif self._policy.points:
            set_shipped_corrector(self._core, len(self.model.sensors))
        self._policy = found
        self._core.set_rule(self._policy.rule, self._policy.client)
        network = self._policy.network
        self._network = network.bind(self._core.features()) if network else None

    @property
    def effort(self) -> Effort:
        return self._effort

    @effort.setter
    def effort(self, effort: Effort) -> None:
        if effort is not self._effort:
            self._core.set_effort(checks.whole("effort", effort, 0, max(Effort)))
            self._effort = Effort(effort)

    def set_time(self, unix_seconds: float) -> None:
        """Set this slot's time of day, for the daily cycle. `advance` adds the model's step."""
        self._core.set_time(checks.number("the time", unix_seconds, -math.inf))

    def set_available(self, sensor: int, available: bool) -> None:
        """An unavailable device is never chosen. Its readings are still used."""
        self._core.set_available(self._sensor(sensor), available)

    def set_loss(self, sensor: int, rate: float) -> None:
        self._core.set_loss(self._sensor(sensor), checks.number("a loss rate", rate, 0, 1))

    def request(self, sensor: int) -> None:
        """Have this device polled next, whatever the policy and the tolerances."""
        self._core.request(self._sensor(sensor))

    def settle(self, device: int, seconds: float) -> None:
        """With links: say how long a request took, or 0 if it never went out. Call it before
        `receive`, and before the device is made available again."""
        self._core.settle(self._sensor(device), checks.number("a request's seconds", seconds))

    def note_quota_lead(self, quota: str, requests: float) -> None:
        """Say by how many requests a quota's spending is ahead of its rate, with those that the
        engine has not planned or has forgotten."""
        if quota not in self._pools.quotas:
            raise unknown_name("quota", quota, self._pools.quotas)
        credit = sum(self._pools.quotas[quota].rate_and_most) - checks.number("requests", requests)
        self._core.lower_quota_credit(list(self._pools.quotas).index(quota), credit)

    def start_poll(self, device: int) -> bool:
        """Count a poll outside the plan against the device's budget, or return False if it must
        not be polled now."""
        return self._core.start_poll(self._sensor(device))

    def set_dynamics(self, transition: ArrayLike, process_noise: ArrayLike) -> None:
        """Use this transition and noise from the next `advance` on."""
        if self._dynamics is None:
            raise InputError("set_dynamics needs a dense Model, and this is a FactorModel")
        size = self.model.states
        matrix = checks.array("transition", transition)
        checks.shaped("transition", matrix, (size, size), "a row and a column per state")
        noise = checks.covariance("process_noise", process_noise, size)
        self._core.set_dynamics(matrix, noise)
        self._dynamics = [matrix], [noise]

    def skip(self, slots: int) -> None:
        """Advance by any number of slots, in a time that grows with its logarithm."""
        leap = checks.whole("slots", slots, 0, 2**53) - min(slots, _LONGEST_STEPWISE_SKIP)
        steps = list(zip(*self._dynamics, strict=True)) if self._dynamics else []
        leap -= leap % max(len(steps), 1)
        if leap and steps:
            start = (self.slot + 1) % len(steps)
            transition, noise = repeat(steps[start:] + steps[:start], leap // len(steps))
            covariance = transition @ self.covariance @ transition.T + noise
            self._core.leap(leap, transition @ self.mean, covariance)
        elif leap:
            self._core.leap(leap, np.zeros(0), np.zeros((0, 0)))
        for _ in range(slots - leap):
            self._advance()

    def state(self) -> EngineState:
        return self._state_of(self._saved_arrays())

    def restore(self, state: EngineState) -> None:
        """Carry on from `state`. Clients that it does not name start afresh.

        If `state` is refused, the engine stays as it was.
        """
        self._load(state, keeps_state=True)

    def copy_state_from(self, other: "Engine") -> None:
        """A quick `restore(other.state())`, for an engine with the same model and clients."""
        self._core.copy_state_from(other._core)

    # The next three are for `memory.py`, which moves a state with no second copy in memory.

    def _spooled_state(self, spool: Spool, is_wanted: Callable[[str], bool]) -> EngineState:
        fields = Fields()

        def add(name: str, size: int, is_single: bool) -> Iterator[Floats]:
            if not is_wanted(name):
                return iter(())
            field = fields.entries[name] = SpooledField(spool, is_single=is_single)
            return field.rooms(size)

        self._core.save(add)
        return self._state_of(fields)

    def _load(self, state: EngineState, *, keeps_state: bool) -> None:
        histories = [
            checked_history(name, state.clients.get(name, ClientHistory()))
            for name in self._client_indices
        ]
        self._core.load(fields_of_state(state, self.model).find, histories, keeps_state)

    def _release(self) -> Policy:
        """Frees its memory now, whoever still refers to it. It is of no use after this."""
        for name in ("_core", "_advance", "_observe", "_network"):
            vars(self).pop(name, None)
        return self._policy

    def _saved_arrays(self) -> dict[str, Floats]:
        arrays = {}

        def add(name: str, size: int, _: bool) -> Iterator[Floats]:
            arrays[name] = np.empty(size)
            return iter([arrays[name]])

        self._core.save(add)
        return arrays

    def _state_of(self, fields: Mapping[str, Floats]) -> EngineState:
        histories = {
            name: ClientHistory(*self._core.client_history(index))
            for name, index in self._client_indices.items()
        }
        return state_from_fields(fields, histories)

    def _factor_belief(self) -> tuple[FactorModel, Belief]:
        assert isinstance(self.model, FactorModel)
        fields = self._saved_arrays()
        is_replaced = len(fields["belief.sensors.own_means"]) != self.model.own_noise.size
        if (self.model.is_cold or is_replaced) and (learned := self.learned_model()):
            belief = belief_of(fields, "learning.", fields["learning.model.sensors.units"])
            levels = fields["learning.model.sensors.baseline"].reshape(len(learned.sensors), -1)
            return learned, belief._replace(offsets=levels[:, 0] - learned.level)
        return self.model, belief_of(fields, "", self.model.units)

    def _reason(self, code: int) -> str:
        return reason_text(code, self.clients, self.policy)

    def _is_due(self, client: int) -> bool:
        if isinstance(compiled := self._client_queries[client], tuple):
            return self._core.closed_period(compiled[0])[0] == self.slot >= 0
        return self._core.is_due(client)

    def _increase(self, tally: int, members: list[int]) -> Answer:
        value, mse, low, high = self._core.increases(tally)[members].T.copy()
        known = mse[~np.isnan(mse)]
        return Answer(value, float(known.mean()) if len(known) else math.nan, low, high)

    def _sampled(self, query: str | Query) -> _core.Query:
        compiled = self._queries.get(query) or self._compile(query)
        if isinstance(compiled, tuple):
            raise InputError("an increase is of a period that is over: ask about the present")
        return compiled

    def _compiled(self, query: Query) -> _core.Query | _Increase:
        is_increase = query.kind == "increase"
        return self._tallies.find(query) if is_increase else native.query(query, self.model)

    def _compile(self, query: str | Query) -> _core.Query | _Increase:
        parsed = query if isinstance(query, Query) else Query.parse(query)
        if len(self._queries) >= _MOST_CACHED_QUERIES:
            self._queries.clear()
        compiled = self._queries[query] = self._compiled(parsed)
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
