"""The C++ core. It is private: use the library."""

from collections.abc import Callable, Iterator, Sequence
from enum import Enum
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

_Floats: TypeAlias = NDArray[np.float64]
_Network: TypeAlias = Callable[[], NDArray[Any]] | None
_ClientHistory: TypeAlias = tuple[list[int], list[float], list[float], int]

FEATURE_VERSION: int
LIST_FEATURE_VERSION: int
LIST_SHAPE: tuple[int, int]
LARGEST_READING: float
POINT_FEATURE_VERSION: int
POINT_SHAPE: tuple[int, int]
POINT_SHIFTS: int
POINT_KNOTS: int
HABIT_NUMBERS: int

def simd() -> str: ...
def set_corrector(
    engine: Engine,
    run: Callable[[NDArray[np.int8]], NDArray[np.int8]],
    inputs: tuple[float, float],
    outputs: tuple[float, float],
    /,
) -> None: ...
def clear_corrector(engine: Engine, /) -> None: ...
def point_examples(batch: Batch, /) -> tuple[NDArray[np.float32], _Floats]: ...
def sample_episode(
    engine: Engine, seed: int, episode: int, slots: int, /
) -> tuple[_Floats, _Floats, NDArray[np.bool_], NDArray[np.bool_]]: ...

class QueryKind(Enum):
    STATE = 0
    MEAN = 1
    VARIANCE = 2
    MAX = 3
    MIN = 4
    COUNT = 5
    QUANTILE = 6
    CUSTOM = 7

class TimingKind(Enum):
    EVERY = 0
    MEMORYLESS = 1
    MARKOV = 2
    LEARNED = 3

class Pattern(Enum):
    PERIODIC = 0
    RANDOM = 1
    MARKOV = 2
    UNKNOWN = 3
    QUIET = 4

class Rule(Enum):
    ROUND_ROBIN = 0
    RANDOM = 1
    MAX_AGE = 2
    GREEDY = 3
    LOOKAHEAD = 4
    LIST_NETWORK = 5
    SENSOR_NETWORK = 6
    RAW_NETWORK = 7
    POINT_NETWORK = 8

class PollTrials:
    def __init__(self, engine: Engine, /) -> None: ...
    def run(self, batch: Batch, points: ArrayLike, /) -> tuple[NDArray[np.float32], _Floats]: ...

class LearningTuning:
    def __init__(self, *args: object, **kwargs: object) -> None: ...  # pybind11 refuses it
    steps_per_reading: float
    young_boost: float
    window_freedom: float
    wave_rate: float
    volatility_rate: float
    most_pairs: float
    largest_shift: float
    move_rate: float
    first_lessons: float
    action_share: float
    calibration_memory: float
    each_age_caps: float
    many_polls: float
    kept_rounds: float

def learning_tuning() -> LearningTuning: ...

class Model:
    def __init__(
        self,
        sensor_noise: _Floats,
        loss: _Floats,
        baseline: _Floats,
        devices: ArrayLike,
        warps: _Floats,
        sensor_kinds: ArrayLike,
        quantity_kinds: ArrayLike,
        unknown: Sequence[tuple[int, int, int]],
        step: float,
    ) -> None: ...
    def set_dense(
        self,
        transitions: Sequence[_Floats],
        noises: Sequence[_Floats],
        observations: Sequence[_Floats],
        readout: _Floats,
        mean: _Floats,
        covariance: _Floats,
        /,
    ) -> None: ...
    def set_factors(self, arrays: dict[str, _Floats], period: float, adapts: bool, /) -> None: ...
    def can_start_learning(self) -> bool: ...

class LogLearner:
    def __init__(
        self,
        site: Model,
        readings: _Floats,
        start_time: float,
        slots_per_row: float,
        round_slots: float,
        seed: int,
        /,
    ) -> None: ...
    def run(self, steps: int, /) -> None: ...
    def arrays(self) -> dict[str, _Floats]: ...

class Query:
    def __init__(
        self,
        kind: QueryKind,
        members: Sequence[int],
        low: float,
        high: float,
        level: float,
        interval_scale: float,
        function: object,
        is_sum: bool,
        is_chance: bool,
        conversions: ArrayLike,
        is_each: bool,
    ) -> None: ...

class Timing:
    def __init__(
        self, kind: TimingKind, period: float = 1.0, first: int = 0, follows_client: bool = False
    ) -> None: ...
    @staticmethod
    def markov(
        transition: _Floats, querying: Sequence[float], start: Sequence[float], /
    ) -> Timing: ...

class Client:
    def __init__(
        self,
        query: Query,
        timing: Timing,
        weight: float,
        tolerance: float,
        key: str,
        withins: ArrayLike,
    ) -> None: ...

class Tuning:
    def __init__(
        self,
        age_cap: int,
        age_grace: int,
        longest_rest: int,
        decay: float,
        state_weight: float,
        outlier_gate: float,
        adaptation: float,
        least_noise: float,
        plug_in: float,
    ) -> None: ...

class Options:
    def __init__(
        self,
        tuning: Tuning,
        polls_per_slot: float,
        round_slots: float,
        sensors: Sequence[tuple[bool, float, float, int, bool, float, float]],
        devices: Sequence[tuple[float, bool, float, bool, int, int, float, int]],
        deployed: bool,
        samples: int,
        confidence: float,
        seed: int,
        balances_clients: bool,
        burst: float,
        reads_quantities: bool,
        links: Sequence[tuple[str, float]],
        quotas: Sequence[tuple[str, float, float]],
        tallies: Sequence[tuple[float, list[int]]],
        zone: Sequence[tuple[float, float]],
    ) -> None: ...

