"""What an engine reports."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgecore.model import Model
from edgecore.queries.clients import Client

Fault = Literal["stuck", "drifting", "wild"]
_FAULTS: dict[int, Fault] = {1: "stuck", 2: "drifting", 3: "wild"}

BY_AGE_CAP = -2
BY_FIRST_READING = -5
REASONS = {
    BY_AGE_CAP: "age cap",
    -3: "recheck",
    -4: "probe",
    BY_FIRST_READING: "first reading",
    -6: "max age",
    -7: "within",
    -8: "period edge",
}
"""Why a device is polled, by the core's code, where that is not for a client."""


def reason_text(code: int, clients: Sequence[Client], policy: str) -> str:
    """The name of the client that gains most, or of a guard or a promise, or of the policy."""
    return clients[code].name if 0 <= code < len(clients) else REASONS.get(code, policy)


class AgeLoad(NamedTuple):
    """What the `max_age` of the devices that answer asks of the allowance."""

    needed: float
    """The `polls_per_slot` that would meet them all."""
    stretch: float
    """The factor on every age: 1 while the allowance is enough."""


class Answer(NamedTuple):
    """For `state`, `each` and `increase`, `value`, `low` and `high` are arrays, and `mse` is
    the mean over them."""

    value: Any
    mse: float
    low: Any
    high: Any


class Period(NamedTuple):
    """What an answer to `increase` covers."""

    start: float
    """In Unix seconds, as is `end`."""
    end: float


class TimingStatus(NamedTuple):
    kind: str
    """periodic, random, markov, unknown (too few queries so far) or quiet."""
    period: float
    wait: float
    """The slots expected until the next query."""


class SensorRecord(NamedTuple):
    """What an engine has seen of one sensor."""

    last_slot: int
    last_value: float | None
    """Its last reading that was used, which is from `last_slot`."""
    loss: float
    losses_in_a_row: int
    dead: bool
    unheard: bool
    """Nothing has come from its device since the engine started, or last stood still."""
    rechecking: bool


class SensorFlags(NamedTuple):
    """Each has an entry for every sensor."""

    was_read: NDArray[np.bool_]
    dead: NDArray[np.bool_]
    in_trouble: NDArray[np.bool_]
    """It is unheard, or has lost its last two polls."""


class SensorFigures(NamedTuple):
    """As in a `SensorRecord`, with an entry for every sensor. NaN is no last value."""

    last_value: NDArray[np.float64]
    loss: NDArray[np.float64]
    rechecking: NDArray[np.bool_]


class LearningStatus(NamedTuple):
    """How far an engine's learning has come."""

    readings: int
    known_sensors: int
    """Those that the learned model covers. The others are answered from their last values."""
    learned_share: float
    """Of the learned model in the answers, beside the model that the engine was given."""
    fallback_share: float
    """Of the last values, beside both."""
    error_ratio: float
    """The squared error of its predictions of recent readings, over that of the last values."""


class Suspect(NamedTuple):
    """A sensor that seems to lie."""

    sensor: str
    slot: int
    """In which it was flagged."""
    kind: Fault


def suspect(model: Model, sensor: int, slot: int, fault: int) -> Suspect:
    """From the core's numbers."""
    return Suspect(model.sensors[sensor], slot, _FAULTS[fault])
