"""How a Modbus device is cut into requests. Nothing here connects."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgecore.links.link_set import requests_of

from support.links import devices_at

LINE, NETWORK = "rtu:///dev/ttyUSB0", "tcp://127.0.0.1"


def split(quantities, url=LINE, **keys):
    """The device's requests, and the quantities of each."""
    table = {"modbus": {"url": url, **keys}, "quantities": quantities}
    requests = requests_of(*devices_at({"d": table}))
    return requests, [[name[2:] for name in each.sensors] for each in requests]


def blocks(registers, url=LINE, **keys):
    names = split({str(n): {"input_register": n} for n in registers}, url, **keys)[1]
    return [(int(each[0]), int(each[-1])) for each in names]


def test_a_meters_far_registers_are_a_request_each_and_take_their_bytes_time():
    requests, _ = split({str(n): {"input_register": n} for n in (0, 0x34, 0x156)}, type="float32")
    seconds = pytest.approx(17 * 10 / 9600 + 0.025 + 3.5 * 11 / 9600)
    assert requests == tuple(((f"d.{n}",), seconds, LINE, 1) for n in (0, 0x34, 0x156))


@pytest.mark.parametrize(
    ("keys", "lengths"),
    [
        ({}, [25] * 8),
        ({"url": "rtu+tcp://127.0.0.1:8899"}, [25] * 8),
        ({"url": "ascii:///dev/ttyUSB0"}, [18] * 9 + [19] * 2),
        ({"baud": 115_200}, [100, 100]),
        ({"request_gap": "50ms"}, [50] * 4),
        ({"url": NETWORK}, [100, 100]),
        ({"url": NETWORK, "most_registers": 10}, [10] * 20),
    ],
)
def test_a_blocks_payload_takes_about_as_long_as_a_requests_overhead(keys, lengths):
    assert sorted(last + 1 - first for first, last in blocks(range(200), **keys)) == lengths


def test_a_cheap_gap_is_taken_along_and_the_widest_is_cut():
    assert blocks([0, 15]) == [(0, 15)]
    assert blocks([0, 25]) == [(0, 0), (25, 25)]
    assert blocks([0, 6, 12, 18, 28, 34]) == [(0, 18), (28, 34)]
    assert blocks([0, 40, 100, 130], NETWORK) == [(0, 40), (100, 130)]


def test_a_scale_stays_with_its_numbers_and_a_named_group_stays_whole():
    scaled = {str(n): {"input_register": n, "scale_register": 60} for n in (0, 1, 30)}
    assert split(scaled)[1] == [["0", "1", "30"]]
    assert blocks([0, 60, 300], group="g") == [(0, 300)]
    (far,), _ = split({"p": {"input_register": 0, "scale_register": 300}})
    (plain,), _ = split({"p": {"input_register": 0}})
    assert far.seconds == pytest.approx(3 * plain.seconds)


def test_a_disabled_quantity_is_in_no_request():
    assert split({"on": {"coil": 0}, "off": {"coil": 1, "enabled": False}})[1] == [["on"]]


PLACES = st.integers(0, 60) | st.integers(0, 400)
WIDTHS = {"uint16": 1, "float32": 2, "float64": 4}
QUANTITIES = st.fixed_dictionaries(
    {"input_register": PLACES, "type": st.sampled_from(list(WIDTHS))},
    optional={"scale_register": PLACES},
)


@settings(max_examples=100)
@given(
    st.lists(QUANTITIES, min_size=1, max_size=20),
    st.sampled_from([LINE, NETWORK]),
    st.sampled_from([1200, 9600, 115_200]),
    st.integers(4, 125),
)
def test_each_sensor_is_in_one_request_that_fits_with_its_scale(listed, url, baud, most):
    def own(keys):
        return [keys["input_register"], keys["input_register"] + WIDTHS[keys["type"]] - 1]

    def with_scale(keys):
        return [*own(keys), keys.get("scale_register", keys["input_register"])]

    def length(places):
        return max(places) + 1 - min(places)

    quantities, line = {str(n): keys for n, keys in enumerate(listed)}, {"baud": baud}
    requests, names = split(quantities, url, most_registers=most, **line)
    assert sorted(name for each in names for name in each) == sorted(quantities)
    for members in ([quantities[name] for name in each] for each in names):
        (is_near,) = {length(with_scale(keys)) <= most for keys in members}
        assert (
            length([n for keys in members for n in (with_scale if is_near else own)(keys)]) <= most
        )
    near = {name: keys for name, keys in quantities.items() if length(with_scale(keys)) <= most}
    alone = (split({n: near[n]}, url, most_registers=most, **line)[0][0].seconds for n in near)
    together = (r.seconds for r, each in zip(requests, names, strict=True) if each[0] in near)
    assert sum(together) <= sum(alone) + 1e-9
