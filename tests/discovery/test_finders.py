"""What `init` makes of each firmware's messages, as a site file that loads."""

import asyncio
import json

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer
from hypothesis import example, given, settings
from hypothesis import strategies as st

from edgecore import Query
from edgecore.discovery.addresses import http_signals
from edgecore.discovery.proposal import propose
from edgecore.discovery.site_text import site_text
from edgecore.discovery.topics import signals_in
from edgecore.gateway.site_checks import load_runnable

ROOM = {"tele/room/SENSOR": {"SHT3X": {"Temperature": 20}, "TempUnit": "C"}}
PLUG = {"tele/plug/SENSOR": {"ENERGY": {"Power": 40}}}


class Found:
    def __init__(self, folder, signals):
        self.text = site_text(propose(signals), {"url": "mqtt://127.0.0.1:1883"})
        (folder / "site.toml").write_text(self.text, "utf-8")
        self.site, _ = load_runnable(folder / "site.toml")
        self.addresses = self.site.addresses
        sensors = self.site.all_sensors
        self.units = {name: each.unit for name, each in sensors.items()}
        self.natures = {name: each.nature for name, each in sensors.items() if each.nature}
        self.push_only = {each.name for each in self.site.devices if each.push_only}
        self.comments = " ".join(line[2:] for line in self.text.splitlines() if line[:1] == "#")

    def covered_by(self, query):
        names = list(self.units)
        return {names[member] for member in Query.parse(query).members(names)}

    @property
    def pools(self):
        queries = (each.query.partition(" every")[0] for each in self.site.clients.values())
        covered = [self.covered_by(query) for query in queries if query != "each"]
        return {frozenset(each) for each in covered if len(each) > 1}


@pytest.fixture
def find(tmp_path):
    """From one message on each topic, or a tuple of them."""

    def found(messages):
        heard = {t: list(m) if isinstance(m, tuple) else [m] for t, m in messages.items()}
        return Found(tmp_path, signals_in(heard))

    return found


@pytest.fixture
def fetch(tmp_path):
    async def signals(document):
        async def page(_):
            return web.json_response(document)

        application = web.Application()
        application.router.add_get("/", page)
        async with TestServer(application) as server:
            return await http_signals(f"d={server.make_url('/')}")

    return lambda document: Found(tmp_path, asyncio.run(signals(document)))


def described(name, topic, template, unit="°C", platform="sensor", /, **keys):
    config = {"dev": {"name": name}, "stat_t": topic, "val_tpl": template, "unit_of_meas": unit}
    return {f"homeassistant/{platform}/{name}/config": config | keys}


def test_a_state_topic_with_a_wildcard_is_resolved_to_one_that_was_heard(find):
    found = find(
        described("pond", "+/+/probes/7", "{{ value_json.t }}", dev_cla="temperature")
        | described("well", "wells/#", "{{ value_json.t }}")
        | described("odd", "a+/#/b", "{{ value }}")
        | {"a/east/probes/7": {"t": 9}, "a/west/probes/7": {"t": 9}, "a/bad/probes/7": {"x": "?"}}
    )
    assert found.units == {"pond.temperature": "°C"}
    assert found.addresses["pond.temperature"].topic == "a/east/probes/7"
    assert "nothing came on wells/#" in found.comments


def test_a_template_gives_the_scale_and_one_that_is_not_understood_a_comment(find):
    found = find(
        described("a", "a", "{{ value_json.get('temp') / 10 }}", "°F", dev_cla="temperature")
        | described("b", "b", "{{ (value_json.temperature / 7) | log }}")
        | described("c", "c/temperature", "{% if value %}{{ value[2:] }}{% endif %}")
        | {"a": {"temp": 716}, "b": {"temperature": 900}, "c/temperature": 1234}
    )
    assert found.units == {"a.temperature": "°F"}
    assert found.addresses["a.temperature"].in_units(716) == pytest.approx(71.6)
    assert found.comments.count("its template is not understood") == 2


def test_described_counters_and_states_keep_their_nature_and_settings_are_left_out(find):
    found = find(
        described("gas", "g", "{{ value }}", "m³", stat_cla="total_increasing", dev_cla="gas")
        | described("store", "s", "{{ value }}", "kWh", stat_cla="measurement", dev_cla="energy")
        | described("gate", "d", None, None, "binary_sensor", pl_on="0", pl_off="1", name="Open")
        | described("heater", "h/temperature", None, "°C", "number")
        | {"h/temperature": 45}
    )
    assert found.natures == {"gas.gas": "counter", "store.energy": "level", "gate.open": "state"}
    assert list(found.units) == list(found.natures)
    assert [found.addresses["gate.open"].in_units(number) for number in (0, 1)] == [1, 0]


