"""`nature`, `ignore_stuck`, `when_silent` and alerts reach the engine's deployment."""

import math

import numpy as np
import pytest

from edgecore import Deployment, Engine, InputError

from support.gateway import site_from_text, walk

PLANT = """
[sensors.door]
nature = "state"
ignore_stuck = true

[devices.roof]
ignore_stuck = true
quantities.power = { unit = "W", when_silent = 0, ignore_stuck = false }
quantities.energy = { unit = "kWh", nature = "counter" }

[clients.total]
query = "sum of roof.energy"

[clients.lowest]
query = "min of *.power"
alert = { on = 1, off = 5 }
"""


def test_the_keys_fill_the_deployment(tmp_path):
    deployment = site_from_text(tmp_path, PLANT).scenario().deployment
    assert deployment.natures == {"door": "state", "roof.energy": "counter"}
    assert deployment.ignore_stuck == {"door", "roof.energy"}
    assert deployment.when_silent == {"roof.power": 0}
    assert deployment.watched == {"roof.power"}


@pytest.mark.parametrize(
    ("keys", "nature"),
    [
        ("unit = 'kWh'", None),
        ("unit = 'W total'", None),
        ("unit = 'counter/s'", None),
        ("unit = 'kWh (cumulative)'", "counter"),
        ("unit = 'On/Off'", "state"),
        ("unit = 'code'\nnature = 'level'", "level"),
    ],
)
def test_only_a_plain_unit_tells_the_nature(tmp_path, keys, nature):
    assert site_from_text(tmp_path, f"[sensors.a]\n{keys}").all_sensors["a"].nature == nature


@pytest.mark.parametrize(
    ("keys", "nature"),
    [
        ("coil = 0", "state"),
        ("discrete_input = 3", "state"),
        ("holding_register = 1, bit = 0", "state"),
        ("holding_register = 1", None),
        ("coil = 0, nature = 'level'", "level"),
    ],
)
def test_a_single_bit_is_a_state_unless_it_says_otherwise(tmp_path, keys, nature):
    text = f"[devices.d]\nmodbus.url = 'tcp://127.0.0.1'\nquantities.a = {{ {keys} }}"
    assert site_from_text(tmp_path, text).scenario().deployment.natures.get("d.a") == nature


def test_an_alert_on_a_derived_quantity_watches_the_sensors_behind_it(tmp_path):
    walk(["a", "b", "c"]).replace(readout=np.array([[1, -1, 0]]), quantities=["drop"]).save(
        tmp_path / "model.json"
    )
    text = "gateway.model = 'model.json'\n[clients.c]\nquery = 'max'\nalert = { on = 2, off = 1 }"
    assert site_from_text(tmp_path, text).scenario().deployment.watched == {"a", "b"}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[sensors.a]\nnature = 'switch'", 'choose from "level", "counter", "state"'),
        ("[sensors.a]\nwhen_silent = nan", "when_silent: got nan: write a finite number"),
        ("[sensors.a]\nwhen_silent = 1e31", "write a number within ±1e30"),
        ("[sensors.a]\nwhen_silent = 'off'", 'when_silent: got "off": expected a number'),
        ("[sensors.a]\nignore_stuck = 1", "expected true or false"),
        ("[devices.d]\nwhen_silent = 0\nquantities.t = {}", "d.when_silent: unknown key"),
    ],
)
def test_a_bad_key_is_named(tmp_path, text, expected):
    with pytest.raises(InputError) as refusal:
        site_from_text(tmp_path, text)
    assert expected in str(refusal.value)


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"natures": {"a": "switch"}}, "expected one of 'level', 'counter', 'state'"),
        ({"natures": ["a"]}, "expected a table"),
        ({"when_silent": {"a": math.nan}}, "when_silent['a'] is nan"),
        ({"ignore_stuck": "a"}, "expected a list"),
        ({"natures": {"z": "state"}}, "'z'"),
        ({"ignore_stuck": ["z"]}, "'z'"),
        ({"when_silent": {"z": 0}}, "'z'"),
        ({"watched": ["z"]}, "'z'"),
    ],
)
def test_a_deployment_checks_its_fields(fields, expected):
    with pytest.raises(InputError) as refusal:
        Engine(walk(["a", "b"]), ["max"], deployment=Deployment(**fields))
    assert expected in str(refusal.value)
