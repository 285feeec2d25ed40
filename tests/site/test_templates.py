"""`[templates]`, `template`, `repeat` and `{n}`."""

import asyncio
import json
import tomllib

import jsonschema
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgecore import InputError
from edgecore.gateway.reloading import reload_site
from edgecore.gateway.site_checks import load_runnable
from edgecore.site import load_site
from edgecore.site.settings import site_schema
from edgecore.site.templates.repeats import range_text, repeat_items
from edgecore.site.templates.shipped import shipped_templates

from support.gateway import Rig

FLATS = """
[gateway]
slot = "200ms"
http = "127.0.0.1:8080"

[templates.meter]
modbus = { type = "float32", most_registers = 80 }
quantities.voltage = { input_register = 0, unit = "V", max_age = "1min" }
quantities.power = { input_register = 0x34, unit = "W" }
quantities.energy = { input_register = 0x156, unit = "kWh", nature = "counter", max_age = "1min" }

[devices."flat{n}"]
template = "meter"
repeat = "1-40"
modbus = { url = "rtu:///dev/ttyUSB0", baud = 9600, unit = "{n}" }

[clients.total]
query = "sum of *.power every 1"
"""
BUS = 'modbus = { url = "tcp://127.0.0.1", unit = "{n}" }'
SPELT_OUT = (
    FLATS.partition("[devices")[0]
    + "".join(
        f'[devices.flat{n}]\ntemplate = "meter"\n{BUS.replace(chr(34) + "{n}" + chr(34), str(n))}\n'
        "quantities.power.scale = 2\n"
        for n in range(1, 41)
    )
    + '[clients.total]\nquery = "sum of *.power every 1"\n'
)


def only_error(path):
    with pytest.raises(InputError) as refusal:
        load_runnable(path)
    assert "\n" not in str(refusal.value)
    return str(refusal.value).removeprefix(f"{path}: ")


def test_twenty_lines_give_forty_meters(site_file):
    site, scenario = load_runnable(site_file(FLATS))
    assert [device.name for device in site.devices] == [f"flat{n}" for n in range(1, 41)]
    assert len(scenario.model.sensors) == len(site.all_sensors) == 120
    assert len(scenario.clients[0].query.members(scenario.model.quantities)) == 40
    energy = site.all_sensors["flat37.energy"]
    assert (energy.unit, energy.nature, energy.max_age) == ("kWh", "counter", 60)
    address = energy.address
    assert (address.unit, address.input_register, address.type) == (37, 0x156, "float32")
    assert (address.url, address.most_registers) == ("rtu:///dev/ttyUSB0", 80)


def test_a_devices_keys_override_its_templates_table_by_table(site_file):
    text = """
    [templates.base]
    modbus = { url = "tcp://127.0.0.1", type = "int16", scale = 0.1 }
    invalid = [1, 2]
    cost = 2
    quantities.a = { input_register = 0, unit = "V" }
    [templates.wide]
    template = "base"
    quantities.b = { input_register = 1 }
    [devices.own]
    template = "wide"
    modbus.scale = 0.5
    invalid = [3]
    quantities.a.unit = "mV"
    quantities.c = { holding_register = 7 }
    [devices.plain]
    template = "base"
    """
    own, plain = load_site(site_file(text)).devices
    assert [(s.quantity, s.unit, s.address.register) for s in own.sensors] == [
        ("a", "mV", 0),
        ("b", "", 1),
        ("c", "", 7),
    ]
    first = own.sensors[0]
    assert (own.cost, first.invalid, first.address.scale, first.address.type) == (
        (2, (3,), 0.5, "int16")
    )
    assert [(s.unit, s.invalid, s.address.scale) for s in plain.sensors] == [("V", (1, 2), 0.1)]


