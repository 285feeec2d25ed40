"""The engine's part in a proxy: which blocks to read ahead.

Each block is a sensor of a cold engine. The blocks that one host asks for about equally often make
an `each` client, whose timing the engine learns from that host's reads.

A block's sensor is a counter of how far its points have moved, up or down. The engine shows a
counter's last reading, as the proxy shows a register's. So a poll is valued by how far that reading
has been left behind, even where the engine could foretell the new value.
"""

import math
import time
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from edgecore.engine.deployment import Deployment, age_in_slots
from edgecore.engine.engine import Engine
from edgecore.engine.memory import Memory, recall, remember
from edgecore.proxy.blocks import Block
from edgecore.proxy.demand import Demand
from edgecore.proxy.pacing import Pace
from edgecore.proxy.ranges import Range
from edgecore.proxy.rhythm import Rhythm
from edgecore.queries.clients import Client
from edgecore.queries.query import Query

WITHIN_SHARE = 1e-4  # of a point's size: an error that is not worth a request
AGE_SHARE = 0.7  # of `max_age`; the rest is for the wait between a plan and its reply
LATEST_SLOTS = 15  # the engine takes no reading from further back


class Sweeper(NamedTuple):
    """A host, for its reads whose period is near a power of two."""

    host: str
    octave: int | None

    @property
    def name(self) -> str:
        return f"{self.host} at 2^{self.octave} s"


@dataclass(frozen=True)
class Layout:
    """All that an engine is built from."""

    blocks: tuple[Block, ...]
    clients: dict[Sweeper, tuple[Block, ...]]
    pace: Pace

    @classmethod
    def of(cls, blocks: Iterable[Block], slot: float | None) -> "Layout | None":
        """None if no block is wanted."""
        wanted = sorted((each for each in blocks if each.is_wanted), key=lambda each: each.range)
        if not wanted:
            return None
        clients: dict[Sweeper, tuple[Block, ...]] = {}
        for block in wanted:
            for who in (Sweeper(host, a.octave) for host, a in block.askers.items() if a.gaps):
                clients[who] = (*clients.get(who, ()), block)
        return cls(tuple(wanted), clients, Pace.of([block.seconds for block in wanted], slot))

    def differs_from(self, other: "Layout") -> bool:
        is_same = (self.blocks, self.clients) == (other.blocks, other.clients)
        return not is_same or self.pace.differs_from(other.pace)

    def engine(self, max_age: float) -> Engine:
        """It takes a while, and may run on another thread."""
        names = [block.range.name for block in self.blocks]
        clients = [
            Client(Query("each", over=tuple(block.range.name for block in blocks)), who.name)
            for who, blocks in self.clients.items()
        ]
        # While a client has no `within`, the others' only weigh errors, and the link stays busy.
        clients.append(Client(Query("sum", over=(names[0],)), "idle time", 1e-9, timing="every 1"))
        deployment = Deployment(
            natures=dict.fromkeys(names, "counter"),
            # By its own spread alone, a number that creeps would count as much as one that races.
            within=dict.fromkeys(names, WITHIN_SHARE),
            max_age=dict.fromkeys(names, age_in_slots(AGE_SHARE * max_age, self.pace.slot)),
        )
        return Engine.cold(
            names,
            clients,
            self.pace.slot,
            policy="lookahead",
            polls_per_slot=self.pace.polls_per_slot,
            costs=self.pace.costs,
            burst=0,  # a link's time cannot be saved up
            deployment=deployment,
        )


class Planner:
    """An engine for one layout. Times are seconds on the event loop's clock."""

    def __init__(self, layout: Layout, engine: Engine, now: float) -> None:
        self.layout, self.engine = layout, engine
        self._sensors = {block: sensor for sensor, block in enumerate(layout.blocks)}
        self._demands = {
            who: Demand(who.host, blocks, layout.pace) for who, blocks in layout.clients.items()
        }
        self._slot_zero = now

    def recall(self, memory: Memory, slot_began: float) -> None:
        """Carries on from a memory, whose last slot began at that time."""
        try:
            recall(self.engine, memory)
        finally:  # one that is refused may have moved the engine's slot all the same
            self._slot_zero = slot_began - self.engine.slot * self.layout.pace.slot

    def remember(self) -> tuple[Memory, float]:
        """What `recall` takes."""
        return remember(self.engine), self._start_of(self.engine.slot)

    @property
    def next_slot_at(self) -> float:
        return self._start_of(self.engine.slot + 1)

    def advance(self, now: float) -> None:
        if (slots := self._slot_at(now) - self.engine.slot) > 0:
            self.engine.skip(slots)
            self.engine.set_time(time.time())

    def plan(self, now: float, pending: Collection[Range]) -> list[Block]:
        """This slot's reads, the most urgent first. None is among those that are `pending`."""
        usable = {demand: demand.usable(now) for demand in self._demands.values()}
        offered = {
            block for each in usable.values() for block in each if block.range not in pending
        }
        if not offered:
            return []
        for block, sensor in self._sensors.items():
            self.engine.set_available(sensor, block in offered)
        planned = [self.layout.blocks[sensor] for sensor in self.engine.plan()]
        for demand, blocks in usable.items():
            demand.pay_for(blocks.intersection(planned))
        return planned

    def note_ask(self, host: str, asker: Rhythm) -> None:
        who = Sweeper(host, asker.octave)
        if (demand := self._demands.get(who)) and demand.note_ask(asker):
            self.engine.note_query(who.name)

    def note_reading(self, block: Block, *, polled: bool) -> None:
        if (sensor := self._sensors.get(block)) is not None and block.points:
            distance = (self.engine.sensor_record(sensor).last_value or 0.0) + block.points.moved
            now = self.engine.slot
            slot = min(max(self._slot_at(block.read_at), now - LATEST_SLOTS, 0), now)
            self.engine.receive(sensor, [distance], slot, polled=polled)

    def note_loss(self, block: Block) -> None:
        if block in self._sensors:
            self.engine.receive(self._sensors[block], None)

    def _slot_at(self, moment: float) -> int:
        # A timer may wake a hair early.
        return math.floor((moment - self._slot_zero) / self.layout.pace.slot + 1e-3)

    def _start_of(self, slot: int) -> float:
        return self._slot_zero + slot * self.layout.pace.slot
