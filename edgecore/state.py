"""An engine's state as plain data, and how it is carried over many slots at once."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from edgecore import checks
from edgecore.checks import Floats

_LAST_SLOT = 2**53
_LARGEST_GROWTH = 1e30


@dataclass(frozen=True)
class ClientHistory:
    arrivals: Sequence[int] = ()
    """The slots of its latest queries, oldest first."""
    chain: Sequence[float] = ()
    """The belief over a Markov client's states."""


@dataclass(frozen=True)
class EngineState:
    """What `Engine.restore` needs to carry on from where `Engine.state` was called."""

    slot: int
    time: float
    mean: Floats
    covariance: Floats
    last_readings: Sequence[int]
    """For each sensor, the slot of its last reading that was used; -1 for none."""
    last_polls: Sequence[int]
    surprise: tuple[float, float] = (1.0, 1.0)
    """The recent and the lasting mean of the squared standardised innovations."""
    clients: Mapping[str, ClientHistory] = field(default_factory=dict)


def checked_state(state: EngineState, states: int, sensors: int) -> EngineState:
    """`state` in the core's types, if it fits a model of this size."""
    covariance = checks.array("the state's covariance", state.covariance)
    return EngineState(
        checks.whole("the state's slot", state.slot, -1, _LAST_SLOT),
        checks.number("the state's time", state.time, -math.inf),
        checks.each("the state's mean", state.mean, states, "state"),
        checks.shaped("the state's covariance", covariance, (states, states), "states × states"),
        _slots("the state's last_readings", state.last_readings, sensors),
        _slots("the state's last_polls", state.last_polls, sensors),
        tuple(checks.each("the state's surprise", state.surprise, 2, "mean", 0).tolist()),
        {
            name: ClientHistory(
                _slots(f"the arrivals of {name!r}", each.arrivals, len(each.arrivals)),
                checks.each(
                    f"the chain of {name!r}", each.chain, len(each.chain), "state", 0, 2
                ).tolist(),
            )
            for name, each in state.clients.items()
        },
    )


def _slots(name: str, given: Sequence[int], count: int) -> list[int]:
    slots = checks.each(name, given, count, "sensor", -_LAST_SLOT, _LAST_SLOT)
    return list(map(int, slots.tolist()))


Step = tuple[Floats, Floats]  # a transition and its noise


def _then(first: Step, second: Step) -> Step:
    transition, noise = second[0] @ first[0], second[0] @ first[1] @ second[0].T + second[1]
    # An unstable state is held far past the filter's cap, but short of overflow.
    held = 1 / np.maximum(np.abs(transition).max(axis=1, keepdims=True) / _LARGEST_GROWTH, 1)
    return held * transition, held * noise * held.T


def repeat(steps: Sequence[Step], times: int) -> Step:
    """The one step that equals `times` rounds of `steps`, by repeated squaring."""
    size = len(steps[0][0])
    total = power = (np.eye(size), np.zeros((size, size)))
    for step in steps:
        power = _then(power, step)
    while times:
        if times % 2:
            total = _then(total, power)
        times //= 2
        power = _then(power, power)
    return total