FAHRENHEIT = {
    "ANALOG": {"Temperature1": 71.6},
    "BME280": {"DewPoint": 50, "Pressure": 750},
    "ESP32": {"Temperature": 130},
    "TempUnit": "F",
    "PressureUnit": "mmHg",
}
ITS_UNITS = {"d.temperature": "°F", "d.dew_point": "°F", "d.pressure": "mmHg"}


@pytest.mark.parametrize("topic", ["tele/d/SENSOR", "d/tele/SENSOR", "d"])
def test_tasmota_gives_its_own_units_on_any_topic(find, topic):
    assert find({topic: FAHRENHEIT}).units == ITS_UNITS


def test_tasmota_gives_its_own_units_over_http(fetch):
    found = fetch({"StatusSNS": FAHRENHEIT, "StatusSTS": {"Heap": 25, "Sleep": 50}})
    assert found.units == ITS_UNITS
    assert found.addresses["d.temperature"].value == "StatusSNS.ANALOG.Temperature1"


def test_a_probe_is_written_with_its_id_even_if_it_is_renumbered_meanwhile(find):
    first, second = ({"Id": each, "Temperature": 4} for each in ("000001", "0000B2"))
    reports = ({"DS18B20-1": first, "DS18B20-2": second}, {"DS18B20": second})
    found = find({"tele/k/SENSOR": tuple(each | {"TempUnit": "C"} for each in reports)})
    assert [address.probe for address in found.addresses.values()] == ["000001", "0000B2"]


@pytest.mark.parametrize(
    "other",
    [
        {"tele/x/SENSOR": {"ESP32": {"Temperature": 53}, "TempUnit": "C"}},
        {"tele/x/SENSOR": {"AM2301": {"DewPoint": 9, "HeatIndex": 30}, "TempUnit": "C"}},
        {"tele/x/SENSOR": {"AM2301": {"Temperature": 70}}},
        {"zigbee2mqtt/x": {"device_temperature": 41, "color_temp": 300}},
        {"x/events/rpc": {"params": {"em:0": {"id": 0}, "temperature:0": {"tC": 46}}}},
        {"x/events/rpc": {"params": {"switch:0": {"temperature": {"tC": 46}}}}},
        {"shellies/x/temperature": 48, "shellies/x/sensor/temperature": 70},
        {"x/sensor/internal_temperature/state": "55 °C"},
        {"pi/cpu/temperature": "61 °C", "nas/stats": {"cpu": {"temp_c": 70}, "max_temp_c": 80}},
        {"x/temperature": 71.6, "y/temperature": 70},
        described("x", "x", "{{ value }}", dev_cla="temperature", name="CPU"),
        described("x", "x", "{{ value }}", dev_cla="temperature", name="Dew point"),
        described("x", "x", "{{ value_json.chip_temp }}", dev_cla="temperature"),
    ],
)
def test_what_is_not_known_to_be_like_a_room_is_not_pooled_with_one(find, other):
    found = find(ROOM | other)
    assert found.covered_by("max of *.temperature*") >= {"room.temperature"}
    assert found.covered_by("max of *.temperature") == {"room.temperature"}
    assert not found.pools


METER = {
    "em:0": {"a_act_power": 5, "a_aprt_power": 6, "total_act_power": 5, "total_aprt_power": 6},
    "em1:0": {"id": 0, "act_power": 7, "aprt_power": 8, "pf": 0.9},
    "em1data:0": {"total_act_energy": 900, "total_act_ret_energy": 1},
    "switch:0": {"output": True, "aenergy": {"total": 4, "by_minute": [1, 2], "minute_ts": 9}},
    "sys": {"uptime": 5},
}
METER_UNITS = {
    "d.power": "W",
    "d.power_2": "W",
    "d.apparent_power": "VA",
    "d.apparent_power_2": "VA",
    "d.total_power": "W",
    "d.total_apparent_power": "VA",
    "d.power_factor": "",
    "d.energy": "Wh",
    "d.energy_2": "Wh",
    "d.returned_energy": "Wh",
    "d.output": "",
}


