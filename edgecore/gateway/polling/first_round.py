"""The first reading of each device, taken between slots where a round would take too long."""

from collections import deque
from collections.abc import Iterator, Mapping
from typing import Any

from edgecore import Engine, Scenario
from edgecore.links.link import Link

SLOW_ROUND = 30.0  # seconds
AT_ONCE = 4


class FirstRound:
    """It lies outside the allowance, so `burst = 0` turns it off. Each device's budget holds,
    and each quota. Links that are kept busy anyway need none."""

    def __init__(self, engine: Engine, scenario: Scenario, slot_seconds: float) -> None:
        self._engine = engine
        is_wanted = scenario.burst != 0 and scenario.round_slots * slot_seconds > SLOW_ROUND
        is_wanted = is_wanted and not scenario.pools.links
        was_read, costs = engine.sensor_flags().was_read, scenario.polled_costs
        self._unread = {
            device: index
            for index, (device, sensors) in enumerate(engine.model.device_sensors.items())
            if is_wanted and costs[index] and not was_read[list(sensors)].any()
        }
        self._out: set[str] = set()
        # So that a reply does not have every device tried again, those refused are put aside.
        self._turns = deque(self._unread)
        self._until_next_slot: dict[str, None] = {}
        self._until_link_is_up: dict[str, None] = {}

    def __bool__(self) -> bool:
        return bool(self._unread)

    def note_reply(self, device: str) -> bool:
        """Returns whether that makes room for another poll."""
        self._unread.pop(device, None)
        was_out = device in self._out
        self._out.discard(device)
        return was_out

    def note_slot(self) -> None:
        self._turns.extendleft(reversed(self._until_next_slot))
        self._until_next_slot.clear()

    def note_state(self, device: str) -> None:
        for aside in (self._until_next_slot, self._until_link_is_up):
            if device in aside:
                del aside[device]
                self._turns.append(device)

    def next_devices(self, links: Mapping[str, Link[Any]]) -> Iterator[str]:
        while self._turns and len(self._out) < AT_ONCE:
            if (device := self._turns.popleft()) not in self._unread:
                continue
            if device in links and self._engine.start_poll(self._unread[device]):
                del self._unread[device]
                self._out.add(device)
                yield device
            elif device in links and not links[device].problem:
                self._until_next_slot[device] = None
            else:
                self._until_link_is_up[device] = None
