"""`edgecore init`, against a real broker and simulated devices."""

import json
import tomllib
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgecore.discovery.proposal import propose
from edgecore.discovery.site_text import site_text
from edgecore.discovery.topics import signals_in
from edgecore.firmware_sim import Behaviour, Fleet
from edgecore.gateway.site_checks import load_runnable

from support.broker import Broker
from support.gateway import GatewayProcess
from support.shared import shared_path

BROKER = {"url": "mqtt://127.0.0.1:1883"}


def written(heard):
    return site_text(propose(signals_in(heard)), BROKER)


@pytest.fixture
def devices(tmp_path):
    """The devices that these messages lead to, in a site file that can run."""

    def found(heard):
        (path := tmp_path / "site.toml").write_text(written(heard), "utf-8")
        load_runnable(path)
        return tomllib.loads(path.read_text("utf-8"))["devices"]

    return found


def test_from_a_brokers_address_to_right_answers_with_no_file_edited(cli, broker, tmp_path):
    options = {"behaviour": Behaviour(push_every=2), "slot": 0.1, "broker": broker.url}
    with (
        Fleet([[19.5, 24.5]], ["a", "b"], protocol="tasmota", prefix="plug", **options),
        Fleet([[21.0]], ["c"], protocol="zigbee2mqtt", prefix="room", **options),
    ):
        done = cli("init", "--mqtt", broker.url, "--wait", "1s", "--out", tmp_path / "site")
        assert done.status == 0, done.err
        with GatewayProcess(tmp_path / "site/site.toml") as gateway:
            health = gateway.health_when(lambda h: h["sensor_health"]["ok"] == 3 and h["slot"] > 0)
            answers = [gateway.get(f"/answers/{name}_temperature") for name in ("highest", "mean")]
    names = ["plug1.temperature", "plug2.temperature", "room1.temperature"]
    assert [sensor["name"] for sensor in health["sensors"]] == names
    assert [answer["value"] for answer in answers] == pytest.approx([24.5, 65 / 3], abs=0.01)


def test_it_publishes_nothing(cli, broker, tmp_path):
    with closing(broker.peer("#")) as peer:
        peer.publish("shed/temperature", "4.5", retain=True)
        assert peer.receive().topic == "shed/temperature"
        assert cli("init", "--mqtt", broker.url, "--wait=0.3s", "--out", tmp_path).status == 0
        peer.publish("the end", "")
        assert peer.receive().topic == "the end"


def test_tasmota_is_found_by_its_retained_discovery_and_fahrenheit_is_converted(devices):
    probes = {f"DS18B20-{n}": {"Id": "03119779", "Temperature": 68} for n in (1, 2)}
    found = devices(
        {
            "tasmota/discovery/A1/config": [{"t": "loft", "ft": "%prefix%/%topic%/"}],
            "tasmota/discovery/A1/sensors": [{"sn": {**probes, "TempUnit": "F"}}],
            "tele/plug/SENSOR": [{"ENERGY": {"Total": 3.2, "Today": 0.1, "Power": 40}}],
            "tele/plug/STATE": [{"UptimeSec": 5, "Wifi": {"RSSI": 70}}],
            "tele/hall/SENSOR": [{"AM2301": {"Temperature": 20, "Humidity": 50}, "TempUnit": "C"}],
        }
    )
    assert {name: list(each["quantities"]) for name, each in found.items()} == {
        "loft": ["temperature", "temperature_2"],
        "hall": ["temperature", "humidity"],
        "plug": ["energy", "energy_today", "power"],
    }
    loft = found["loft"]["quantities"]["temperature_2"]
    assert (loft["value"], loft["unit"]) == ("DS18B20-2.Temperature", "°C")
    assert 68 * loft["scale"] + loft["offset"] == pytest.approx(20)


def test_zigbee_devices_come_from_the_bridges_list_under_any_base_topic(devices):
    def device(name, power, *exposes):
        keys = ("property", "unit", "access")
        listed = [{"type": "numeric", **dict(zip(keys, each, strict=True))} for each in exposes]
        return {"friendly_name": name, "power_source": power, "definition": {"exposes": listed}}

    listed = [
        {"friendly_name": "Coordinator", "definition": None},
        device(
            "Bad/Süd", "Battery", ("humidity", "%", 5), ("battery", "%", 1), ("voltage", "mV", 1)
        ),
        device("pump", "Mains", ("power", "W", 5), ("limit", "W", 7), ("linkquality", "lqi", 1)),
    ]
    found = devices({"z2m/bridge/devices": [listed], "z2m/bridge/info": [{"pan_id": 7}]})
    assert {name: list(each["quantities"]) for name, each in found.items()} == {
        "süd": ["humidity"],
        "pump": ["power"],
    }
    assert found["süd"]["mqtt"]["push_only"]
    assert found["pump"]["mqtt"]["request"] == "z2m/pump/get"


