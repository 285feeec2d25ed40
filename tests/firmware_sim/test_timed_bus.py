import asyncio
import contextlib
import math

import pytest

from edgecore.errors import InputError
from edgecore.firmware_sim import Dongle, SerialLine, TimedBus
from edgecore.links.modbus.frames import Request

from support.links import in_event_loop, open_links

METER = {"v": {"input_register": 0}, "p": {"input_register": 0x34}, "e": {"input_register": 0x156}}


def patient(bus, timeout="60s"):
    return {
        name: table | {"modbus": table["modbus"] | {"timeout": timeout}}
        for name, table in bus.addresses.items()
    }


@in_event_loop
async def test_meters_give_the_truth_of_their_moment_and_each_byte_takes_its_time():
    names = [f"flat{n}.{quantity}" for n in range(1, 41) for quantity in METER]
    rows = [[1000 * row + column for column in range(120)] for row in range(50)]
    with TimedBus(rows, names, SerialLine(9600, 0.025), registers=METER, step=0.01) as bus:
        async with open_links(patient(bus)) as (links, _):
            reading = await links.read("flat40")
        served, usage = bus.served(), bus.usage()
    assert [each[1:5] for each in served] == [(40, 4, first, 2) for first in (0, 0x34, 0x156)]
    truths = [bus.truth(each.measured_at)[117 + n] for n, each in enumerate(served)]
    assert list(reading.values.values()) == truths
    assert len({value // 1000 for value in truths}) > 1
    # The wire's own account, by the bytes: 8 out, 9 back, and 3.5 of silence.
    assert (usage.requests, usage.busy) == (3, pytest.approx(3 * (20.5 / 960 + 0.025)))


@in_event_loop
async def test_every_form_of_number_is_served_and_a_gap_in_the_log_holds_a_value():
    cases = {
        "f": ({"holding_register": 0, "order": "CDAB"}, 21.5),
        "d": ({"holding_register": 2, "type": "float64", "order": "DCBA"}, 0.1),
        "i": ({"input_register": 0, "type": "int16", "scale": 0.5, "offset": 1}, -7.5),
        "b": ({"input_register": 1, "type": "bcd32", "order": "BADC"}, 1_234_567),
        "low": ({"input_register": 3, "type": "uint16", "bit": 0}, 1),
        "high": ({"input_register": 3, "type": "uint16", "bit": 15}, 1),
        "coil": ({"coil": 9}, 1),
        "input": ({"discrete_input": 9}, 0),
        "over": ({"input_register": 4, "type": "uint16"}, 1e9),
    }
    values = [value for _, value in cases.values()]
    rows, registers = [[math.nan] * 9, values], {name: keys for name, (keys, _) in cases.items()}
    with TimedBus(rows, list(cases), Dongle(0.0), registers=registers, step=3600) as bus:
        async with open_links(patient(bus)) as (links, _):
            assert list((await links.read("device")).values.values()) == [*values[:-1], 65_535]


@in_event_loop
async def test_a_dongle_takes_one_client_and_short_reads_and_a_unit_can_fall_silent():
    async def connect():
        reader, writer = await asyncio.open_connection("127.0.0.1", bus.url.rpartition(":")[2])
        stack.callback(writer.close)

        async def ask(length):
            writer.write(Request(1, 4, 0, length, transaction=1).frame())
            with contextlib.suppress(ConnectionError):
                return (await reader.read(300))[7:]

        return ask

    with TimedBus([[1.0]], ["d.q"], Dongle(0.02, most_registers=10)) as bus:
        with contextlib.ExitStack() as stack:
            first = await connect()
            assert await first(10) == bytes.fromhex("0414 3f800000") + bytes(16)
            assert not await (await connect())(1)
            assert await first(11) == b"\x84\x03"
        bus.set_silent("d")
        async with open_links(patient(bus, "300ms")) as (links, _):
            assert (await links.read("d")).unanswered
        assert [each.outcome for each in bus.served()] == ["read", "refused", "silent"]
        usage = bus.usage()
    assert (usage.requests, usage.busy, usage.refused_clients) == (3, pytest.approx(0.06), 1)


@pytest.mark.parametrize(
    ("make", "complaint"),
    [
        (lambda: SerialLine(baud=0), "baud is 0"),
        (lambda: Dongle(request_time=-1), "request_time is -1"),
        (lambda: TimedBus([[1]], ["a.p"], Dongle(most_registers=0)), "from 1 to 125"),
        (lambda: TimedBus([[1]], ["a.p"], Dongle(), step=0), "longer than zero"),
        (lambda: TimedBus([[1, 2]], ["a.p"], Dongle()), "one column for each"),
        (lambda: TimedBus([[1]], ["a.power"], Dongle(), registers={"powr": {}}), "did you mean"),
        (lambda: TimedBus([[1]], ["a.p"], Dongle(), registers={"p": {}}), "of 'p': give one of"),
    ],
)
def test_bad_input_is_refused(make, complaint):
    with pytest.raises(InputError, match=complaint):
        make()
