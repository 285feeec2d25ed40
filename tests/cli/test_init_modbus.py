"""`edgecore init --modbus` on a bus of made-up meters and inverters.

The registers stand where the makers' own maps have them, so that no offset comes from the code.
"""

import asyncio
import math
import socket
import struct
import tomllib
from functools import partial

import pytest
from pymodbus.constants import ExcCodes

from edgecore.firmware_sim.modbus import serve_rtu, serve_tcp
from edgecore.site import load_site

from support.links import in_event_loop

HOLDING, INPUT = 3, 4
PATIENT = "timeout=30s"


def words(first, layout, *values):
    content = struct.pack(f">{layout}", *values)
    return dict(enumerate(struct.unpack(f">{len(content) // 2}H", content), first))


def eastron(code, power_at, power):
    inputs = dict.fromkeys(range(0x50), 0) | words(0x46, "ff", 50, 1234.5)
    holding = {} if code is None else {0xFC02: code}
    return {HOLDING: holding, INPUT: inputs | words(power_at, "f", power)}


def model(start, number, length, filler=0xFFFF):
    return dict.fromkeys(range(start, start + 2 + length), filler) | words(
        start, "HH", number, length
    )


def common(start, maker, serial):
    texts = words(start + 2, "32s32s", maker, b"One") | words(start + 50, "32s", serial)
    return model(start, 1, 65, 0) | texts


def scaled_inverter(serial=b"A1", power=4321):
    """With a meter behind it, at the addresses of SolarEdge's map."""
    held = words(40_000, "4s", b"SunS") | common(40_002, b"Sunny", serial)
    held |= model(0x9C85, 101, 50) | words(0x9C87, "HHHHh", 1875, 1875, 0xFFFF, 0xFFFF, -2)
    held |= words(0x9C8F, "HHHh", 2304, 0xFFFF, 0xFFFF, -1)
    held |= words(0x9C93, "hhHh", power, 1, 4998, -2) | words(0x9C97, "hhhh", -32768, 0, 5, -32768)
    held |= words(0x9C9D, "Ih", 7_000_000, 0) | words(0x9CA0, "HhHhhh", 12, 0, 380, 0, 4500, 0)
    held |= words(0x9CA6, "hhhhhH", -32768, 4150, -32768, -32768, -2, 4)
    held |= common(0x9CB9, b"Metering", b"M1") | model(0x9CFC, 203, 105, 0x8000)
    held |= words(0x9D0E, "hhhhh", -900, -200, -300, -400, 0) | words(0x9D22, "I", 0)
    held |= words(0x9D2A, "I", 55) | words(0x9D32, "h", 3)
    return {HOLDING: held | words(0x9CFC + 107, "HH", 0xFFFF, 0)}


def float_inverter():
    """At the addresses of Fronius's map, counted from 0. Its chain ends in a refusal."""
    held = words(40_000, "4s", b"SunS") | common(40_002, b"Floaty", b"F1")
    held |= model(40_069, 113, 60) | words(40_071, "23f", *[math.nan] * 23)
    held |= words(40_085, "fffff", 230, 231, 232, 1500, 50) | words(40_101, "f", 2e6)
    held |= words(40_117, "H", 4) | model(40_131, 120, 130) | model(40_263, 160, 48)
    held |= words(40_265, "hhhh", -2, -1, 0, -32768) | words(40_282, "HHH", 250, 4000, 1000)
    return {HOLDING: held | words(40_302, "HHH", 125, 4100, 512)}


def float_meter():
    held = words(40_000, "4s", b"SunS") | common(40_002, b"Floaty", b"F1")
    held |= model(40_069, 213, 124) | words(40_095, "ff", 50, -75)
    return {HOLDING: held | words(40_129, "f", 10) | words(40_137, "f", 20) | words(40_195, "I", 0)}


def battery():
    """At register 0, with the models of IEEE 1547."""
    held = words(0, "4s", b"SunS") | common(2, b"Cell", b"B1") | model(69, 701, 153)
    held |= words(79, "5h", -20, *[-32768] * 4) | words(86, "IQ", 49_960, 4_614_656)
    held |= words(104, "3h", *[-32768] * 3) | words(182, "10h", -1, -1, -3, 2, *[0] * 6)
    return {HOLDING: held | model(224, 713, 7) | words(227, "HHHHhh", 6828, 500, 956, 0, 0, -1)}


def bus_of(
    units, asked=None, absent=ExcCodes.GATEWAY_NO_RESPONSE, lacking=ExcCodes.ILLEGAL_ADDRESS
):
    async def respond(request):
        if asked is not None:
            asked.add(request.dev_id)
        if request.dev_id not in units:
            return absent
        table = units[request.dev_id].get(request.function_code, {})
        found = [table.get(at) for at in range(request.address, request.address + request.count)]
        return lacking if None in found else found

    return respond


@pytest.fixture
def init(cli, tmp_path):
    async def run(*addresses):
        flags = [word for each in addresses for word in ("--modbus", each)]
        return await asyncio.to_thread(cli, "init", "--out", tmp_path, *flags)

    return run