def test_home_assistants_discovery_gives_units_names_and_devices_that_are_silent(devices):
    tank = {"~": "t/7", "stat_t": "~/state", "dev": {"name": "Rain tank"}}
    parts = {
        "a": {
            "p": "sensor",
            "name": "Level",
            "unit_of_meas": "cm",
            "val_tpl": "{{value_json.a[0]}}",
        },
        "b": {
            "p": "sensor",
            "unit_of_meas": "L",
            "stat_cla": "total",
            "val_tpl": "{{value_json.b}}",
        },
        "c": {"p": "sensor", "unit_of_meas": "m", "val_tpl": "{{ value_json['c'] / 100 }}"},
    }
    probe = {"state_topic": "pond/sensor/probe/state", "device_class": "ph"}
    found = devices(
        {
            "homeassistant/device/tank/config": [tank | {"cmps": parts}],
            "homeassistant/sensor/pond/probe/config": [probe | {"unit_of_measurement": "pH"}],
            "homeassistant/number/pond/limit/config": [{"min": 0, "max": 14}],
            "pond/sensor/probe/state": [7.1],
            "pond/sensor/wifi_signal/state": [-60],
        }
    )
    assert found == {
        "pond": {
            "mqtt": {"preset": "esphome", "device": "pond"},
            "quantities": {"ph": {"value": "probe", "unit": "pH"}},
        },
        "rain_tank": {
            "mqtt": {"topic": "t/7/state"},
            "quantities": {
                "level": {"value": "a.0", "unit": "cm"},
                "b": {"value": "b", "unit": "L", "nature": "counter"},
                "c": {"value": "c", "scale": 0.01, "unit": "m"},
            },
        },
    }


def test_plain_topics_are_grouped_and_their_message_counts_left_out(devices):
    found = devices(
        {
            "home/shed/temperature": ["4,5 °C"],
            "home/shed/humidity": [80],
            "home/shed/door": ["open"],
            "farm/silo/state": [{"fill": 3.5, "n": n, "id": n, "rssi": -70} for n in range(7)],
            "rtl_433/events": [{"model": "X", "id": n, "temperature_C": 9} for n in (17, 40)],
            "cam/picture": [None],
        }
    )
    assert {name: list(each["quantities"]) for name, each in found.items()} == {
        "silo": ["fill"],
        "shed": ["door", "humidity", "temperature"],
        "rtl_433_17": ["temperature"],
        "rtl_433_40": ["temperature"],
    }
    assert found["rtl_433_40"]["mqtt"] == {"topic": "rtl_433/events", "match": {"id": 40}}


KEYS = st.sampled_from(["t", "sn", "id", "temp", "stat_t", "definition", "params"]) | st.text()
DOCUMENTS = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=8,
)
TOPICS = st.builds(
    str.format,
    st.sampled_from(
        [
            "{}",
            "tele/{}/SENSOR",
            "zigbee2mqtt/{}",
            "{}/bridge/devices",
            "{}/events/rpc",
            "ha/sensor/{}/config",
        ]
    ),
    st.text(min_size=1, max_size=8).filter(str.isprintable),
)


@given(heard=st.dictionaries(TOPICS, st.lists(DOCUMENTS, min_size=1, max_size=3), max_size=4))
def test_whatever_is_on_the_broker_the_file_runs(tmp_path_factory, heard):
    path = tmp_path_factory.mktemp("site") / "site.toml"
    path.write_text(written(heard | {"shed/temperature": [4]}), "utf-8")
    assert load_runnable(path)[1].clients


def test_it_reads_the_http_and_modbus_addresses_that_it_is_given_and_no_others(cli, tmp_path):
    with Fleet([[18.5]], ["a"], protocol="http") as web, Fleet([[7.0, 8.0]], ["b", "c"]) as bus:
        register = bus.addresses["c"]["modbus"]
        keys = "&".join(f"{key}={value}" for key, value in register.items() if key != "url")
        page = f"attic={web.addresses['a']['http']['url']}"
        given = f"cellar.temperature={register['url']}?{keys}"
        done = cli("init", "--http", page, "--modbus", given, "--out", tmp_path)
        assert "cellar.temperature reads 8" in done.out
        assert (web.transmissions(), bus.transmissions()) == ({"a": 1}, {"b": 0, "c": 1})
        checked = cli("check", tmp_path / "site.toml", "--json").json()
    assert sorted(sensor["value"] for sensor in checked["sensors"]) == [8, 18.5]


