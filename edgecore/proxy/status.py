"""What a proxy says of itself, on its page and as JSON. Times are in seconds."""

import asyncio
from typing import Literal

from msgspec import Struct

from edgecore.proxy.blocks import Block
from edgecore.proxy.proxy import Counts, Proxy
from edgecore.proxy.ranges import TABLES


class BlockStatus(Struct):
    unit: int
    table: str
    first: int
    last: int
    state: Literal["read ahead", "new", "quiet", "refused", "no reply"]
    exception: int | None
    asked_every: float | None
    read_every: float | None
    age: float | None  # of the reply that a client would get now


class Status(Struct):
    url: str
    listen: str
    max_age: float
    takes_writes: bool
    connections: int
    warnings: list[str]
    requests: Counts
    saved: int  # the clients' reads less the device's; reading ahead can make it negative
    blocks: list[BlockStatus]


def status_of(proxy: Proxy, *more_warnings: str | None) -> Status:
    now, counts = asyncio.get_running_loop().time(), proxy.counts
    silent = [f"unit {unit} does not answer" for unit in proxy.silences.silent_units]
    blocks = sorted(proxy.blocks, key=lambda block: block.range)
    return Status(
        proxy.url,
        proxy.server.address,
        proxy.settings.max_age,
        proxy.settings.writes,
        proxy.server.connections,
        [each for each in (proxy.bus.problem, *silent, *more_warnings) if each],
        counts,
        counts.client_reads - counts.device_reads,
        [_block_status(proxy, block, now) for block in blocks],
    )


def _block_status(proxy: Proxy, block: Block, now: float) -> BlockStatus:
    place, stored, reads = block.range, proxy.store.latest(block.range), block.reads
    rate = sum(1 / asker.period for asker in block.askers.values() if asker.is_active(now))
    status = BlockStatus(
        place.unit,
        TABLES[place.function],
        place.first,
        place.end - 1,
        "read ahead" if rate else "quiet",
        block.refusal,
        1 / rate if rate else None,
        sum(reads.gaps) / len(reads.gaps) if reads and reads.is_active(now) else None,
        now - stored.read_at if stored else None,
    )
    if block.refusal is not None:
        status.state = "refused"
    elif block.points is None or place.unit in proxy.silences.silent_units:
        status.state = "no reply"
    elif not block.is_wanted:
        status.state = "new"
    return status
