"""An engine's state as plain data."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from edgecore.common import checks
from edgecore.common.checks import Floats
from edgecore.engine.fields import Fields
from edgecore.model import Model
from edgecore.model.factors import FactorModel

_LAST_SLOT = 2**53

ClientRecord = tuple[list[int], list[float], list[float], int]


@dataclass(frozen=True)
class ClientHistory:
    """What an engine has seen of one client's timing."""

    arrivals: Sequence[int] = ()
    """The slots of its latest queries, oldest first."""
    chain: Sequence[float] = ()
    """The belief over a Markov client's states."""
    earlier_chain: Sequence[float] = ()
    """The same, one slot back."""
    phase: int = -1
    """A slot in which a client with a declared period asks; -1 for the declared one."""


@dataclass(frozen=True)
class EngineState:
    """What `Engine.restore` needs to carry on from where `Engine.state` was called."""

    slot: int
    time: float
    mean: Floats
    covariance: Floats
    """Both are empty for a factor model, whose belief is in `details`."""
    last_readings: Sequence[int]
    """For each sensor, the slot of its last reading that was used; -1 for none."""
    last_polls: Sequence[int]
    """The same for each device's last poll."""
    surprise: tuple[float, float] = (1.0, 1.0)
    """The recent and the lasting mean of the squared standardised innovations."""
    clients: Mapping[str, ClientHistory] = field(default_factory=dict)
    details: Mapping[str, Floats] = field(default_factory=dict, repr=False)
    """The whole state by the core's names, which are not public. The fields above overrule it."""


def state_from_fields(
    fields: Mapping[str, Floats], clients: Mapping[str, ClientHistory]
) -> EngineState:
    mean = fields.get("belief.mean", np.zeros(0))
    covariance, upper = np.zeros((len(mean), len(mean))), np.triu_indices(len(mean))
    covariance[upper] = covariance.T[upper] = fields.get("belief.covariance", ())
    return EngineState(
        int(fields["belief.slot"][0]),
        float(fields["belief.time"][0]),
        mean.copy(),
        covariance,
        fields["sensors.last_reading"].astype(int).tolist(),
        fields["devices.last_poll"].astype(int).tolist(),
        (float(fields["surprise"][0]), float(fields["lasting_surprise"][0])),
        clients,
        fields,
    )


def fields_of_state(state: EngineState, model: Model) -> Fields:
    """`state` as the core loads it, if it fits `model`."""
    belief = {
        "belief.slot": np.array(
            [checks.whole("the state's slot", state.slot, -1, _LAST_SLOT)], float
        )
    }
    if not isinstance(model, FactorModel):
        states = model.states
        covariance = checks.array("the state's covariance", state.covariance)
        checks.shaped("the state's covariance", covariance, (states, states), "states × states")
        belief["belief.mean"] = checks.each("the state's mean", state.mean, states, "state")
        belief["belief.covariance"] = covariance[np.triu_indices(states)]
    details = Fields(state.details)
    if not all(np.array_equal(value, details.get(name, ())) for name, value in belief.items()):
        details = details.only(is_lasting)
    surprise = checks.each("the state's surprise", state.surprise, 2, "mean", 0)
    readings, polls = state.last_readings, state.last_polls
    return details | {
        **belief,
        "belief.time": checks.number("the state's time", state.time, -math.inf),
        "sensors.last_reading": _slots("the state's last_readings", readings, len(model.sensors)),
        "devices.last_poll": _slots("the state's last_polls", polls, len(model.device_sensors)),
        "surprise": surprise[0],
        "lasting_surprise": surprise[1],
    }


def is_lasting(name: str) -> bool:
    """False for the fields of the earlier beliefs, which would undo a change to the present one."""
    recent = ("timeline.", "slot.", "belief.slot")
    own_name = name.removeprefix("learning.").removeprefix("points.")
    return name == "belief.slot" or not own_name.startswith(recent)


def checked_history(name: str, history: ClientHistory) -> ClientRecord:
    def chain(given: Sequence[float]) -> list[float]:
        return list(checks.each(f"the chain of {name!r}", given, len(given), "state", 0, 2))

    return (
        _slots(f"the arrivals of {name!r}", history.arrivals, len(history.arrivals)),
        chain(history.chain),
        chain(history.earlier_chain),
        checks.whole(f"the phase of {name!r}", history.phase, -1, _LAST_SLOT),
    )


def _slots(name: str, given: Sequence[int], count: int) -> list[int]:
    slots = checks.each(name, given, count, "sensor", -_LAST_SLOT, _LAST_SLOT)
    return list(map(int, slots.tolist()))
