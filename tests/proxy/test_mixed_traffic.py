"""Several clients read and write at random, while the device loses and delays what it likes."""

import asyncio
import math
import random
import struct
import time
from collections import Counter

import pytest

from edgecore.proxy import read_ahead

from support.links import in_event_loop
from support.proxy import Client, Device, proxied

MAX_AGE, TIMEOUT = 0.08, 0.02
CLIENTS, STEPS = 4, 80
RANGES = [(0, 8), (2, 2), (6, 6), (20, 3)]


async def act(client, chance, values, reads, writes):
    first, count = chance.choice(RANGES)
    began = time.monotonic()
    if chance.random() < 0.1:
        value, at = next(values), first + chance.randrange(count)
        single, several = (
            struct.pack(">BHH", 6, at, value),
            struct.pack(">BHHBH", 16, at, 1, 2, value),
        )
        reply = await client.ask(pdu := chance.choice([single, several]))
        writes.append((pdu, at, reply, time.monotonic()))
    else:
        function = chance.choice([3, 4])
        reads.append((function, first, count, began, await client.read(first, count, function)))
    await asyncio.sleep(chance.random() * 0.01)


def sources(device, function, first, count, words):
    """The times of the device's replies that held these very words at these addresses."""
    for seen in device.seen:
        start = 2 + 2 * (first - seen.first)
        part = seen.reply[start : start + 2 * count]
        if seen.function == function and start >= 2 and part == struct.pack(f">{count}H", *words):
            yield seen.at


@pytest.mark.parametrize(("scheme", "seed"), [("tcp", 0), ("tcp", 1), ("rtu", 2), ("rtu+tcp", 3)])
@in_event_loop
async def test_no_reply_is_made_up_or_too_old_and_no_write_is_lost_or_doubled(
    scheme, seed, monkeypatch
):
    monkeypatch.setattr(read_ahead, "REVIEW_SECONDS", 0.02)
    device, luck = Device(echoes=scheme == "rtu"), random.Random(seed)
    fates = {"reply": 90, "deaf": 2, "mute": 2, "late": 2, "hang up": 2 * (scheme != "rtu")}

    async def fate(_):
        (drawn,) = luck.choices(list(fates), list(fates.values()))
        await asyncio.sleep(1.7 * TIMEOUT if drawn == "late" else luck.random() * 0.002)
        return "reply" if drawn == "late" else drawn

    device.fate, reads, writes, values = fate, [], [], iter(range(1, 60_000))
    keys = {"timeout": f"{TIMEOUT}s", "quiet_time": "2ms"}
    options = {"reads_ahead": True, "writes": True, "max_age": MAX_AGE}
    async with proxied(device, scheme, keys, **options) as (proxy, _):

        async def behave(chance):
            async with Client(proxy.server.port) as client:
                for _ in range(STEPS):
                    await act(client, chance, values, reads, writes)
                while not (proxy.counts.read_ahead and proxy.counts.from_store):
                    await act(client, chance, values, reads, writes)

        await asyncio.gather(*(behave(random.Random(f"{seed} {n}")) for n in range(CLIENTS)))

    done = Counter(seen.pdu for seen in device.seen if seen.function > 4)
    done_at = {seen.pdu: seen.at for seen in device.seen}
    assert set(done.values()) == {1}
    assert done.keys() <= {pdu for pdu, *_ in writes}
    confirmed = [each for each in writes if each[2] != bytes([each[0][0] | 0x80, 11])]
    for pdu, _, reply, confirmed_at in confirmed:
        assert reply == pdu[:5]
        assert done_at.get(pdu, math.inf) <= confirmed_at
    answered = [each for each in reads if each[-1] != 11]
    for function, first, count, began, words in answered:
        newest = max(sources(device, function, first, count, words), default=-math.inf)
        assert newest >= began - MAX_AGE
        for pdu, at, _, confirmed_at in confirmed:
            assert not (
                first <= at < first + count and newest < done_at[pdu] < confirmed_at < began
            )
    assert confirmed
    assert answered
    assert proxy.counts.unanswered
