import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgecore.links.numbers import read_number
from edgecore.links.payloads import (
    MAX_PAYLOAD_BYTES,
    find_value,
    parse,
    split_path,
)


def number_in(payload, path="t"):
    return read_number(find_value(parse(payload), split_path(path)))


@pytest.mark.parametrize(
    "payload",
    [
        *(b"unavailable", b"unknown", b"???", b"", b"nan", b"NaN", b"-inf", b"Infinity", b"1e999"),
        *(b'{"t":null}', b'{"t":"nan"}', b'{"t":[1]}', b'{"u":1}', b'{"t":21'),
        *(
            b"\xff\xfe",
            b"1,234",
            b"1_000",
            b"0x10",
            b"1,2,3",
            b"21.5 22.5",
            "\uff12\uff11".encode(),
        ),
        *(b"12:30", b"2024-01-01", b"404 Not Found", b"500 error", b"1.2.3", b"3V3", b"offline"),
        pytest.param(b"9" * 400, id="too large"),
        pytest.param(b"9" * 5000, id="too many digits"),
        pytest.param(b"[" * 50_000, id="too deep"),
        pytest.param(b"21.5" + b" " * MAX_PAYLOAD_BYTES, id="too long"),
    ],
)
def test_payloads_without_a_number(payload):
    assert number_in(payload) is None


@pytest.mark.parametrize(
    ("payload", "path"),
    [
        (b"21.5", None),
        (b"21.5", "t"),
        (b" +021.50\r\n\0", None),
        (b'"21.5"', None),
        (b'\xef\xbb\xbf{"t":" 21.5"}', "t"),
        (b'{"t":2.15e1,"h":NaN}', "t"),
        (b'{"t":21.5,"unit":"\xb0C"}', "t"),
        (b'{"PMS":{"PM2":{},"PM2.5":21.5}}', "PMS.PM2.5"),
        (b'{"a":[0,{"b":21.5}]}', "$.a[1].b"),
        (b'[0,{"b":21.5}]', "1.b"),
    ],
)
def test_payloads_with_a_number(payload, path):
    assert number_in(payload, path) == 21.5


@pytest.mark.parametrize(
    ("text", "decimal", "number"),
    [
        *(
            (each, None, 21.5)
            for each in ("21.5 °C", "21.5°C", "21,5", "21,5 ° C", "21.5℃", "21.5%")
        ),
        *((each, None, 21.5) for each in ("21.5 deg C", "21.5 degrees F", "21.5 dB(A)")),
        *(
            (each, None, 21.5)
            for each in ("21.5\u00a0µg/m³", "21.5 ug/m3", "21.5 %RH", "2.15e1 dB")
        ),
        *((each, None, 1) for each in ("ON", "on", "true", "True", '{"t":true}', '{"t":"open"}')),
        *((each, None, 0) for each in ("OFF", "false", '{"t":false}', "closed")),
        *((each, None, 1234.5) for each in ("1,234.5", "1.234,5 kWh", "1234,5", "1234,500")),
        ("−3,25", None, -3.25),
        ("0,125", None, 0.125),
        ("1.234 V", None, 1.234),
        ("1,234,567", None, 1_234_567),
        ("1,234", ",", 1.234),
        ("1,234", ".", 1234),
        ("1.234 W", ",", 1234),
        ("21,5", ".", None),
    ],
)
def test_numbers_as_devices_write_them(text, decimal, number):
    assert read_number(find_value(parse(text.encode()), ("t",)), decimal) == number


def test_a_degree_sign_in_another_encoding_is_still_a_unit():
    assert number_in("21.5 °C".encode("latin-1")) == 21.5


@given(st.binary(), st.text())
def test_any_bytes_give_a_finite_number_or_none(payload, path):
    number = number_in(payload, path)
    assert number is None or math.isfinite(number)


@given(
    st.floats(allow_nan=False, allow_infinity=False),
    st.lists(st.text("abc0: é", min_size=1), max_size=4),
)
def test_a_number_is_found_at_any_path(number, keys):
    document = number
    for key in reversed(keys):
        document = {key: document, "other": 7}
    assert number_in(json.dumps(document).encode(), ".".join(keys)) == number
