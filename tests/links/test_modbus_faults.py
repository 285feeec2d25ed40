"""Faults of real Modbus devices and adapters, and what `edgecore check` says of them."""

import asyncio
import math
import struct
from functools import partial

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymodbus.constants import ExcCodes
from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU
from pymodbus.pdu.register_message import ReadHoldingRegistersResponse

from edgecore.firmware_sim import Behaviour, Fleet
from edgecore.firmware_sim.modbus import serve_rtu, serve_tcp
from edgecore.links.modbus.frames import ReplyFinder, Request
from edgecore.links.modbus.settings import MAX_REGISTERS

from support.links import checked, gist, in_event_loop, open_links, until, value_of
from support.modbus_units import device, unit_with

WORDS = st.integers(0, 0xFFFF)


def sensor(url, register=0, invalid=(), **keys):
    address = {"url": url, "holding_register": register, "timeout": "60s", **keys}
    return {"modbus": address, "invalid": invalid}


def reply_frame(request, registers):
    """As pymodbus, and not the code under test, writes it."""
    framer = (FramerRTU if request.transaction is None else FramerSocket)(DecodePDU(False))
    keys = {"dev_id": request.unit, "transaction_id": request.transaction or 0}
    return framer.buildFrame(ReadHoldingRegistersResponse(registers=registers, **keys))


@given(
    st.lists(WORDS, min_size=1, max_size=MAX_REGISTERS),
    st.tuples(st.integers(1, 247), WORDS, st.none() | st.integers(1, 0xFFFF)),
    st.lists(st.none() | st.binary(max_size=300), max_size=3),
    st.integers(1, 300),
)
def test_a_reply_is_found_after_any_echoes_and_noise_in_any_pieces(registers, keys, before, piece):
    request = Request(keys[0], 3, keys[1], len(registers), keys[2])
    noise = b"".join(request.frame() if each is None else each for each in before)
    line, finder = noise + reply_frame(request, registers) + b"\xff\x00", ReplyFinder()
    pieces = (line[at : at + piece] for at in range(0, len(line), piece))
    found = [reply.registers for each in pieces for reply in finder.feed(each, [request])]
    assert found == [tuple(registers)]


@pytest.mark.parametrize("length", [1, 2])
def test_no_echo_passes_for_a_reply_though_some_have_its_shape_and_checksum(length):
    for first in range(256 * 2 * length, 256 * (2 * length + 1)):
        for unit in (1, 2, 3):
            request, finder = Request(unit, 3, first, length), ReplyFinder()
            for byte in request.frame() + b"\0":
                assert not finder.feed(bytes([byte]), [request])
            assert not finder.feed(b"", [request], last=True)


def test_a_true_reply_that_starts_like_the_echo_counts_at_the_timeout():
    requests = (Request(unit, 3, first, 1) for unit in range(1, 9) for first in range(512, 768))
    request = next(r for r in requests if r.frame()[:7] == reply_frame(r, [r.first % 256 << 8]))
    finder = ReplyFinder()
    assert not finder.feed(request.frame()[:7], [request])
    assert finder.feed(b"", [request], last=True)[0].registers == (request.first % 256 << 8,)


@pytest.mark.parametrize("serve", [serve_rtu, partial(serve_tcp, rtu=True), serve_tcp])
@in_event_loop
async def test_an_echo_and_stray_bytes_are_passed_over_and_are_no_reply(serve):
    respond = unit_with({768: 220, 1000: 220}, otherwise=None)
    async with serve(respond, line=Behaviour(echo=True, stray_bytes=5)) as url:
        tables = {str(each): sensor(url, each) for each in (768, 1000)}
        tables["unplugged"] = sensor(url, 769, timeout="100ms")
        async with open_links(tables) as (links, _):
            assert [await value_of(links, name) for name in ["768", "1000"] * 3] == [220] * 6
            assert "no reply from unit 1" in (await links.read("unplugged")).reason