@pytest.fixture
def readings(cli, tmp_path):
    async def run():
        checked = await asyncio.to_thread(cli, "check", tmp_path / "site.toml", "--json")
        return {each["name"]: each["value"] for each in checked.json()["sensors"]}

    return run


def tables_in(folder):
    return tomllib.loads((folder / "site.toml").read_text("utf-8"))


@in_event_loop
async def test_forty_meters_become_one_table(init, readings, tmp_path):
    meters, asked = {n: eastron(0x70, 0x34, 100 * n) for n in range(1, 45) if n != 7}, set()
    async with serve_tcp(bus_of(meters, asked)) as url:
        done = await init(f"flat={url}?unit=1-41&{PATIENT}")
        values = await readings()
    assert asked == set(range(1, 42))
    address = {"url": url, "timeout": "30s", "unit": "{n}"}
    flats = {"template": "sdm630", "repeat": "1-6, 8-41", "modbus": address}
    assert tables_in(tmp_path)["devices"] == {"flat{n}": flats}
    assert tables_in(tmp_path)["gateway"]["polls_per_slot"] == "auto"
    assert (values["flat41.power"], values["flat2.imported_energy"]) == (4100, 1234.5)
    assert f"Left out, unit 7 of {url}: no reply" in done.out
    assert "600 more sensors gave a reading" in done.out


@pytest.mark.parametrize("serve", [serve_rtu, partial(serve_tcp, rtu=True)], ids=["rtu", "rtu+tcp"])
@in_event_loop
async def test_a_long_silence_does_not_end_the_search(init, tmp_path, serve):
    async with serve(
        bus_of({1: eastron(0x20, 12, 5), 6: eastron(0x20, 12, 6)}, absent=None)
    ) as url:
        assert (await init(f"{url}?unit=1-6&timeout=300ms&quiet_time=1ms")).status == 0
    assert [device.name for device in load_site(tmp_path).devices] == ["sdm120_1", "sdm120_6"]


@in_event_loop
async def test_unlike_devices_get_a_table_each_and_unknown_ones_a_cure(init, readings, tmp_path):
    units = {1: eastron(0x20, 12, 5), 2: eastron(0x70, 0x34, 6), 3: eastron(0, 0x34, 7)}
    units |= {4: {HOLDING: {0xFC02: 0x20}}, 5: scaled_inverter(), 6: scaled_inverter(b"A2", 9)}
    async with serve_tcp(bus_of(units | {7: float_inverter()})) as url:
        done = await init(f"{url}?unit=1-7&{PATIENT}")
        values = await readings()
    tables = tables_in(tmp_path)
    assert {name: each["repeat"] for name, each in tables["devices"].items()} == {
        "sdm120_{n}": "1",
        "sdm630_{n}": "2",
        "inverter{n}": "5-6",
        "inverter_2_{n}": "7",
    }
    assert (len(tables["templates"]), list(tables["clients"])) == (2, ["each"])
    powers = {name: value for name, value in values.items() if name.endswith(".power")}
    assert list(powers.values()) == [5, 6, 43_210, 90, 1500]
    assert f"unit 3 of {url}: like an Eastron meter" in done.out
    assert f"unit 4 of {url}: of no known kind" in done.out


SCALED = {"power": 43_210, "energy": 7e6, "current": 18.75, "current_l1": 18.75}
SCALED |= {"voltage_l1": 230.4, "frequency": 49.98, "heat_sink_temperature": 41.5}
SCALED |= {"dc_current": 12, "dc_voltage": 380, "dc_power": 4500, "operating_state": 4}
SCALED |= {"meter_power": -900, "meter_imported_energy": 55_000}
SCALED |= {"meter_power_l1": -200, "meter_power_l2": -300, "meter_power_l3": -400}
FLOATS = {"power": 1500, "energy": 2e6, "frequency": 50, "operating_state": 4}
FLOATS |= {"voltage_l1": 230, "voltage_l2": 231, "voltage_l3": 232}
FLOATS |= {"dc1_current": 2.5, "dc1_voltage": 400, "dc1_power": 1000}
FLOATS |= {"dc2_current": 1.25, "dc2_voltage": 410, "dc2_power": 512}
METER = {"power": -75, "frequency": 50, "exported_energy": 10, "imported_energy": 20}
BATTERY = {"power": -2000, "frequency": 49.96, "exported_energy": 4_614_656}
BATTERY |= {"state_of_charge": 50, "stored_energy": 6828}


@pytest.mark.parametrize(
    ("device", "expected"),
    [(scaled_inverter, SCALED), (float_inverter, FLOATS), (float_meter, METER), (battery, BATTERY)],
)
@in_event_loop
async def test_a_sunspec_chain_gives_the_points_that_it_implements(
    init, readings, device, expected
):
    async with serve_tcp(bus_of({126: device()})) as url:
        assert (await init(f"roof={url}?unit=126&{PATIENT}")).status == 0
        values = await readings()
    assert values == pytest.approx({f"roof.{name}": value for name, value in expected.items()})