def test_with_no_address_it_writes_an_example_and_overwrites_nothing(cli, tmp_path):
    assert cli("init", "--out", tmp_path).status == 0
    assert cli("check", tmp_path / "site.toml", "--offline").status == 0
    (tmp_path / "site.toml").write_text("mine")
    assert "exists" in cli("init", "--out", tmp_path).err
    assert (tmp_path / "site.toml").read_text() == "mine"


@pytest.mark.parametrize(
    ("config", "message"),
    [("allow_anonymous true", "try --wait 6min"), ("allow_anonymous false", "--username")],
)
def test_a_silent_or_a_closed_broker_gets_the_cure_and_no_file(
    cli, tmp_path, monkeypatch, config, message
):
    monkeypatch.setattr("edgecore.discovery.listening._CONNECT_SECONDS", 1.5)
    with Broker(tmp_path, [config]) as broker:
        done = cli("init", "--mqtt", broker.url, "--wait=0.1s", "--out", tmp_path / "site")
    assert (done.status, message in done.err) == (2, True)
    assert not (tmp_path / "site").exists()


def test_the_shared_messages_lead_to_right_values_in_right_units(cli, broker, tmp_path):
    lines = shared_path("cases/broker_messages.jsonl").read_text("utf-8").splitlines()
    peer = broker.peer()
    for message in map(json.loads, lines):
        peer.publish(message["topic"], json.dumps(message["payload"]), retain=True)
    assert cli("init", "--mqtt", broker.url, "--wait=0.3s", "--out", tmp_path).status == 0
    site, _ = load_runnable(tmp_path / "site.toml")
    on_the_wire = {"shed.temperature": 71.6, "porch.temperature": 71.6, "loft.humidity": 3853}
    values = [site.addresses[name].in_units(number) for name, number in on_the_wire.items()]
    assert values == pytest.approx([22, 22, 38.53])
    assert sorted(each.unit for each in site.all_sensors.values()) == 2 * ["%"] + 5 * ["°C"]
    assert site.addresses["yard.temperature"].topic == "home/bridge/radio/probe/102"


@pytest.mark.parametrize(("limit", "most"), [("MOST_SENSORS", 2), ("MAX_FILE_BYTES", 1200)])
def test_too_many_devices_get_no_file_and_a_topic_narrows_the_search(
    cli, broker, tmp_path, monkeypatch, limit, most
):
    monkeypatch.setattr(f"edgecore.discovery.site_text.{limit}", most)
    peer = broker.peer()
    for topic in ("north/tank/level", *(f"south/tank{n}/level" for n in range(9))):
        peer.publish(topic, "3", retain=True)
        described = json.dumps({"stat_t": topic, "unit_of_meas": "m"})
        peer.publish(f"homeassistant/sensor/{topic[:-6]}/config", described, retain=True)
    command = ("init", "--mqtt", broker.url, "--wait=0.2s", "--out", tmp_path / "site")
    refused = cli(*command)
    assert (refused.status, "10 devices" in refused.err, "--topic" in refused.err) == (
        2,
        True,
        True,
    )
    assert not (tmp_path / "site").exists()
    assert "no topic filter" in cli(*command, "--topic", "north#").err
    assert cli(*command, "--topic", "north/#").status == 0
    sensors = load_runnable(tmp_path / "site/site.toml")[0].all_sensors
    assert {name: each.unit for name, each in sensors.items()} == {"tank.level": "m"}


def test_when_all_is_left_out_the_error_says_why(cli, broker, tmp_path):
    broker.peer().publish("node/rssi", "-70", retain=True)
    done = cli("init", "--mqtt", broker.url, "--wait=0.2s", "--out", tmp_path / "site")
    assert (done.status, "rssi (link quality)" in done.err) == (2, True)


def test_lorawan_uplinks_get_their_preset_and_are_then_read(cli, broker, tmp_path):
    options = {"behaviour": Behaviour(push_every=1), "slot": 0.1, "broker": broker.url}
    with (
        Fleet([[19.5]], ["a"], protocol="chirpstack", **options),
        Fleet([[21.0]], ["b"], protocol="ttn", **options),
    ):
        assert cli("init", "--mqtt", broker.url, "--wait=0.6s", "--out", tmp_path).status == 0
        checked = cli("check", tmp_path / "site.toml", "--json").json()
    assert [sensor["value"] for sensor in checked["sensors"]] == [19.5, 21]
    addresses = load_runnable(tmp_path / "site.toml")[0].addresses.values()
    assert [address.preset for address in addresses] == ["chirpstack", "ttn"]