@pytest.mark.parametrize(
    ("repeat", "names", "units"),
    [
        ('"1-3"', ["d1", "d2", "d3"], [1, 2, 3]),
        ('" 7 – 8 , 12"', ["d7", "d8", "d12"], [7, 8, 12]),
        ('"09-11"', ["d09", "d10", "d11"], [9, 10, 11]),
        ('"0-1"', ["d0", "d1"], [0, 1]),
        ("[5, 2]", ["d5", "d2"], [5, 2]),
        ('["03", "4"]', ["d03", "d4"], [3, 4]),
    ],
)
def test_repeat_needs_no_template(site_file, repeat, names, units):
    text = f'[devices."d{{n}}"]\nrepeat = {repeat}\n{BUS}\nquantities.t.input_register = "10{{n}}"'
    site = load_site(site_file(text))
    assert [device.name for device in site.devices] == names
    assert [address.unit for address in site.addresses.values()] == units
    assert [a.register for a in site.addresses.values()] == [int(f"10{n[1:]}") for n in names]


def test_n_is_text_where_text_is_wanted_and_names_stay_text(site_file):
    text = """
    [devices."{n}"]
    repeat = [7, "Küche \\"{n}\\"", "007"]
    was = "old {n}"
    mqtt = { topic = "{n}", match = { id = "{n}", room = "room {n}" } }
    quantities."t{n}" = { unit = "{n}", valid = [0, 9] }
    """
    site = load_site(site_file(text))
    for device, item in zip(site.devices, [7, 'Küche "{n}"', "007"], strict=True):
        (sensor,) = device.sensors
        assert (sensor.name, device.was) == (f"{item}.t{item}", f"old {item}")
        assert (sensor.unit, sensor.address.topic) == (str(item), str(item))
        assert sensor.address.match == {"id": item, "room": f"room {item}"}


def test_a_device_with_no_short_form_keeps_its_braces(site_file):
    text = '[devices."a{n}"]\nmqtt.topic = "x/{n}"\nquantities.t = {}'
    assert load_site(site_file(text)).addresses["a{n}.t"].topic == "x/{n}"


@given(st.sets(st.integers(0, 60), min_size=1))
def test_a_written_range_gives_its_numbers_back(numbers):
    assert repeat_items(range_text(numbers)) == sorted(numbers)


@pytest.mark.parametrize("text", [FLATS, SPELT_OUT], ids=["repeated", "spelt out"])
@pytest.mark.parametrize(
    ("good", "bad", "expected"),
    [
        ('"float32"', '"float"', 'templates.meter.modbus.type: got "float": choose from'),
        ("most_registers", "most_register", "templates.meter.modbus.most_register: unknown key"),
        ('unit = "W"', 'unti = "W"', "templates.meter.quantities.power.unti: unknown key"),
        ("0x34", "70000", "templates.meter.quantities.power: register 70000 is out of range"),
        ("input_register = 0x34,", "", "templates.meter.quantities.power: give one of"),
        ('"V", max_age = "1min"', '"V", max_age = "1"', "templates.meter.quantities.voltage.max"),
        ('"V", max_age = "1min"', '"V", max_age = "1ms"', "templates.meter.quantities.voltage: a"),
        ("= 80", '= 80, timeout = "0s"', "templates.meter.modbus: `timeout` is '0s'"),
        ("meter]", "meter]\ncost = 0", "templates.meter.cost: got 0"),
        ("meter]", "meter]\nrepeat = [1]", "templates.meter.repeat: move it to the device"),
        ("meter]", "meter]\ntemplate = 'meter'", "templates.meter.template: 'meter' would start"),
        ("meter]", "meter]\npoints = 'no.csv'", "templates.meter.points: "),
    ],
)
def test_an_error_in_a_template_is_told_once_at_the_template(site_file, text, good, bad, expected):
    error = only_error(site_file(text.replace(good, bad)))
    assert error.startswith(expected)
    assert "(for " not in error