class LearningOptions:
    def __init__(self, tuning: Tuning, head_start: Model | None, /) -> None: ...

class Engine:
    def __init__(
        self,
        model: Model,
        clients: Sequence[Client],
        options: Options,
        learning: LearningOptions | None,
        /,
    ) -> None: ...
    def learn(self) -> None: ...
    def closed_period(self, tally: int, /) -> tuple[int, float, float]: ...
    def increases(self, tally: int, /) -> _Floats: ...
    def natures(self) -> list[int]: ...
    def has_learning_due(self) -> bool: ...
    def learning_status(self) -> tuple[int, int, float, float, float]: ...
    def learned_arrays(self) -> dict[str, _Floats]: ...
    def suspects(self) -> list[tuple[int, int, int]]: ...
    def direct_calls(self) -> tuple[Callable[[], None], Callable[[int, float, bool], bool]]: ...
    def leap(self, slots: int, mean: _Floats, covariance: _Floats, /) -> None: ...
    def hold_answers(self) -> None: ...
    def begin_polls(self, time: float, /) -> None: ...
    def open_next_slot(self, slot: int, time: float, /) -> bool: ...
    def close_slot(self) -> None: ...
    def choose(self, network: _Network, /) -> int: ...
    def plan(self, network: _Network, /) -> list[int]: ...
    def polls(self) -> list[tuple[int, int]]: ...
    def pool_loads(self) -> list[tuple[float, float, float, float]]: ...
    def device_rounds(self) -> list[float]: ...
    def settle(self, device: int, seconds: float, /) -> None: ...
    def lower_quota_credit(self, quota: int, credit: float, /) -> None: ...
    def receive(
        self, device: int, values: Sequence[float | None], slot: int, polled: bool, /
    ) -> list[int | None]: ...
    def observe(self, sensor: int, reading: float, gated: bool, /) -> bool: ...
    def answer(self, query: Query, /) -> tuple[Any, float, Any, Any]: ...
    def note_query(self, client: int, slots_ago: int, /) -> None: ...
    def is_due(self, client: int, /) -> bool: ...
    def likeliest(self, query: Query, /) -> tuple[int, float]: ...
    def voi(self, query: Query, accurate: bool, /) -> _Floats: ...
    def features(self) -> NDArray[np.float32]: ...
    def set_rule(self, rule: Rule, greedy_client: int, /) -> None: ...
    def set_effort(self, effort: int, /) -> None: ...
    def set_time(self, time: float, /) -> None: ...
    def set_dynamics(self, transition: _Floats, noise: _Floats, /) -> None: ...
    def set_available(self, device: int, available: bool, /) -> None: ...
    def set_loss(self, device: int, loss: float, /) -> None: ...
    def start_poll(self, device: int, /) -> bool: ...
    def request(self, device: int, /) -> None: ...
    def timing(self, client: int, /) -> tuple[Pattern, float, float]: ...
    def slot(self) -> int: ...
    def reason(self) -> int: ...
    def surprise(self) -> float: ...
    def refit_due(self) -> bool: ...
    def mean(self) -> _Floats: ...
    def covariance(self) -> _Floats: ...
    def sensor_record(
        self, sensor: int, /
    ) -> tuple[int, float | None, float, int, bool, bool, bool]: ...
    def sensor_flags(self) -> NDArray[np.bool_]: ...
    def sensor_figures(self) -> _Floats: ...
    def last_readings(self) -> NDArray[np.int64]: ...
    def left_out(self) -> list[int]: ...
    def client_history(self, client: int, /) -> _ClientHistory: ...
    def save(self, open: Callable[[str, int, bool], Iterator[_Floats]], /) -> None: ...
    def load(
        self,
        open: Callable[[str], tuple[int, Iterator[NDArray[Any]]] | None],
        clients: Sequence[_ClientHistory],
        keeps_state: bool,
        /,
    ) -> None: ...
    def copy_state_from(self, other: Engine, /) -> None: ...

class Recording:
    def __init__(
        self,
        readings: _Floats,
        truth: _Floats,
        delays: _Floats,
        start_time: float,
        first_rows: Sequence[int],
        /,
    ) -> None: ...

class Batch:
    def __init__(
        self,
        engine: Engine,
        recording: Recording | None,
        seed: int,
        first_episode: int,
        episodes: int,
        slots: int,
        threads: int,
    ) -> None: ...
    def run(self, count: int, /) -> None: ...
    def begin_slot(self) -> bool: ...
    def decide(self, scores: NDArray[Any], /) -> bool: ...
    def foresee(self, slots: int, discount: float, /) -> None: ...
    @property
    def futures(self) -> _Floats: ...
    def finish_slot(self) -> None: ...
    def flags(self) -> list[tuple[int, int, int, int]]: ...
    def increases(self, episode: int, /) -> _Floats: ...
    def keep_estimates(self) -> None: ...
    @property
    def estimates(self) -> _Floats: ...
    def hand_over(self, engine: Engine, /) -> None: ...
    @property
    def slots_done(self) -> int: ...
    @property
    def polls(self) -> NDArray[np.int32]: ...
    @property
    def reasons(self) -> NDArray[np.int32]: ...
    @property
    def readings(self) -> _Floats: ...
    @property
    def answers(self) -> _Floats: ...
    @property
    def state_errors(self) -> _Floats: ...
    @property
    def features(self) -> NDArray[np.float32]: ...
    @property
    def waiting(self) -> NDArray[np.uint8]: ...
    @property
    def eligible(self) -> NDArray[np.uint8]: ...

class Quantizer:
    def __init__(self, gains: Sequence[float], biases: Sequence[float], /) -> None: ...
    def apply(self, features: NDArray[np.float32], out: NDArray[np.int8], /) -> None: ...
