"""`[devices]` and `[sensors]` tables come to one list of devices."""

import json
import tomllib
from pathlib import Path

import jsonschema
import pytest

from edgecore import InputError, Kind
from edgecore.gateway.site_checks import load_runnable
from edgecore.links.devices import Device, Sensor
from edgecore.scenarios import load_scenario
from edgecore.site import load_site, write_site
from edgecore.site.settings import site_schema

from support.gateway import walk

FIXTURES = Path(__file__).parents[1] / "fixtures/v1"
HOUSE = """
[mqtt]
url = "mqtt://127.0.0.1:1883"

[sensors.shed]
mqtt = { topic = "shed" }
unit = "°C"
was = "hut"

[devices.kitchen]
mqtt = { preset = "tasmota", device = "kitchen" }
quantities.temperature = { value = "AM2301.Temperature", unit = "°C", valid = [-40, 80] }
quantities.humidity = { value = "AM2301.Humidity", unit = "%", enabled = false }

[devices.cellar]
modbus = { url = "tcp://127.0.0.1:5020", unit = 2, scale = 0.1 }
cost = 3
was = "basement"
stale_after = "1min"
invalid = [0x8000]
quantities.temperature = { input_register = 0, type = "int16", was = "temp", invalid = [850] }
quantities.humidity = { input_register = 1, scale = 0.01, stale_after = "1h" }
"""
BUS = '[devices.d]\nmodbus = { url = "tcp://127.0.0.1" }\n'


def test_both_kinds_of_table_become_devices(site_file):
    site, scenario = load_runnable(site_file(HOUSE))
    assert [(each.name, each.protocol, each.cost, each.was) for each in site.devices] == [
        ("shed", "mqtt", 1, "hut"),
        ("kitchen", "mqtt", 1, None),
        ("cellar", "modbus", 3, "basement"),
    ]
    assert list(scenario.model.sensors) == list(site.all_sensors)
    shed, warmth, damp, *_ = site.all_sensors.values()
    assert (shed.name, shed.unit, shed.was) == ("shed", "°C", ("hut",))
    assert (warmth.name, warmth.valid, warmth.enabled) == ("kitchen.temperature", (-40, 80), True)
    assert (damp.name, damp.unit, damp.enabled) == ("kitchen.humidity", "%", False)


def test_a_quantitys_keys_are_laid_over_its_devices(site_file):
    warmth, damp = load_site(site_file(HOUSE)).devices[2].sensors
    assert (warmth.address.unit, warmth.address.type, warmth.address.scale) == (2, "int16", 0.1)
    assert (damp.address.register, damp.address.type, damp.address.scale) == (1, "uint16", 0.01)
    assert (warmth.stale_after, damp.stale_after) == (60, 3600)
    assert (warmth.invalid, damp.invalid) == ((0x8000, 850), (0x8000,))
    assert warmth.was == ("basement.temp", "cellar.temp", "basement.temperature", "temp")
    assert damp.was == ("basement.humidity",)


def test_a_disabled_device_disables_its_sensors_and_needs_no_address(site_file):
    text = HOUSE + "[devices.off]\nenabled = false\nquantities.t = { input_register = 3 }"
    off = load_runnable(site_file(text))[0].devices[-1]
    assert (off.enabled, off.sensors[0].enabled) == (False, False)


