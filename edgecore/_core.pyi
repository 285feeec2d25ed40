"""The C++ core. It is private: use the library."""

from collections.abc import Callable, Sequence
from enum import Enum
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float64]
_Network: TypeAlias = Callable[[], NDArray[Any]] | None

FEATURE_VERSION: int

def simd() -> str: ...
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
    SENSOR_NETWORK = 5
    RAW_NETWORK = 6

class Model:
    def __init__(
        self,
        transitions: Sequence[_Floats],
        noises: Sequence[_Floats],
        observation: _Floats,
        readout: _Floats,
        sensor_noise: Sequence[float],
        loss: Sequence[float],
        mean: Sequence[float],
        covariance: _Floats,
        baseline: _Floats,
        warp_origin: float,
        warp_scale: float,
        step: float,
    ) -> None: ...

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
    ) -> None: ...

class Timing:
    def __init__(self, kind: TimingKind, period: float = 1.0, first: int = 0) -> None: ...
    @staticmethod
    def markov(
        transition: _Floats, querying: Sequence[float], start: Sequence[float], /
    ) -> Timing: ...

class Client:
    def __init__(self, query: Query, timing: Timing, weight: float, tolerance: float) -> None: ...

class Tuning:
    age_cap: int
    longest_rest: int
    decay: float
    state_weight: float
    outlier_gate: float
    adaptation: float
    age_grace: int
    least_noise: float
    plug_in: float

class Options:
    def __init__(
        self,
        tuning: Tuning,
        polls_per_slot: float,
        costs: Sequence[float],
        samples: int,
        confidence: float,
        seed: int,
    ) -> None: ...

class Engine:
    slot: int
    time: float
    surprise: tuple[float, float]
    def __init__(self, model: Model, clients: Sequence[Client], options: Options, /) -> None: ...
    def advance(self) -> None: ...
    def choose(self, network: _Network, /) -> int: ...
    def plan(self, network: _Network, /) -> list[int]: ...
    def observe(self, sensor: int, reading: float, gated: bool, /) -> bool: ...
    def answer(self, query: Query, /) -> tuple[Any, float, Any, Any]: ...
    def note_query(self, client: int, slots_ago: int, /) -> None: ...
    def likeliest(self, query: Query, /) -> tuple[int, float]: ...
    def voi(self, query: Query, accurate: bool, /) -> _Floats: ...
    def features(self) -> NDArray[np.float32]: ...
    def set_rule(self, rule: Rule, greedy_client: int, /) -> None: ...
    def set_effort(self, effort: int, /) -> None: ...
    def set_dynamics(self, transition: _Floats, noise: _Floats, /) -> None: ...
    def set_available(self, sensor: int, available: bool, /) -> None: ...
    def set_loss(self, sensor: int, loss: float, /) -> None: ...
    def request(self, sensor: int, /) -> None: ...
    def rechecking(self, sensor: int, /) -> bool: ...
    def timing(self, client: int, /) -> tuple[Pattern, float, float]: ...
    def reason(self) -> int: ...
    def refit_due(self) -> bool: ...
    def mean(self) -> _Floats: ...
    def covariance(self) -> _Floats: ...
    def set_belief(self, mean: _Floats, covariance: _Floats, /) -> None: ...
    def history(self) -> tuple[list[int], list[int]]: ...
    def set_history(self, last_readings: Sequence[int], last_polls: Sequence[int], /) -> None: ...
    def client_history(self, client: int, /) -> tuple[list[int], list[float]]: ...
    def set_client_history(
        self, client: int, arrivals: Sequence[int], chain: Sequence[float], /
    ) -> None: ...
    def copy_state_from(self, other: Engine, /) -> None: ...

class Recording:
    def __init__(
        self, readings: _Floats, truth: _Floats, start_time: float, first_rows: Sequence[int], /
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
    def finish_slot(self) -> None: ...
    @property
    def slots_done(self) -> int: ...
    @property
    def polls(self) -> NDArray[np.int32]: ...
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