NO_VALUES = [
    ("int16", "ABCD", [0x8000], 0x8000),
    ("int16", "BADC", [0xFF7F], 0x7FFF),
    ("uint16", "ABCD", [0xFFFF], 0xFFFF),
    ("int32", "CDAB", [0, 0x8000], 0x80000000),
    ("int32", "ABCD", [0x7FFF] * 2, 0x7FFF7FFF),
    ("float32", "CDAB", [0x8000] * 2, 0x80008000),
    ("uint64", "ABCD", [0xFFFF] * 4, 0xFFFFFFFFFFFFFFFF),
]


@pytest.mark.parametrize(("kind", "order", "registers", "code"), NO_VALUES)
@in_event_loop
async def test_check_points_out_a_no_value_pattern_and_invalid_matches_it(
    kind, order, registers, code
):
    async with serve_tcp(unit_with(dict(enumerate(registers)))) as url:
        keys = {"type": kind, "order": order, "scale": 0.1}
        found = await checked({"s": sensor(url, **keys), "t": sensor(url, 0, [code], **keys)})
    assert not found["s"].ok
    assert f"invalid = [0x{code:X}]" in found["s"].note
    assert (found["t"].value, found["t"].note) == (None, f"it sent the error value 0x{code:X}")


@in_event_loop
async def test_minus_one_is_only_mentioned_and_a_code_matches_in_either_sign():
    async with serve_tcp(unit_with({0: 0xFFFF})) as url:
        found = await checked({"s": sensor(url, type="int16"), "t": sensor(url, invalid=[-1])})
    assert (found["s"].ok, found["s"].value, found["t"].value) == (True, -1, None)
    assert "0xFFFF" in found["s"].note


@in_event_loop
async def test_a_scale_factor_is_read_in_the_same_request():
    registers, requests = {83: 10_000, 84: 0xFFFF}, []
    async with serve_tcp(unit_with(registers, requests)) as url:
        tables = {"s": sensor(url, 83, scale_register=84)}
        async with open_links(tables) as (links, _):
            assert await value_of(links, "s") == 1000
            registers.update({83: 1000, 84: 0})
            assert await value_of(links, "s") == 1000
            registers[84] = 0x8000
            assert math.isnan(await value_of(links, "s"))
    assert requests == [(83, 2)] * 3


@pytest.mark.parametrize("refusal", [ExcCodes.ILLEGAL_ADDRESS, ExcCodes.DEVICE_FAILURE, None])
@in_event_loop
async def test_a_read_over_a_missing_register_is_split_for_good(refusal):
    requests = []
    async with serve_tcp(unit_with({10: 1, 12: 2, 13: 3}, requests, refusal)) as url:
        table = device(url, [10, 12, 13], timeout="60s" if refusal else "300ms")
        async with open_links({"d": table}) as (links, _):
            first, second = await links.read("d"), await links.read("d")
    assert first.values == second.values == {"d.r10": 1, "d.r12": 2, "d.r13": 3}
    assert requests == [(10, 4), *[(10, 1), (12, 2)] * 2]


@in_event_loop
async def test_a_group_of_sensors_is_split_too():
    async with serve_tcp(unit_with({10: 1, 12: 2, 13: 3})) as url:
        found = await checked({str(n): sensor(url, n, group="g") for n in (10, 12, 13)})
    assert [(each.ok, each.value) for each in found.values()] == [(True, 1), (True, 2), (True, 3)]


@in_event_loop
async def test_a_long_read_is_halved_and_one_bad_register_spoils_no_other():
    async with serve_tcp(unit_with({n: n for n in range(7)}, longest=2)) as url:
        tables = {"d": device(url, range(8))}
        async with open_links(tables) as (links, _):
            reading = await links.read("d")
    assert list(reading.values.values())[:7] == list(range(7))
    assert reading.hint.startswith("d.r7: Modbus exception 2")


