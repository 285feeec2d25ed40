"""When a client could use a read, and how many it has paid for. The engine chooses the blocks."""

import math
from collections.abc import Collection, Sequence

from edgecore.proxy.blocks import Block
from edgecore.proxy.pacing import Pace
from edgecore.proxy.rhythm import Rhythm

SWEEP_SHARE = 0.75  # of a period; a client's reads within it are one query
READS_PER_ASK = 1.25  # a little over one, so that a fast block can be read again at the last


class Demand:
    """One host's reads of the blocks that it asks for about equally often.

    Each of them earns credit for reading any of those blocks ahead. Without credit, a block is read
    only once for each sweep. So a device is kept little busier than the client would keep it.
    """

    def __init__(self, host: str, blocks: Sequence[Block], pace: Pace) -> None:
        self._host, self._blocks, self._pace = host, blocks, pace
        self._round = pace.round_of([block.seconds for block in blocks])
        self._credit = self._most_credit = READS_PER_ASK * len(blocks)
        self._swept_at = -math.inf

    def note_ask(self, asker: Rhythm) -> bool:
        """Returns whether it begins a sweep."""
        self._credit = min(self._credit + READS_PER_ASK, self._most_credit)
        if begins := asker.last - self._swept_at >= SWEEP_SHARE * asker.period:
            self._swept_at = asker.last
        return begins

    def usable(self, now: float) -> set[Block]:
        """The blocks of which it could use a reading that is planned now."""
        return {block for block in self._blocks if block.is_wanted and self._could_use(block, now)}

    def pay_for(self, planned: Collection[Block]) -> None:
        self._credit = max(self._credit - len(planned), -self._most_credit)

    def _could_use(self, block: Block, now: float) -> bool:
        asker = block.askers.get(self._host)
        if asker is None or not asker.is_active(now):
            return False
        age = now - block.read_at
        if not asker.is_regular:
            return age >= asker.period
        if self._credit < 1 and age <= self._round + self._pace.delay:
            return False
        # Only the last reading before a client's read is served, so one a round early is wasted.
        return asker.wait(now + self._pace.delay + 2 * asker.jitter) <= self._round
