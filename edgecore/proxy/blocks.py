"""The ranges that clients ask for, and when each client asks."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from edgecore.proxy.points import Points
from edgecore.proxy.ranges import Range
from edgecore.proxy.rhythm import Rhythm

MOST_BLOCKS = 256
MOST_ASKERS = 8  # hosts, for each block
FORGOTTEN_AFTER = (60.0, 3600.0)  # seconds: the least, and that of a range that was asked for once
_NEW_SHARE = 0.2  # of the latest request, in a block's mean time


@dataclass(eq=False)
class Block:
    """A range, just as a client asked for it. The device has shown that it takes that request."""

    range: Range
    askers: dict[str, Rhythm] = field(default_factory=dict)  # by host
    points: Points | None = None  # once the device has given it
    seconds: float = 0.0  # that a request for it takes
    read_at: float = -math.inf  # the last time that its readings were stored
    reads: Rhythm | None = None
    refusal: int | None = None  # the exception code, if the device last refused it

    @property
    def is_wanted(self) -> bool:
        """Whether it can be read ahead: the device gives it, and a client has come back for it."""
        is_given = self.points is not None and self.refusal is None
        return is_given and any(asker.gaps for asker in self.askers.values())

    def note_reading(self, values: tuple[int, ...], read_at: float) -> None:
        self.points = self.points or Points(values)
        self.points.note(values)
        self.read_at = read_at
        if self.reads:
            self.reads.note(read_at)
        self.reads = self.reads or Rhythm(read_at)

    def note_request(self, seconds: float) -> None:
        self.refusal = None
        self.seconds += (seconds - self.seconds) * (_NEW_SHARE if self.seconds else 1.0)


class Blocks:
    def __init__(self) -> None:
        self._blocks: dict[Range, Block] = {}

    def __iter__(self) -> Iterator[Block]:
        return iter(self._blocks.values())

    def get(self, asked: Range) -> Block | None:
        return self._blocks.get(asked)

    def add(self, block: Block, now: float) -> bool:
        """A scan of many ranges must not push out those that clients keep coming back for."""
        if len(self._blocks) >= MOST_BLOCKS:
            spare = [each for each in self if not (each.is_wanted and _is_active(each, now))]
            if not spare:
                return False
            del self._blocks[min(spare, key=lambda b: (b.is_wanted, _last_asked(b))).range]
        self._blocks[block.range] = block
        return True

    def note_ask(self, asked: Range, host: str, now: float) -> Block | None:
        """Returns None if there is no room for another block."""
        block = self.get(asked) or Block(asked)
        if asked not in self._blocks and not self.add(block, now):
            return None
        if host in block.askers:
            block.askers[host].note(now)
        else:
            if len(block.askers) >= MOST_ASKERS:
                del block.askers[min(block.askers, key=lambda each: block.askers[each].last)]
            block.askers[host] = Rhythm(now)
        return block

    def drop_forgotten(self, now: float) -> None:
        least, first = FORGOTTEN_AFTER
        for block in self:
            block.askers = {
                host: asker
                for host, asker in block.askers.items()
                if now - asker.last <= (max(2 * asker.patience, least) if asker.gaps else first)
            }
        self._blocks = {block.range: block for block in self if block.askers}


def _is_active(block: Block, now: float) -> bool:
    return any(asker.is_active(now) for asker in block.askers.values())


def _last_asked(block: Block) -> float:
    return max(asker.last for asker in block.askers.values())