def test_a_shellys_meters_are_found_and_only_its_watts_are_pooled_with_watts(find, fetch):
    found = find(PLUG | {"d/events/rpc": {"params": METER}, "d/online": True})
    assert found.units == METER_UNITS | {"plug.power": "W"}
    assert found.pools == {
        frozenset({"plug.power", "d.power", "d.power_2"}),
        frozenset({"d.apparent_power", "d.apparent_power_2"}),
    }
    counters = dict.fromkeys(("d.energy", "d.energy_2", "d.returned_energy"), "counter")
    assert found.natures == counters | {"d.output": "state"}
    assert not found.push_only
    assert fetch(METER).units == METER_UNITS
    assert find({f"d/status/{part}": each for part, each in METER.items()}).units == METER_UNITS


@pytest.mark.parametrize(
    ("name", "sign"),
    [
        ("attic", {"sys": {"wakeup_period": 7200}}),
        ("attic", {"devicepower:0": {"battery": {"percent": 80}}}),
        ("shellyhtg3-a1", {}),
    ],
)
def test_a_shelly_that_sleeps_only_pushes(find, name, sign):
    found = find({f"{name}/events/rpc": {"params": {"temperature:0": {"tC": 19, "tF": 66}} | sign}})
    assert (list(found.units.values()), len(found.push_only)) == (["°C"], 1)


def test_a_first_generation_shelly_is_known_by_its_topics_or_its_page(find, fetch):
    topics = {
        "ext_temperature/0": 20,
        "ext_temperature_f/0": 69,
        "ext_temperature/1": 5,
        "ext_humidity/0": 40,
        "relay/0": "on",
        "relay/0/energy": 120,
        "online": True,
    }
    found = find({f"shellies/d/{rest}": each for rest, each in topics.items()})
    units = {"d.temperature": "°C", "d.humidity": "%", "d.output": "", "d.energy": "Wh"}
    assert found.units == units | {"d.temperature_2": "°C"}
    assert found.addresses["d.energy"].in_units(120) == pytest.approx(2)
    assert {each.availability for each in found.addresses.values()} == {"shellies/d/online"}
    sleeper = find({"shellies/ht/sensor/humidity": 40, "shellies/ht/online": False})
    assert "availability" not in sleeper.text
    page = {"wifi_sta": {}, "mac": "A1", "relays": [{"ison": True}], "meters": [{"total": 120}]}
    page |= {"tmp": {"tC": 50}, "ext_temperature": {"0": {"tC": 20, "tF": 68}}}
    assert fetch(page | {"ext_humidity": {"0": {"hum": 40}}}).units == units


def test_a_topic_is_named_by_its_last_part_that_means_something(find):
    found = find(
        {
            "barn/temperature/0": "4 °C",
            "temperature/dairy": {"value": 41, "unit": "F"},
            "esp32/temperature/state": "6 °C",
            "barn/fill/0": 3,
            "silo/fill/0": 4,
            "boiler": {"temperature_c": 60, "temperature_f": 140},
        }
    )
    rooms = {f"{name}.temperature" for name in ("barn", "dairy", "esp32", "boiler")}
    assert found.units == dict.fromkeys(rooms, "°C") | {"barn.fill": "", "silo.fill": ""}
    assert found.pools == {frozenset(rooms)}


@pytest.mark.parametrize(("second", "pools"), [(19, 1), (71.6, 0)])
def test_a_unit_is_never_guessed_and_unlike_numbers_without_one_stay_apart(find, second, pools):
    found = find({"a/temperature": 21, "b/temperature": second})
    assert (set(found.units.values()), len(found.pools)) == ({""}, pools)
    assert "no unit was stated" in found.text


def test_other_units_and_states_of_one_name_stay_apart(find):
    others = {"a/power": "2 kW", "b/power": "ON", "c/power": "50 %", "d/power": "9 VA"}
    found = find(others | PLUG)
    assert found.covered_by("sum of *.power") == {"plug.power"}
    assert (len(found.units), found.pools) == (5, set())


def numeric(key, access, unit=None, **keys):
    return {"type": "numeric", "property": key, "access": access, "unit": unit, **keys}


def binary(key, access, on=True, off=False):
    return {"type": "binary", "property": key, "access": access, "value_on": on, "value_off": off}


def zigbee(**devices):
    listed = [
        {"friendly_name": name, "power_source": "Mains", "definition": {"exposes": exposes}}
        for name, exposes in devices.items()
    ]
    return {"zigbee2mqtt/bridge/devices": listed}


