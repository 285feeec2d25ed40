"""The last few slots' readings, so that a late reply can count for the slot it was measured in."""

from typing import NamedTuple

from edgecore import Engine

LONGEST_DELAY = 16  # slots


class Observation(NamedTuple):
    slot: int
    time: float  # Unix seconds
    sensor: int
    value: float
    trusted: bool = False  # a wild value is believed at once, since it cannot be checked


def move_to(engine: Engine, slot: int) -> None:
    gap = slot - engine.slot
    if gap == 1:
        engine.advance()
    elif gap > 1:
        engine.skip(gap)


def observe(engine: Engine, observation: Observation) -> bool:
    """Whether the engine believed it."""
    move_to(engine, observation.slot)
    engine.set_time(observation.time)
    believed = engine.observe(observation.sensor, observation.value)
    if observation.trusted and not believed:
        # The gate takes a repeat for a step, and lets the estimate jump to it.
        believed = engine.observe(observation.sensor, observation.value)
    return believed


class History:
    """An engine that trails the live one by `LONGEST_DELAY` slots, and the readings between.

    Only a sensor's last reading in a slot is kept, so that a flood of pushes cannot fill it.
    """

    def __init__(self, trailing: Engine) -> None:
        self._trailing = trailing
        self._slots: dict[int, dict[int, Observation]] = {}

    def restart_from(self, engine: Engine) -> None:
        self._trailing.copy_state_from(engine)
        self._slots.clear()

    def reaches(self, slot: int, now: int) -> bool:
        return slot >= max(self._trailing.slot, now - LONGEST_DELAY)

    def add(self, observation: Observation) -> None:
        self._slots.setdefault(observation.slot, {})[observation.sensor] = observation

    def catch_up(self, now: int) -> None:
        for slot in sorted(slot for slot in self._slots if slot <= now - LONGEST_DELAY):
            for observation in self._slots.pop(slot).values():
                observe(self._trailing, observation)
        move_to(self._trailing, now - LONGEST_DELAY)

    def recompute(self, engine: Engine, now: int) -> list[Observation]:
        """Brings `engine` to slot `now` as if all had come on time. Returns what it believed."""
        engine.copy_state_from(self._trailing)
        in_order = [each for slot in sorted(self._slots) for each in self._slots[slot].values()]
        believed = [each for each in in_order if observe(engine, each)]
        move_to(engine, now)
        return believed
