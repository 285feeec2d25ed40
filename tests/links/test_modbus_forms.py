"""Coils, bits, BCD, ASCII and short replies, read from pymodbus's own servers."""

import asyncio
import contextlib
import os
import tty

import msgspec
import pytest
from pymodbus import FramerType
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from edgecore.links.link_set import link_problems
from edgecore.links.modbus.settings import ModbusAddress

from support.links import checked, devices_at, in_event_loop, open_links

COILS = [n % 3 == 0 for n in range(2100)]
INPUTS = [n % 5 == 1 for n in range(32)]
HOLDING = [0x8005, 0x0001, 0x1234, 0x5678, 0x12A4, 0x8000, *range(6, 60)]
FRAMERS = {"tcp": FramerType.SOCKET, "rtu": FramerType.RTU, "ascii": FramerType.ASCII}

every_scheme = pytest.mark.parametrize("scheme", ["tcp", "rtu", "rtu+tcp", "ascii", "ascii+tcp"])


@contextlib.contextmanager
def null_modem():
    """The paths of two pseudo-terminals, each of which hears the other."""
    loop, ends = asyncio.get_running_loop(), [os.openpty() for _ in range(2)]
    for (source, port), (target, _) in zip(ends, ends[::-1], strict=True):
        tty.setraw(port)
        loop.add_reader(source, lambda a=source, b=target: os.write(b, os.read(a, 1024)))
    try:
        yield [os.ttyname(port) for _, port in ends]
    finally:
        for source, port in ends:
            loop.remove_reader(source)
            os.close(source)
            os.close(port)


@contextlib.asynccontextmanager
async def pymodbus_unit(scheme):
    """Yields its url, and the list of the requests that it has had."""
    requests = []

    def trace(sending, pdu):
        if not sending:
            requests.append((pdu.function_code, pdu.address, pdu.count))
        return pdu

    bits = [[SimData(0, values=each, datatype=DataType.BITS)] for each in (COILS, INPUTS)]
    words = [[SimData(0, values=each, datatype=DataType.REGISTERS)] for each in (HOLDING, [7])]
    unit = SimDevice(1, (*bits, *words))
    options = {"framer": FRAMERS[scheme.partition("+")[0]], "trace_pdu": trace}
    with null_modem() as (ours, theirs):
        if scheme.endswith("tcp"):
            server = ModbusTcpServer(unit, address=("127.0.0.1", 0), **options)
        else:
            server = ModbusSerialServer(unit, port=theirs, **options)
        await server.serve_forever(background=True)
        try:
            if scheme.endswith("tcp"):
                ours = f"127.0.0.1:{server.transport.sockets[0].getsockname()[1]}"
            yield f"{scheme}://{ours}", requests
        finally:
            await server.shutdown()


def device(url, quantities, **keys):
    return {"d": {"modbus": {"url": url, "timeout": "60s", **keys}, "quantities": quantities}}


async def read(tables):
    async with open_links(tables) as (links, _):
        return await links.read("d")


@every_scheme
@in_event_loop
async def test_coils_and_discrete_inputs_whatever_the_devices_type(scheme):
    coils, inputs = [*range(2, 19), 500, 1000, 1500, 2001, 2002], [0, 1, 6, 31]
    quantities = {f"c{n}": {"coil": n} for n in coils}
    quantities |= {f"i{n}": {"discrete_input": n} for n in inputs}
    async with pymodbus_unit(scheme) as (url, requests):
        reading = await read(device(url, quantities, type="float32", order="DCBA"))
    assert list(reading.values.values()) == [COILS[n] for n in coils] + [INPUTS[n] for n in inputs]
    assert requests == [(1, 2, 2000), (1, 2002, 1), (2, 0, 32)]


@every_scheme
@in_event_loop
async def test_bits_and_bcd(scheme):
    cases = [
        *(({"holding_register": 0, "bit": n}, int(n in (0, 2, 15))) for n in range(16)),
        ({"holding_register": 0, "bit": 15, "type": "int16"}, 1),
        ({"holding_register": 0, "bit": 31, "type": "uint32"}, 1),
        ({"holding_register": 0, "bit": 31, "type": "uint32", "order": "CDAB"}, 0),
        ({"holding_register": 0, "bit": 7, "order": "BADC"}, 1),
        ({"holding_register": 2, "type": "bcd16", "scale": 0.5}, 617),
        ({"holding_register": 2, "type": "bcd32"}, 12_345_678),
        ({"holding_register": 2, "type": "bcd32", "order": "CDAB"}, 56_781_234),
        ({"holding_register": 2, "type": "bcd16", "scale_register": 1}, 12_340),
        ({"input_register": 0, "type": "bcd16"}, 7),
    ]
    async with pymodbus_unit(scheme) as (url, requests):
        reading = await read(device(url, {str(n): keys for n, (keys, _) in enumerate(cases)}))
    assert list(reading.values.values()) == [value for _, value in cases]
    assert requests == [(3, 0, 4), (4, 0, 1)]