def test_a_former_name_is_never_one_that_another_sensor_has(site_file):
    text = '[sensors.temp]\n[devices.d]\nquantities.t = { was = "temp" }'
    assert load_site(site_file(text)).all_sensors["d.t"].was == ("d.temp",)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (BUS, "devices.d: add what it measures"),
        (BUS + "quantities.t = {}", "devices.d.quantities.t: give one of `input_register`"),
        (BUS + "quantities.t = { input_regster = 1 }", "did you mean `input_register`?"),
        (BUS + "quantities.t = 5", "devices.d.quantities.t: got 5: expected a table"),
        (BUS + 'quantities."" = { input_register = 1 }', "give the quantity a name"),
        (BUS + "quantities.t = { input_register = 1, valid = [9, 1] }", "the lower first"),
        (BUS + "quantities.t = { input_register = 1, valid = [nan, 1] }", "the lower first"),
        (BUS + "quantities.t = { input_register = 1, valid = [1] }", "valid: got [1]: expected"),
        (BUS + "quantities.t = { input_register = 1, unit = 2 }", "expected text in quotes"),
        (BUS + "quantities.t = { input_register = 1, stale_after = '0s' }", "longer than zero"),
        (BUS + "mqtt = {}\nquantities.t = {}", "keep only one of `modbus` and `mqtt`"),
        (BUS.replace("url", "ur") + "quantities.t = { input_register = 1 }", "mean `url`?"),
        ("[devices.d]\nmodbus = {}\nquantities.t = { input_register = 1 }", "add the key `url`"),
        (
            BUS.replace("tcp:", "udp:")
            + "quantities = { a.input_register = 1, b.input_register = 2 }",
            "devices.d: `url` is 'udp://127.0.0.1'",
        ),
        ("[devices.d]\nquantities.t = {}", "devices.d: this device has no address"),
        ("[devices.d]\nmqtt.topic = 't'\nquantities.t = {}", "devices.d.mqtt: add an [mqtt] table"),
        (HOUSE + "[devices.shed]\nquantities.t = {}", "[sensors] has this name too"),
        (HOUSE + '[sensors."cellar.humidity"]\nenabled = false', "two sensors are named"),
        (
            HOUSE + "[sensors.hut]\nenabled = false",
            "sensors.shed: `was` names 'hut', which is still",
        ),
        (HOUSE + "[sensors.x]\nenabled = false\nwas = 'hut'", "another has `was` for 'hut' too"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_one_mistake_in_a_device_gives_one_error(site_file, text, expected):
    with pytest.raises(InputError) as refusal:
        load_runnable(site_file(text))
    assert expected in str(refusal.value)
    assert "\n" not in str(refusal.value)


def test_the_schema_accepts_devices_and_refuses_a_wrong_quantity_key():
    schema, tables = json.loads(json.dumps(site_schema())), tomllib.loads(HOUSE)
    jsonschema.validate(tables, schema)
    tables["devices"]["cellar"]["quantities"]["humidity"]["baud"] = 9600
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(tables, schema)


def test_a_written_site_keeps_its_devices_and_units(tmp_path):
    sensors = (Sensor("a b.t", quantity="t", unit="°C"), Sensor("a b.pm2.5", quantity="pm2.5"))
    devices = (Device("c", (Sensor("c", unit="%"),)), Device("a b", sensors, cost=2))
    kinds = {"t": Kind(["a b.t"], "°C"), "share": Kind(["c"], "%")}
    model = walk(["c", "a b.t", "a b.pm2.5"], devices=["c", "a b", "a b"], kinds=kinds)
    scenario = load_scenario("periodic").replace(model=model, costs=[1, 2])
    assert load_site(write_site(tmp_path, scenario, "lookahead")[0]).devices == devices


def test_a_scenario_file_is_a_site_too():
    site = load_site(FIXTURES / "scenario.toml")
    assert [(each.name, each.cost) for each in site.devices][1:] == [("south", 2), ("Küche", 0.5)]
    assert (site.cold, site.gateway.slot_seconds, site.gateway.polls_per_slot) == (False, 10, 1.5)
    assert (site.scenario().slots, site.scenario().clients[1].timing.querying) == (60, (1,))
    with pytest.raises(InputError, match="a scenario has no addresses"):
        load_runnable(FIXTURES / "scenario.toml")


@pytest.mark.parametrize("target", ["fitted", "scenario.toml"])
@pytest.mark.parametrize(
    "command", [("bench", "--slots", 5), ("simulate", "--episodes", 2), ("check", "--offline")]
)
def test_a_command_parses_its_file_once(cli, monkeypatch, target, command):
    parsed, loads = [], tomllib.loads
    monkeypatch.setattr(tomllib, "loads", lambda text: parsed.append(text) or loads(text))
    outcome = cli(command[0], FIXTURES / target, *command[1:])
    assert outcome.status == (2 if command[0] == "check" else 0)  # they have no addresses
    assert len(parsed) == 1
