"""What `edgecore check` tries on a Modbus device that did not answer."""

import asyncio
import math
from collections.abc import Sequence

from edgecore.common.durations import format_duration
from edgecore.links.link import Diagnosis, FirstRead
from edgecore.links.modbus.bus import ModbusBus
from edgecore.links.modbus.group import ReadGroup

GAPS = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5)  # seconds, tried in turn
LONG_GAPS = (1.0, 2.0)  # only for a unit that has answered some request
LATE_REPLY_WAIT = 1.5  # seconds for which a silent unit is heard out, though others answer
MOST_BACKLOG = 8  # requests that a slow unit is given the time to work off


async def judge_silence(bus: ModbusBus, group: ReadGroup, first: FirstRead) -> Diagnosis | None:
    """Finds the timeout or the pause that makes a silent device answer, if there is one."""
    own_gap, own_wire = group.request_gap, bus.wire
    was_never_heard = (group.silent_at or math.inf) < own_wire.first_replied_at
    try:
        found = await _Trials(bus, group, first).cure()
    finally:
        group.request_gap, group.timeout = own_gap, None
    if found is None:
        return None
    if isinstance(found, str):
        note = found
    elif found > own_gap:
        note = f'it needs a pause between requests: set request_gap = "{format_duration(found)}"'
    elif was_never_heard and own_wire.replies:
        cure = f'connect_delay = "{math.ceil(own_wire.first_replied_at - own_wire.opened_at)}s"'
        note = f"it is deaf for a while after a connect: set {cure}"
    else:
        note = "it answered only later polls: check `connect_delay` and the wiring"
    return Diagnosis(False, note, has_answered=True)


class _Trials:
    """Polls of a silent device under other settings, which are left on its `group`."""

    def __init__(self, bus: ModbusBus, group: ReadGroup, first: FirstRead) -> None:
        self._bus, self._group, self._first = bus, group, first
        self._now = asyncio.get_running_loop().time

    async def cure(self) -> str | float | None:
        """A note if it is slow, or else the least pause with which it answers."""
        group, wire, own_gap = self._group, self._bus.wire, self._group.request_gap
        gaps = [own_gap, *(each for each in GAPS if each > own_gap)]
        long_gaps = [each for each in LONG_GAPS if each > own_gap]
        group.request_gap, is_timed = gaps[-1], False
        heard_by = (group.silent_at or 0.0) + min(LATE_REPLY_WAIT, self._first.patience)
        while True:
            has_missed = await self._misses()
            if self._bus.problem:
                return None
            if group.late_by and not is_timed:
                is_timed = True
                if note := await self._slowness(group.late_by):
                    return note
            elif not has_missed:
                return await self._least_gap(gaps)
            elif group.has_replied and long_gaps:
                gaps = [long_gaps.pop(0)]
                group.request_gap = gaps[0]
            elif self._now() > (
                heard_by if wire.replies else wire.opened_at + self._first.patience
            ):
                return None
            else:
                await asyncio.sleep(GAPS[-1])

    async def _misses(self) -> bool:
        await self._first.read_again()
        return self._group.silent_at is not None or self._bus.problem is not None

    async def _least_gap(self, gaps: Sequence[float]) -> float:
        """The last is known to work."""
        for gap in gaps[:-1]:
            self._group.request_gap = gap
            # The first may follow a timeout, and so a longer pause than the gap.
            if not any([await self._misses() for _ in range(2)]):
                return gap
        return gaps[-1]

    async def _slowness(self, late_by: float) -> str | None:
        """A reply seems to have come late. One request with time to spare shows if they do."""
        bus, group, timeout = self._bus, self._group, self._group.missed_timeout
        # A dongle may still be working through the requests that were given up.
        give_up = self._now() + MOST_BACKLOG * late_by
        while (wait := min(bus.wire.last_heard + 1.5 * late_by, give_up) - self._now()) > 0:
            await asyncio.sleep(wait)
        bus.reply_seconds, group.timeout = 0.0, 3 * late_by
        await self._first.read_again()
        group.timeout = None
        if bus.reply_seconds < timeout:
            return None
        about = float(f"{bus.reply_seconds:.1g}")
        return (
            f"it takes about {format_duration(about)} to reply: "
            f'set timeout = "{format_duration(2 * about)}". '
            f'If polls are still lost, set request_gap = "{format_duration(about)}" too'
        )