@pytest.mark.parametrize(("key", "seconds"), [("request_gap", 0.08), ("connect_delay", 0.4)])
@in_event_loop
async def test_check_suggests_the_pause_that_a_device_needs_and_it_cures_it(key, seconds):
    async with serve_tcp(unit_with({0: 5, 1: 6}), line=Behaviour(**{key: seconds})) as url:
        found = await checked({str(n): sensor(url, n, timeout="100ms") for n in range(2)})
        notes = [each.note for each in found.values() if not each.ok]
        assert all(f'set {key} = "' in note for note in notes)
        cure = {key: notes[0].split('"')[1]}
        found = await checked({str(n): sensor(url, n, **cure) for n in range(2)})
    assert [(each.ok, each.value) for each in found.values()] == [(True, 5), (True, 6)]


@in_event_loop
async def test_a_device_that_hangs_up_when_idle_is_connected_to_for_each_poll(caplog):
    async with serve_tcp(unit_with({0: 5}), line=Behaviour(idle_hangup=0.2)) as url:
        tables = {"s": sensor(url)}
        async with open_links(tables) as (links, events):
            events.states.clear()
            for _ in range(2):
                wire = links["s"].bus.wire
                await until(lambda wire=wire: wire.closed_because)
                await asyncio.sleep(0.1)
                assert (links["s"].bus.wire, links["s"].ready) == (wire, True)
                links["s"].poll()
                assert gist(await events.next()) == ("s", 5, "polled")
    assert not [state for state in events.states if state.problem]
    assert not caplog.records


@pytest.mark.parametrize(
    ("kind", "value", "expected"),
    [("f", 17.3, None), ("f", 17.008, (7, 27)), ("I", 1000, (0, 5000)), ("H", 215, (0, 400))],
)
@in_event_loop
async def test_check_fails_a_wrong_byte_order_and_names_the_one_that_fits(kind, value, expected):
    raw = struct.pack(f"<{kind}", value)
    registers = dict(enumerate(struct.unpack(f">{len(raw) // 2}H", raw)))
    keys = {"type": {"f": "float32", "I": "uint32", "H": "uint16"}[kind]}
    right = "BADC" if kind == "H" else "DCBA"
    async with serve_tcp(unit_with(registers)) as url:
        tables = {"s": sensor(url, **keys), "t": sensor(url, order=right, **keys)}
        found = await checked(tables, expected=dict.fromkeys("st", expected) if expected else {})
    assert (found["s"].ok, found["t"].ok, found["t"].note) == (False, True, None)
    assert f'order = "{right}" gives {value}' in found["s"].note


@in_event_loop
async def test_with_nothing_expected_an_odd_float_gets_the_order_that_looks_likelier():
    registers = dict(enumerate(struct.unpack(">HH", struct.pack(">f", 21.57))))
    async with serve_tcp(unit_with(registers)) as url:
        found = await checked({"s": sensor(url, type="float32", order="BADC")})
    assert (found["s"].ok, found["s"].value) == (True, pytest.approx(-2.75e-12, rel=0.01))
    assert found["s"].note.endswith(': order = "ABCD" gives 21.57')


@in_event_loop
async def test_the_simulated_units_play_these_faults():
    behaviour = {
        "a": Behaviour(error_rate=1, error_pattern=0x8000),
        "b": Behaviour(missing_register=5),
    }
    with Fleet([[1.0, 999.9], [1.0, 1001.0]], "ab", behaviour=behaviour) as fleet:
        url = fleet.addresses["a"]["modbus"]["url"]
        watts = device(url, [4, 6], unit=2, type="int16")
        watts["quantities"]["r6"]["scale_register"] = 7
        async with open_links({"a": sensor(url, 4, [0x8000]), "b": watts}) as (links, _):
            assert "error value 0x8000" in (await links.read("a")).hint
            for slot, power in enumerate([999.9, 1001]):
                fleet.set_slot(slot)
                assert (await links.read("b")).values["b.r6"] == power
        assert fleet.transmissions()["b"] == 4  # two requests a poll