def test_zigbee_features_counters_and_states_are_found_and_raw_counts_stay_apart(find):
    climate = [numeric("local_temperature", 7, "°C"), numeric("occupied_heating_setpoint", 7, "°C")]
    light = [numeric("illuminance", 5, "lx"), numeric("illuminance_raw", 5)]
    older = [numeric("illuminance", 1), numeric("illuminance_lux", 1, "lx"), binary("contact", 1)]
    meter = [numeric("energy", 1, "kWh"), numeric("power", 5, "W"), binary("child_lock", 7)]
    valve = [{"type": "climate", "features": climate}]
    found = find(ROOM | zigbee(valve=valve, new=light, old=older, meter=meter))
    assert found.pools == {
        frozenset({"room.temperature", "valve.temperature"}),
        frozenset({"new.illuminance", "old.illuminance"}),
    }
    assert found.addresses["old.illuminance"].value == "illuminance_lux"
    assert found.natures == {"meter.energy": "counter", "old.contact": "state"}
    assert json.loads(found.addresses["meter.power"].payload) == {"power": ""}
    assert found.push_only == {"old"}


@pytest.mark.parametrize(
    "readable",
    [
        numeric("countdown", 7, "s"),
        numeric("device_temperature", 5, "°C"),
        {"type": "switch", "features": [binary("state", 7, "ON", "OFF")]},
    ],
)
def test_a_zigbee_plug_whose_measurements_cannot_be_asked_for_only_pushes(find, readable):
    assert find(zigbee(plug=[numeric("power", 1, "W"), readable])).push_only == {"plug"}


def test_of_an_uplink_only_the_decoded_values_are_kept(find):
    decoded = {"TempC_SHT": 7.5, "BatV": 3.1, "door": "open"}
    radio = {"dev_addr": "26011234", "rxInfo": [{"rssi": -90, "channel": 2}], "fCnt": 3}
    found = find(
        {
            "application/a1/device/a840/event/up": radio
            | {"deviceInfo": {"deviceName": "Cold store"}, "object": decoded},
            "application/a1/device/a840/event/status": {"margin": 9},
            "application/a1/device/b951/event/up": radio,
            "eu868/gateway/0016c001f1500812/event/stats": {"rxPacketsReceived": 4},
            "cloud/v3/app@ttn/devices/pit/up": radio
            | {"uplink_message": {"f_port": 2, "decoded_payload": decoded}},
            "v3/app@ttn/devices/pit/join": radio,
        }
    )
    names = ("cold_store", "pit")
    assert found.pools == {frozenset(f"{name}.temperature" for name in names)}
    assert (len(found.units), found.push_only) == (4, set(names))
    assert found.addresses["pit.door"].application == "app@ttn"
    assert found.addresses["pit.door"].topic == "cloud/v3/app@ttn/devices/pit/up"
    assert "b951: its uplinks (no codec decodes them)" in found.comments


WORDS = st.sampled_from(
    [
        *("", ".", "a.b", "$", "[0]", "+", "#", "a/+", "x", "0", "\ud800", "\0", "°C", "m" * 40),
        *("ON", "1 W", "sensor", "total", "numeric", "binary", "composite", "{{ value }}"),
        *("{{ value_json.x / 3 }}", "{{ value_json['\ud800'] }}", "%prefix%/%topic%/"),
    ]
)
KEYS = WORDS | st.sampled_from(
    [
        *("id", "model", "unit", "value", "temp_f", "Id", "DS18B20", "TempUnit", "StatusSNS"),
        *("Temperature", "t", "ft", "sn", "params", "em:0", "temperature:0", "tC", "object"),
        *("deviceInfo", "deviceName", "stat_t", "val_tpl", "unit_of_meas", "dev", "name", "cmps"),
        *("p", "pl_on", "features", "type", "property", "access"),
    ]
)
DOCUMENTS = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.just(10**400) | WORDS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=5),
    max_leaves=12,
)
ENTITIES = st.fixed_dictionaries(
    dict.fromkeys(("stat_t", "val_tpl", "unit_of_meas"), WORDS),
    optional=dict.fromkeys(("name", "dev_cla", "stat_cla", "dev", "~", "pl_on"), DOCUMENTS),
)
EXPOSES = st.fixed_dictionaries(
    {"type": WORDS, "property": WORDS},
    optional=dict.fromkeys(("access", "unit", "features", "value_on", "endpoint"), DOCUMENTS),
)
TOPICS = (
    *("x", "/", "a/0", "x/state", "tele/x/SENSOR", "x/tele/SENSOR", "zigbee2mqtt/x"),
    *("x/events/rpc", "x/status/temperature:0", "shellies/x/sensor/unit", "x/sensor/./state"),
    *("application/a/device/d/event/up", "tasmota/discovery/a/config", "ha/device/a/config"),
)
BROKERS = st.fixed_dictionaries(
    {},
    optional={
        **dict.fromkeys(TOPICS, st.lists(DOCUMENTS, min_size=1, max_size=2)),
        **{f"ha/{each}/config": st.tuples(ENTITIES) for each in ("sensor/a", "binary_sensor/b")},
        "zigbee2mqtt/bridge/devices": st.builds(
            lambda name, exposes: [[{"friendly_name": name, "definition": {"exposes": exposes}}]],
            WORDS,
            st.lists(EXPOSES, max_size=3),
        ),
    },
)


