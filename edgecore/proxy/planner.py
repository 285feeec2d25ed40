"""The engine's part in a proxy: which blocks to read ahead.

Blocks are its devices. The blocks that one host asks for about equally often make an `each`
client, whose timing the engine learns from that host's reads.

Each sensor is a counter of how far a point has moved, up or down. The engine shows a counter's last
reading, as the proxy shows a register's. So a poll is valued by how far that reading has been left
behind, even where the engine could foretell the new value.
"""

import math
import time
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from itertools import accumulate

from edgecore.engine.deployment import Deployment, age_in_slots
from edgecore.engine.engine import Engine
from edgecore.engine.memory import Memory, recall, remember
from edgecore.model.membership import Member, cold_model
from edgecore.proxy.blocks import Block
from edgecore.proxy.pacing import Pace
from edgecore.proxy.points import Point
from edgecore.proxy.ranges import Range
from edgecore.proxy.rhythm import Rhythm
from edgecore.queries.clients import Client
from edgecore.queries.query import Query

WITHIN_SHARE = 1e-4  # of a point's size: an error that is not worth a request
AGE_SHARE = 0.7  # of `max_age`; the rest is for the wait between a plan and its reply
LATEST_SLOTS = 15  # the engine takes no reading from further back
SWEEP_SHARE = 0.75  # of a period; a client's reads within it are one query


@dataclass(frozen=True)
class Layout:
    """All that an engine is built from."""

    points: dict[Block, dict[Point, float]]  # each with its size
    clients: dict[str, tuple[Block, ...]]
    pace: Pace

    @classmethod
    def of(cls, blocks: Iterable[Block], slot: float | None) -> "Layout | None":
        """None if no block is wanted."""
        wanted = sorted((each for each in blocks if each.is_wanted), key=lambda each: each.range)
        if not wanted:
            return None
        clients: dict[str, tuple[Block, ...]] = {}
        for block in wanted:
            for name in (_client_name(*each) for each in block.askers.items() if each[1].gaps):
                clients[name] = (*clients.get(name, ()), block)
        points = {block: block.points.choose() for block in wanted if block.points}
        return cls(points, clients, Pace.of([block.seconds for block in wanted], slot))

    def differs_from(self, other: "Layout") -> bool:
        is_same = (self.points, self.clients) == (other.points, other.clients)
        return not is_same or self.pace.differs_from(other.pace)

    def engine(self, max_age: float) -> Engine:
        """It takes a while, and may run on another thread."""
        sensors = {
            block: [f"{block.range.name}@{point.name}" for point in points]
            for block, points in self.points.items()
        }
        members = [Member(name, b.range.name) for b, names in sensors.items() for name in names]
        names = [member.name for member in members]
        sizes = [size for points in self.points.values() for size in points.values()]
        clients = [
            Client(Query("each", over=tuple(n for block in blocks for n in sensors[block])), name)
            for name, blocks in self.clients.items()
        ]
        # While a client has no `within`, the others' only weigh errors, and the link stays busy.
        clients.append(Client(Query("sum", over=(names[0],)), "idle time", 1e-9, timing="every 1"))
        deployment = Deployment(
            natures=dict.fromkeys(names, "counter"),
            # By its own spread alone, a number that creeps would count as much as one that races.
            within={name: WITHIN_SHARE * size for name, size in zip(names, sizes, strict=True)},
            max_age=dict.fromkeys(names, age_in_slots(AGE_SHARE * max_age, self.pace.slot)),
        )
        return Engine(
            cold_model(members, self.pace.slot),
            clients,
            "lookahead",
            polls_per_slot=self.pace.polls_per_slot,
            costs=self.pace.costs,
            burst=0,  # a link's time cannot be saved up
            deployment=deployment,
        )


class Planner:
    """An engine for one layout. Times are seconds on the event loop's clock."""

    def __init__(self, layout: Layout, engine: Engine, now: float) -> None:
        self.layout, self.engine = layout, engine
        self._devices = {block: device for device, block in enumerate(layout.points)}
        starts = accumulate(map(len, layout.points.values()), initial=0)
        self._sensors = dict(zip(layout.points, starts, strict=False))  # each block's first
        self._queried_at = dict.fromkeys(layout.clients, -math.inf)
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
        pace, blocks, is_any_due = self.layout.pace, [*self._devices], False
        for block, device in self._devices.items():
            is_due = block.is_wanted and block.range not in pending and block.is_due(now, pace)
            self.engine.set_available(device, is_due)
            is_any_due |= is_due
        return [blocks[device] for device in self.engine.plan()] if is_any_due else []

    def note_ask(self, host: str, asker: Rhythm) -> None:
        name = _client_name(host, asker)
        if asker.last - self._queried_at.get(name, math.inf) >= SWEEP_SHARE * asker.period:
            self._queried_at[name] = asker.last
            self.engine.note_query(name)

    def note_reading(self, block: Block, *, polled: bool) -> None:
        if block in self._devices and block.points:
            numbers = [
                (self.engine.sensor_record(sensor).last_value or 0.0) + block.points.move(point)
                for sensor, point in enumerate(self.layout.points[block], self._sensors[block])
            ]
            now = self.engine.slot
            slot = min(max(self._slot_at(block.read_at), now - LATEST_SLOTS, 0), now)
            self.engine.receive(self._devices[block], numbers, slot, polled=polled)

    def note_loss(self, block: Block) -> None:
        if block in self._devices:
            self.engine.receive(self._devices[block], None)

    def _slot_at(self, moment: float) -> int:
        # A timer may wake a hair early.
        return math.floor((moment - self._slot_zero) / self.layout.pace.slot + 1e-3)

    def _start_of(self, slot: int) -> float:
        return self._slot_zero + slot * self.layout.pace.slot


def _client_name(host: str, asker: Rhythm) -> str:
    return f"{host} at 2^{asker.octave} s"