@every_scheme
@in_event_loop
async def test_check_names_what_is_wrong_with_a_new_form_and_doubts_nothing_else(scheme):
    quantities = {
        "digits": {"holding_register": 4, "type": "bcd16"},
        "known": {"holding_register": 4, "type": "bcd16", "invalid": [0x12A4]},
        "absent": {"discrete_input": 4000},
        "round": {"holding_register": 5, "type": "bcd16"},
        "top": {"holding_register": 5, "bit": 15},
    }
    async with pymodbus_unit(scheme) as (url, _):
        digits, known, absent, *fine = (await checked(device(url, quantities))).values()
    assert (digits.ok, digits.note) == (False, "0x12A4 is not BCD: check `type`")
    assert known.note == "it sent the error value 0x12A4"
    assert "Modbus exception 2" in absent.note
    assert [(each.value, each.note) for each in fine] == [(8000, None), (1, None)]


@pytest.mark.parametrize("scheme", ["tcp", "rtu"])
@in_event_loop
async def test_no_request_is_longer_than_most_registers_and_no_number_is_cut(scheme):
    quantities = {str(n): {"holding_register": n} for n in range(10, 22, 2)}
    async with pymodbus_unit(scheme) as (url, requests):
        reading = await read(device(url, quantities, type="uint32", most_registers=5))
    assert list(reading.values.values()) == [(n << 16) + n + 1 for n in range(10, 22, 2)]
    assert requests == [(3, 10, 4), (3, 14, 4), (3, 18, 4)]


@pytest.mark.parametrize(
    ("most", "expected"), [(125, [(3, 1, 50)]), (10, [(3, 1, 1), (3, 50, 1), (3, 1, 1)])]
)
@in_event_loop
async def test_a_far_scale_comes_in_the_same_reply_or_else_before_and_after(most, expected):
    quantities = {"p": {"holding_register": 50, "scale_register": 1}}
    async with pymodbus_unit("tcp") as (url, requests):
        reading = await read(device(url, quantities, most_registers=most))
    assert (reading.values, requests) == ({"d.p": 500}, expected)


@pytest.mark.parametrize(
    ("reply", "value"),
    [
        (b":0103020102F7\r\n", 258),
        (b":010300000001FB\r\n\x00:01:01030200ab4f\r\n", 171),  # an echo, noise, lower case
        (b":0103020102F8\r\n", None),  # a wrong checksum
        (b":0203020102F6\r\n", None),  # another unit
        (b":01030401020304EE\r\n", None),  # another length
    ],
)
@in_event_loop
async def test_only_a_sound_ascii_frame_counts(reply, value):
    async def unit(reader, writer):
        with contextlib.closing(writer):
            assert await reader.readline() == b":010300000001FB\r\n"
            writer.write(reply)
            await reader.read()

    async with await asyncio.start_server(unit, "127.0.0.1", 0) as server:
        url = f"ascii+tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        timeout = "60s" if value else "100ms"
        outcome = await read(device(url, {"r": {"holding_register": 0}}, timeout=timeout))
    if value:
        assert outcome.values == {"d.r": value}
    else:
        assert "only the bytes 3a" in outcome.reason


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"coil": 0, "input_register": 0}, "give one of"),
        ({"coil": 65_536}, "0 to 65535"),
        ({"coil": 0, "bit": 1}, "remove `bit`"),
        ({"discrete_input": 0, "scale_register": 1}, "no `scale_register`"),
        ({"input_register": 0, "bit": 16}, "a uint16 has 0 to 15"),
        ({"input_register": 0, "bit": 1, "type": "float32"}, 'set type = "uint16"'),
        ({"input_register": 0, "type": "float64", "most_registers": 2}, "takes 4 registers"),
        ({"input_register": 0, "most_registers": 126}, "<= 125"),
        ({"input_register": 0, "data_bits": 7}, "only ASCII"),
        ({"input_register": 0, "url": "ascii:///dev/ttyS0", "unit": 0}, "broadcast"),
    ],
)
def test_a_form_that_cannot_be_read_is_refused_with_its_cure(keys, complaint):
    with pytest.raises(msgspec.ValidationError, match=complaint):
        msgspec.convert({"url": "tcp://127.0.0.1"} | keys, ModbusAddress)


def test_one_port_cannot_speak_both_rtu_and_ascii(tmp_path):
    addresses = {s: ModbusAddress(url=f"{s}://{tmp_path}/tty", coil=0) for s in ("rtu", "ascii")}
    (problem,) = link_problems(devices_at(addresses), tmp_path, has_broker=False)
    assert "it shares a bus with 'rtu'" in problem.message
