"""Snapshots whose checksum is right, and whose numbers the engine could not run on."""

import dataclasses

import pytest

from edgecore import Deployment, Engine, InputError
from edgecore.engine.memory import remember
from edgecore.gateway.storage.snapshot_format import decode, encode
from edgecore.model.membership import Member, cold_model


@pytest.mark.parametrize(
    ("name", "number"),
    [
        ("belief.time", -1e99),
        ("learning.belief.shared_mean", 1e39),
        ("learning.model.sensors.loadings", -1e30),
        ("learning.kinds.steps", -1),
        ("learning.sensors.steps", -1),
        ("learning.kinds.error_readings", -1),
        ("learning.kinds.mean_squares", -1),
    ],
)
def test_a_number_outside_its_fields_range_is_refused(name, number):
    engine = Engine(cold_model([Member("a", "a")], 1.0), ["max"], deployment=Deployment())
    engine.open_slot(0, 1.7e9)
    memory = decode(encode(remember(engine)))
    (values := memory.fields[name].copy())[0] = number
    with pytest.raises(InputError, match=f"{name} holds a number beyond"):
        decode(encode(dataclasses.replace(memory, fields={**memory.fields, name: values})))