@pytest.mark.parametrize(
    ("good", "bad", "expected"),
    [
        ('"1-40"', '"40-1"', '.repeat: got "40-1": write the lower number first, as in 1-40'),
        ('"1-40"', '"1-999999999999"', "at most 20,000 sensors: shorten it"),
        ('"1-40"', '"1-7000"', ": a site takes at most 20,000 sensors"),
        ('"1-40"', f'"1-{"9" * 5000}"', "write a range such as"),
        ('"1-40"', '"1..40"', "write a range such as"),
        ('"1-40"', "40", '.repeat: got 40: write a range such as "1-40"'),
        ('"1-40"', "[]", "write a range such as"),
        ('"1-40"', "[1.5, true]", "write a range such as"),
        ('"1-40"', '[""]', "a name has 1 to 200 characters"),
        ('"1-40"', '"1-5, 5"', "5 comes twice"),
        ('"1-40"', '["east"]', '.modbus.unit: got "east": expected a whole number'),
        ('"1-40"', '"1-300"', "<= 255 (for 'flat256', 'flat257', 'flat258' and 42 more)"),
        ('"1-40"', '"0-3"', ".modbus: `unit` 0 is a broadcast"),
        ('repeat = "1-40"', "", ": add `repeat`"),
        ("9600", '"fast"', '.modbus.baud: got "fast"'),
        ("rtu:///", "udp://{n}/", ".modbus: `url` is 'udp://1/dev/ttyUSB0'"),
        ('url = "rtu:///dev/ttyUSB0",', "", ": add the key `url`"),
        ('= "meter"', '= "metre"', ".template: unknown template 'metre': did you mean 'meter'?"),
        ('= "meter"', '= "SunSpec"', ".template: `edgecore init --modbus URL` writes"),
        ('= "meter"', "= 5", ".template: expected a name in quotes"),
        ('= "meter"', '= "sdm120"\nquantities.power.type = "x"', ".quantities.power.type: got"),
        ("9600", '9600, connect_delay = "' + "1" * 500_000 + '"', "once it is written out"),
    ],
    ids=lambda value: value[:30],
)
def test_an_error_in_a_repeated_device_is_told_once(site_file, good, bad, expected):
    error = only_error(site_file(FLATS.replace(good, bad)))
    assert error.startswith('devices."flat{n}"')
    assert expected in error


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (FLATS.replace("flat{n}", "flat"), "devices.flat: each needs a name of its own"),
        (FLATS + "[devices.flat7]\nquantities.t = {}", "another device is named 'flat7' too"),
        (FLATS + "[templates.idle]\nquantities.t.unti = 'V'", "templates.idle.quantities.t.unti"),
        (FLATS + "[template.x]", "did you mean `templates`?"),
        (f"[templates.t]\n{BUS}\n[devices.d]\ntemplate = 't'", "or set modbus.unit here"),
        ("templates.t = 5\n[devices.d]\ntemplate = 't'", "templates.t: expected a table"),
        ("templates = 5\n[devices.d]\ntemplate = 't'", "templates: got 5: expected a table"),
        ("[devices.d]\ntemplate = 'sdm120'", "devices.d: add the key `url`"),
        (
            SPELT_OUT.replace("unit = 7 }", "unit = 7, type = 'x' }"),
            "devices.flat7.modbus.type: got",
        ),
        (
            "[devices.'d{n}']\nrepeat = '1-9'\nmqtt.topic = 't/{n}'\nquantities.t = {}",
            'devices."d{n}".mqtt: add an [mqtt] table',
        ),
        (
            "[devices.'d{n}']\nrepeat = [1]\nx = " + "{ a.a.a.a.a.a.a.a = " * 200 + "1" + "}" * 200,
            "nested too deeply",
        ),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_one_mistake_gives_one_error(site_file, text, expected):
    assert expected in only_error(site_file(text))


WRONG = ['""', '"{n}"', "-1", "nan", "true", "[]", "[[1]]", "{}", "{ a = 1 }", '"\\u0000"']
KEYS = ["template", "repeat", "points", "quantities", "quantities.power", "modbus", "mqtt", "cost"]


