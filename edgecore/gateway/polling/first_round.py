"""The first reading of each device, taken between slots where a round would take too long."""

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
        was_read = engine.sensor_flags().was_read
        self._unread = {
            device: index
            for index, (device, sensors) in enumerate(engine.model.device_sensors.items())
            if is_wanted and scenario.polled_costs[index] and not was_read[list(sensors)].any()
        }
        self._out: set[str] = set()

    def __bool__(self) -> bool:
        return bool(self._unread)

    def note_reply(self, device: str) -> bool:
        """Returns whether that makes room for another poll."""
        self._unread.pop(device, None)
        was_out = device in self._out
        self._out.discard(device)
        return was_out

    def next_devices(self, links: Mapping[str, Link[Any]]) -> Iterator[str]:
        for device, index in list(self._unread.items()):
            if len(self._out) >= AT_ONCE:
                return
            if device in links and self._engine.start_poll(index):
                del self._unread[device]
                self._out.add(device)
                yield device
