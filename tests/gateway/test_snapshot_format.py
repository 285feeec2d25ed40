"""Snapshots whose checksum is right, and whose numbers the engine could not run on."""

import dataclasses
import gzip
import hashlib

import msgspec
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
    ],
)
def test_a_number_outside_its_fields_range_is_refused(name, number):
    engine = Engine(cold_model([Member("a", "a")], 1.0), ["max"], deployment=Deployment())
    engine.open_slot(0, 1.7e9)
    memory = decode(encode(remember(engine)))
    (values := memory.fields[name].copy())[0] = number
    with pytest.raises(InputError, match=f"{name} holds a number beyond"):
        decode(encode(dataclasses.replace(memory, fields={**memory.fields, name: values})))


def with_labels(**changes):
    labels = {"clients": {}, "sensors": [], "devices": [], "known_states": 0, "origin": ""}
    packed = msgspec.msgpack.encode(labels | {"step": 1.0, "fields": {}} | changes)
    return gzip.compress(len(packed).to_bytes(4, "little") + packed)


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        (b"plain", "Not a gzipped file"),
        (with_labels()[:-12], "ended before"),
        (gzip.compress(b"\xff" * 4), "unpacks to over 400 MB"),
        (with_labels(fields={"credit": [10**9, True]}), "unpacks to over 400 MB"),
        (with_labels(fields={"credit": [3, False]}), "cut short"),
        (with_labels(fields={"credit": [-1, False]}), ">= 0"),
        (with_labels(), "is missing or damaged"),
    ],
    ids=range(7),
)
def test_a_body_that_is_not_what_it_says_is_refused(body, reason):
    with pytest.raises(InputError, match=reason):
        decode(b"edgecore snapshot v3\n" + hashlib.sha256(body).digest() + body)