@given(
    st.lists(st.tuples(st.booleans(), st.sampled_from(KEYS), st.sampled_from(WRONG)), min_size=1)
)
def test_no_wrong_value_gives_a_traceback(tmp_path_factory, changes):
    template = {"quantities.power": "{ input_register = 0 }"}
    device = {"template": '"t"', "repeat": '"1-2"', "modbus": BUS.partition("= ")[2]}
    for in_template, key, value in changes[:3]:
        (template if in_template else device)[key] = value
    tables = {"templates.t": template, 'devices."d{n}"': device}
    path = tmp_path_factory.mktemp("site") / "site.toml"
    path.write_text(
        "".join(
            f"[{name}]\n" + "".join(f"{key} = {value}\n" for key, value in keys.items())
            for name, keys in tables.items()
        )
    )
    try:
        outcome = str(load_runnable(path)[0].path)
    except InputError as error:
        outcome = str(error)
    assert outcome.startswith(str(path))


@pytest.mark.parametrize(("name", "power"), [("sdm120", 12), ("sdm630", 52)])
def test_a_shipped_template_needs_no_table(site_file, name, power):
    text = f'[devices."m{{n}}"]\ntemplate = "{name}"\nrepeat = "1-2"\n{BUS}'
    sensors = load_runnable(site_file(text))[0].all_sensors
    address, energy = sensors["m2.power"].address, sensors["m2.imported_energy"]
    assert (address.unit, address.input_register, address.type) == (2, power, "float32")
    assert (energy.address.input_register, energy.unit, energy.nature) == (72, "kWh", "counter")
    assert len({(s.address.unit, s.address.register) for s in sensors.values()}) == len(sensors)


def test_the_files_own_template_may_take_a_shipped_ones_name_and_start_from_it(site_file):
    text = f"""
    [templates.sdm120]
    template = "sdm120"
    quantities.power.unit = "kW"
    [devices."m{{n}}"]
    template = "sdm120"
    repeat = [1]
    {BUS}
    """
    power = load_site(site_file(text)).all_sensors["m1.power"]
    assert (power.unit, power.address.register) == ("kW", 12)
    assert shipped_templates()["sdm120"]["quantities"]["power"]["unit"] == "W"


def test_the_schema_accepts_the_short_forms():
    schema, tables = json.loads(json.dumps(site_schema())), tomllib.loads(FLATS)
    tables["templates"] |= shipped_templates() | {"listed": {"points": "map.csv"}}
    tables["devices"]["room{n}"] = {
        "repeat": ["east", 2],
        "quantities": {"t": {"input_register": "1{n}", "valid": [0, "{n}"]}},
    }
    jsonschema.validate(tables, schema)
    for spoilt in (
        {"devices": {"d": {"modbus": {"unit": "seven"}}}},
        {"sensors": {"s": {"modbus": {"url": "tcp://127.0.0.1", "unit": "{n}"}}}},
        {"templates": {"t": {"repeat": "1-2"}}},
        {"templates": {"t": {"quantities": {"q": {"baud": 9600}}}}},
    ):
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate(spoilt, schema)


def test_a_reload_takes_a_new_repeat_template_and_point_list(site_file, tmp_path):
    text = FLATS.replace("1-40", "1-2").replace("meter]", 'meter]\npoints = "map.csv"')
    (tmp_path / "map.csv").write_text("name,input_register\nhertz,70\n")
    rig = Rig(site_file(text))
    (tmp_path / "map.csv").write_text("name,input_register\nhertz,70\namps,6\n")
    site_file(text.replace("1-2", "1-3").replace("0x34", "12"))
    asyncio.run(reload_site(rig.gateway))
    addresses = rig.gateway.site.addresses
    assert (len(addresses), len(rig.gateway.status().sensors), rig.warnings) == (15, 15, "")
    assert (addresses["flat3.amps"].unit, addresses["flat1.power"].register) == (3, 12)
    site_file(text + "[devices.'x{n}']\nrepeat = '1-9'\nquantities.t = {}")
    asyncio.run(reload_site(rig.gateway))
    assert rig.warnings.count("has no address") == 1
    assert rig.gateway.site.addresses == addresses
