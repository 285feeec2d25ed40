"""Sends damaged Modbus TCP to a proxy of its own, on loopback, and keeps what breaks it.

Each whole request before the first bad header must get one reply, in order. The device must get
only sound requests, and each write at most once. Another client must be served meanwhile.
Run: python bench/fuzz_proxy.py --minutes 10
"""

import asyncio
import logging
import random
import struct
import sys
from collections import Counter
from contextlib import AsyncExitStack, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import cyclopts
from fuzzing import fuzz

EDGES = (0, 1, 2, 7, 8, 9, 121, 123, 125, 126, 255, 256, 1968, 2000, 2001, 9000, 0xFF00, 0xFFFF)
WITNESS = 200  # the other client's unit


def sound_pdu(chance: random.Random) -> bytes:
    first, count = chance.choice(EDGES[:9]), chance.choice(EDGES[1:7])
    words = bytes([2 * count]) + chance.randbytes(2 * count)
    bits = bytes([size := (count + 7) // 8]) + chance.randbytes(size)
    place = struct.pack(">HH", first, count)
    data = dict.fromkeys((1, 2, 3, 4, 6), place) | {
        5: place[:2] + b"\xff\x00",
        15: place + bits,
        16: place + words,
        22: place + chance.randbytes(2),
        23: 2 * place + words,
    }
    function = chance.choice(list(data))
    return bytes([function]) + data[function]


def damaged(content: bytes, chance: random.Random, share: float) -> bytes:
    found = bytearray(content)
    while chance.random() < share:
        at = chance.randrange(len(found) + 1)
        match chance.randrange(5):
            case 0:
                found[at : at + 1] = chance.randbytes(1)
            case 1:
                found[at : at + 2] = chance.choice(EDGES).to_bytes(2)
            case 2:
                found[at:at] = chance.randbytes(chance.choice((1, 2, 7, 250)))
            case 3:
                del found[at : at + chance.choice((1, 2, 300))]
            case _:
                found += found[at:]
    return bytes(found)


def stream_of(chance: random.Random) -> bytes:
    frames = []
    for number in range(chance.randint(1, 12)):
        pdu, unit = damaged(sound_pdu(chance), chance, 0.5), chance.choice((0, 1, 1, 255))
        frames.append(struct.pack(">HHHB", number, 0, len(pdu) + 1 & 0xFFFF, unit) + pdu)
    return damaged(b"".join(frames), chance, 0.3)


def frames_in(stream: bytes) -> tuple[list[bytes], bool]:
    """The whole frames up to the first bad header, and whether there is none."""
    frames: list[bytes] = []
    while len(stream) >= 7:
        size = 6 + int.from_bytes(stream[4:6])
        if stream[2:4] != bytes(2) or not 8 <= size <= 260:
            return frames, False
        if len(stream) < size:
            break
        frames.append(stream[:size])
        stream = stream[size:]
    return frames, True


def check(sent: bytes, received: bytes, seen: list[Any]) -> None:
    (requests, is_framed), (replies, _) = frames_in(sent), frames_in(received)
    if is_framed:  # otherwise the proxy hangs up, which may take the last replies with it
        assert b"".join(replies) == received
        assert len(replies) == len(requests)
    assert len(replies) <= len(requests)
    done = Counter(each.pdu for each in seen if each.function > 4)
    confirmed: Counter[bytes] = Counter()
    for request, reply in zip(requests, replies, strict=False):
        assert (reply[:4], reply[6], reply[7] | 0x80) == (
            request[:4],
            request[6],
            request[7] | 0x80,
        )
        if reply[7] & 0x80:
            assert reply[8:] in (b"\x01", b"\x02", b"\x03")
        elif reply[7] > 4:
            confirmed[request[7:]] += 1
        else:
            count = int.from_bytes(request[10:12])
            assert reply[8] == len(reply) - 9 == (2 * count if reply[7] > 2 else (count + 7) // 8)
    assert confirmed <= done <= Counter(request[7:] for request in requests)


async def exchange(port: int, sent: bytes, witness: Any, chance: random.Random) -> bytes:
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    cuts, received = sorted(chance.choices(range(len(sent) + 1), k=chance.randrange(4))), b""
    try:
        for start, end in zip([0, *cuts], [*cuts, len(sent)], strict=True):
            if not writer.is_closing():
                writer.write(sent[start:end])
            assert len(await witness.read(5000, 2, function=4, unit=WITNESS)) == 2
        with suppress(OSError):
            writer.write_eof()
        with suppress(OSError):
            while more := await reader.read(4096):
                received += more
    finally:
        writer.transport.abort()
    return received


def main(*, minutes: float = 10, seed: int = 0, out: Path = Path("build")) -> None:
    """Fuzz the proxy's framing. Each fault's input is kept under OUT/fuzz-proxy."""
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    support = import_module("support.proxy")
    logging.disable(logging.WARNING)
    chance, device, stack = random.Random(seed), support.Device(), AsyncExitStack()
    escaped: list[object] = []
    with asyncio.Runner() as runner:
        runner.get_loop().set_exception_handler(lambda _, context: escaped.append(context))
        proxied = support.proxied(device, writes=True, reads_ahead=True, max_age=1.0)
        proxy, witness = runner.run(stack.enter_async_context(proxied))

        def trial(folder: Path) -> None:
            (folder / "sent").write_bytes(sent := stream_of(chance))
            device.seen.clear()
            escaped.clear()
            received = runner.run(exchange(proxy.server.port, sent, witness, chance))
            check(sent, received, device.seen)
            assert not escaped, escaped

        try:
            fuzz(trial, minutes, out / "fuzz-proxy")
        finally:
            print(proxy.counts)
            runner.run(stack.aclose())  # it fails if the bus or read-ahead has stopped


if __name__ == "__main__":
    cyclopts.run(main)