@in_event_loop
async def test_sunspec_points_have_units_natures_and_their_error_values(init, cli, tmp_path):
    units = {1: scaled_inverter(power=-32768), 2: battery()}
    async with serve_tcp(bus_of(units)) as url:
        done = await init(f"{url}?unit=1&{PATIENT}", f"cell={url}?unit=2&{PATIENT}")
        units[1][HOLDING] |= words(0x9C9D, "I", 0) | words(0x9C95, "H", 0xFFFF)
        units[2][HOLDING] |= words(88, "q", -1)
        checked = await asyncio.to_thread(cli, "check", tmp_path / "site.toml")
    assert "warning: inverter.power: it sent the error value 0x8000" in done.err
    failed = [line.split()[0] for line in checked.out.splitlines() if "FAILED" in line]
    assert failed == [
        "inverter.power",
        "inverter.energy",
        "inverter.frequency",
        "cell.exported_energy",
    ]
    sensors = load_site(tmp_path).all_sensors
    assert [
        (sensors[f"inverter.{name}"].unit, sensors[f"inverter.{name}"].nature)
        for name in ("power", "energy", "operating_state")
    ] == [("W", None), ("Wh", "counter"), ("", "state")]
    assert "Not implemented, or not now: current_l2" in (tmp_path / "site.toml").read_text("utf-8")


@in_event_loop
async def test_a_device_that_answers_to_every_unit_is_kept_once(init, tmp_path):
    async with serve_tcp(bus_of(dict.fromkeys(range(1, 4), float_inverter()))) as url:
        done = await init(f"{url}?unit=1-3&{PATIENT}")
    assert [device.name for device in load_site(tmp_path).devices] == ["inverter1"]
    assert f"units 2-3 of {url}: the same device as unit 1" in done.out


@in_event_loop
async def test_a_chain_that_breaks_off_is_said_to_and_a_devices_text_stays_text(init, tmp_path):
    device = float_inverter()
    device[HOLDING] |= common(40_002, b'x\n[sensors.a]\n"\xff', b"")
    async with serve_tcp(bus_of({1: device}, lacking=None)) as url:
        assert (await init(f"{url}?timeout=500ms")).status == 0
    text = " ".join((tmp_path / "site.toml").read_text("utf-8").replace("# ", "").split())
    assert "Models not read: 120. No reply from register 40313 on" in text
    assert [device.name for device in load_site(tmp_path).devices] == ["inverter"]


@in_event_loop
async def test_given_registers_or_a_template_are_tried_on_each_unit(init, readings, tmp_path):
    units = {n: {INPUT: {0: 200 + n, 16: 50}} for n in (1, 2)} | {3: {}, 9: eastron(0, 0x34, 7)}
    async with serve_tcp(bus_of(units)) as url:
        done = await init(
            f"room.temperature={url}?unit=1-4&type=int16&scale=0.1&{PATIENT}",
            f"room.humidity={url}?unit=1-4&input_register=0x10&{PATIENT}",
            f"main={url}?unit=9&template=sdm630&{PATIENT}",
        )
        values = await readings()
    tables = tables_in(tmp_path)
    assert (len(tables["templates"]), tables["devices"]["room{n}"]["repeat"]) == (1, "1-2")
    names = ("room2.temperature", "room1.humidity", "main.power")
    assert [values[name] for name in names] == pytest.approx([20.2, 50, 7])
    assert f"unit 3 of {url}: the registers are refused" in done.out


@in_event_loop
async def test_a_bare_address_of_no_known_kind_still_gives_its_first_register(init):
    async with serve_tcp(bus_of({2: {INPUT: {0: 17}}})) as url:
        assert "pump.register_0 reads 17" in (await init(f"pump={url}?unit=2&{PATIENT}")).out


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("unit=1-3", "None of units 1-3 of"),
        ("unit=5-6", "Left out, unit 5 of"),
        ("unit=1-300", "<= 255"),
        ("unit=9-1", "write `unit` as one address or a range"),
        ("unit=1-3&baud=fast", "baud"),
        ("unit=1-3&template=sdm12", "did you mean 'sdm120'?"),
        ("unit=1-3&template=sdm120&input_register=4", "a template names its own"),
    ],
)
@in_event_loop
async def test_a_search_that_finds_nothing_says_why(init, tmp_path, query, expected):
    async with serve_tcp(bus_of({5: {}})) as url:
        done = await init(f"{url}?{query}&{PATIENT}")
    assert (done.status, expected in done.err) == (2, True), done.err
    assert not (tmp_path / "site.toml").exists()


@in_event_loop
async def test_a_bus_that_cannot_be_reached_ends_the_search(init, monkeypatch):
    monkeypatch.setattr("edgecore.discovery.bus_probe._CONNECT_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        done = await init(f"tcp://127.0.0.1:{closed.getsockname()[1]}?unit=1-247")
    assert (done.status, "connect" in done.err) == (2, True)


@in_event_loop
async def test_a_sunspec_chain_is_found_at_register_50000(init, readings):
    moved = {HOLDING: {at + 10_000: word for at, word in float_meter()[HOLDING].items()}}
    async with serve_tcp(bus_of({1: moved})) as url:
        assert (await init(f"grid={url}?unit=1&{PATIENT}")).status == 0
        assert (await readings())["grid.power"] == -75