@settings(max_examples=30)
@given(heard=BROKERS)
@example(heard={"/": [False, {"value": False}]})
def test_no_message_stops_it_or_spoils_the_file(tmp_path_factory, heard):
    good = {topic: [message] for topic, message in ROOM.items()}
    found = Found(tmp_path_factory.mktemp("site"), signals_in(heard | good))
    assert "room.temperature" in found.units


def test_a_total_that_can_fall_is_no_counter(find):
    config = {"state_topic": "grid/kwh", "name": "Net energy", "device_class": "energy"}
    found = find(
        {
            "homeassistant/sensor/net/config": config | {"state_class": "total"},
            "grid/kwh": 3.5,
            "roof": {"energy_kwh": -4.2, "energy_balance": 3, "total_energy_kwh": 7},
        }
    )
    assert sorted(found.natures.values()) == ["counter", "level", "level", "level"]
    assert found.natures["roof.total_energy_kwh"] == "counter"


def test_a_fraction_is_no_state(find):
    assert find({"pump": {"error_rate": 0.5, "error": 3}}).natures == {"pump.error": "state"}


def test_no_unit_is_taken_for_another(find):
    found = find({"pub": {"bar_temperature": 21}, "tank": {"value": 3, "unit": "S"}})
    assert found.units == {"pub.bar_temperature": "", "tank.value": "S"}


def test_a_key_that_no_path_can_name_is_left_out(find):
    found = find({"box": {"temp[0]": 21, "$.a": 3, "PM2.5": 8}})
    assert list(found.units) == ["box.pm25"]
    assert "taken for a path" in found.comments


def test_the_answers_of_a_gateway_with_another_prefix_are_no_readings(find):
    answer = {"client": "top", "query": "max", "value": 3, "mse": 1, "stale": False}
    assert list(find(ROOM | {"barn/answers/top": answer}).units) == ["room.temperature"]


def test_every_proposal_asks_for_each_point(find):
    for messages in (ROOM, {"boiler/code": 3}):
        assert find(messages).site.clients["each"].query == "each every 1"


@pytest.mark.parametrize(
    ("keys", "topic"),
    [
        ({"availability_topic": "boiler/lwt"}, "boiler/lwt"),
        ({"~": "boiler", "avty_t": "~/lwt", "pl_not_avail": "Offline"}, "boiler/lwt"),
        ({"avty": [{"t": "bridge"}, {"t": "own", "val_tpl": "{{ value_json.state }}"}]}, "own"),
        ({"avty": [{"t": "bridge"}, {"t": "own"}], "avty_mode": "any"}, None),
        ({"avty_t": "boiler/lwt", "pl_not_avail": "weg"}, None),
        ({"avty_t": "boiler/lwt", "avty_tpl": "{{ value_json.link }}"}, None),
        ({"avty_t": "+/lwt"}, None),
        ({"availability": [3]}, None),
    ],
)
def test_an_availability_topic_is_kept_if_a_link_would_understand_it(find, keys, topic):
    config = {"stat_t": "boiler/state", "unit_of_meas": "W", "val_tpl": "{{ value_json.power }}"}
    messages = {"homeassistant/sensor/boiler/config": config | keys}
    found = find(messages | {"boiler/state": {"power": 3, "pressure": 2}})
    assert [len(device.sensors) for device in found.site.devices] == [2]
    assert {each.availability for each in found.addresses.values()} == {topic or True}
