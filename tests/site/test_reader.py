import re
from pathlib import Path

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgecore import InputError
from edgecore.gateway.site_checks import load_runnable
from edgecore.site import load_site

from support.gateway import walk, write_site
from support.links import devices_at

ROOT = Path(__file__).parents[2]
VERSION_1 = ROOT / "tests/fixtures/v1/site.toml"


def errors_of(path, load=load_runnable):
    with pytest.raises(InputError) as refusal:
        load(path)
    assert str(refusal.value).startswith(f"{path}: ")
    return str(refusal.value)


def test_the_version_1_site_opens():
    site, scenario = load_runnable(VERSION_1)
    assert (site.gateway.slot_seconds, site.gateway.budget_seconds) == (2, 0.01)
    assert list(site.addresses) == ["a", "b", "c"]
    assert (scenario.polls_per_slot, scenario.costs.tolist()) == (1.5, [2, 1, 1, 1])
    top = scenario.clients[0]
    assert (top.name, top.weight, top.tolerance, top.timing.slots(2)) == ("top", 2, 0.5, (3, 0))


def test_a_newer_version_is_refused_for_that_alone(tmp_path):
    path = tmp_path / "site.toml"
    path.write_text("version = 2\n[future]\nkey = 1\n")
    assert errors_of(path).endswith("reads up to 1: upgrade edgecore")


def test_all_errors_come_together(tmp_path):
    tables = {
        "sensor.d": {},
        "sensors.a": {"invalid": ["x"], "cost": 0},
        "sensors.b": {"python": None, "modbus": {"url": "tcp://h", "order": "cdab"}},
        "sensors.c": {"python": None},
        "sensors.cc": {},
        "sensors.d": {"python": None, "mqtt": {"topic": "t"}},
        "clients.top": {"query": "maximum"},
        "clients.odd": {"query": "max every 1500ms"},
        "clients.far": {"query": "max of z", "wieght": 1},
        "clients.pub": {"query": "mean", "publish": True},
    }
    gateway = {"bugdet": "5ms", "snapshot_every": "5", "http": "x"}
    path = write_site(tmp_path, walk(list("abcd")), tables=tables, **gateway)
    message = errors_of(path)
    for expected in (
        "sensor: unknown key: did you mean `sensors`?",
        "gateway.bugdet: unknown key: did you mean `budget`?",
        "gateway.snapshot_every: '5' is not a length of time",
        "gateway.http: ",
        'sensors.a.invalid: got ["x"]: expected a number for each item',
        "sensors.a.cost: got 0: expected a number > 0",
        'sensors.b.modbus.order: got "cdab": choose from "ABCD"',
        "sensors.c: this sensor has no address",
        "sensors.cc: this sensor has no address",
        "sensors.d.mqtt: add an [mqtt] table",
        "clients.top.query: unknown query 'maximum'",
        "clients.odd.query: 'every 1500ms': 1.5 is not a whole number of slots",
        "clients.far.query: unknown sensor 'z'",
        "clients.far.wieght: unknown key: did you mean `weight`?",
        "clients.pub.publish: this needs a schedule",
        "clients.pub.publish: this needs a broker",
    ):
        assert f"\n  {expected}" in message
    assert "16 errors" in message


@pytest.mark.parametrize(
    ("gateway", "expected"),
    [
        ({"slot": "0s"}, "gateway.slot: got '0s': it must be longer than zero"),
        ({"slot": "10us"}, "the shortest slot is 1ms"),
        ({"slot": 1}, "gateway.slot: got 1: expected text in quotes"),
        ({"budget": "2s"}, "gateway.budget: it must fit into the slot of 1s"),
        ({"model": "absent.json"}, "absent.json"),
        ({"model": "driver.py"}, "gateway.model: "),
        ({"policy": "lookahed"}, "gateway.policy: unknown policy 'lookahed': did you mean"),
        ({"confidence": 90}, "gateway.confidence: got 90: expected a number < 1"),
        ({"state": "a\0b"}, "`state` holds a NUL"),
    ],
)
def test_one_mistake_gives_one_error(tmp_path, gateway, expected):
    message = errors_of(write_site(tmp_path, tables={"gateway": gateway}))
    assert expected in message
    assert "\n" not in message


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (b"", "add a table such as [sensors.north]"),
        (b"[gateway]\nslot = 1s\n", "line 2"),
        ("[gateway]\nslot = \u201c1s\u201d".encode(), "curly quotes"),
        ("\n# K\u00fcche".encode("cp1252"), "line 2 is not UTF-8"),
        (b"a = " + b"[" * 5000, "nested too deeply"),
        (b"\n" + b"a." * 30_000 + b"a = 1", "line 2: a key has at most 12 parts"),
        (b"[" + b"'a' . \"b\"." * 15_000 + b"c]", "at most 12 parts"),
        (b"```toml\n[gateway]\n```\n", "remove the lines of ```"),
        (b"a = " + b"9" * 5000, "thousands of digits"),
        (b"".join(b"k%d = 1\n" % n for n in range(20_000)), "the first 100 errors"),
        (b"#" * (5 << 20), "at most 4 MB"),
        (b"[gateway]\npolls_per_slot = inf", "write a finite number"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_is_no_site_is_refused_with_the_cause(tmp_path, content, expected):
    (tmp_path / "site.toml").write_bytes(content)
    assert expected in errors_of(tmp_path / "site.toml")


def test_dots_in_text_and_comments_are_no_keys(tmp_path):
    oid = ".".join("1" * 40)
    quoted = [f"{mark}{oid}{mark}" for mark in ('"', "'", '"""', "'''")]
    address = f"python = {{ driver = 'a:b', options.oids = [{', '.join(quoted)}] }}"
    (tmp_path / "site.toml").write_text(f"[sensors.a]  # {oid}\n{address}")
    assert load_site(tmp_path).addresses["a"].options == {"oids": [oid] * 4}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    path = tmp_path / "site.toml"
    path.write_text(VERSION_1.read_text("utf-8"), encoding, newline="\r\n")
    assert msgspec.structs.replace(load_site(path), path=VERSION_1) == load_site(VERSION_1)


VALUES = ['""', '"x"', "-1", "0", "1e400", "nan", "true", "[]", "[[1]]", "{}", "{ a = 1 }"]
VALUES += ["1979-05-27", '"1e-30s"', '"1e30d"', '"\\u0000"', "9223372036854775807"]


@given(st.data())
def test_no_wrong_value_gives_a_traceback(tmp_path_factory, data):
    lines = VERSION_1.read_text("utf-8").splitlines()
    settable = [number for number, line in enumerate(lines) if " = " in line]
    for number in data.draw(st.lists(st.sampled_from(settable), min_size=1, max_size=3)):
        lines[number] = f"{lines[number].split()[0]} = {data.draw(st.sampled_from(VALUES))}"
    path = tmp_path_factory.mktemp("site") / "site.toml"
    path.write_text("\n".join(lines), "utf-8")
    try:
        outcome = str(load_runnable(path)[0].path)
    except InputError as error:
        outcome = str(error)
    assert outcome.startswith(str(path))


def test_a_site_without_addresses_still_describes_its_scenario(tmp_path):
    tables = {"sensors.a": {"python": None}, "sensors.c": {"cost": 3}}
    path = write_site(tmp_path, walk(["c", "a"]), tables=tables)
    assert load_site(path).scenario().costs.tolist() == [3, 1]
    assert "sensors.a: this sensor has no address" in errors_of(path)


def test_the_model_is_rescaled_to_the_slot(tmp_path):
    model = load_site(write_site(tmp_path, walk(), slot="4s")).scenario().model
    assert (model.step, model.process_noise[0, 0]) == (4, pytest.approx(0.04))


def test_the_state_folder_is_the_sites_own_then_systemds(tmp_path, monkeypatch):
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    assert load_site(write_site(tmp_path)).state_folder == tmp_path / "state"
    monkeypatch.setenv("STATE_DIRECTORY", "/var/lib/edgecore")
    assert load_site(write_site(tmp_path)).state_folder == Path("/var/lib/edgecore")
    assert load_site(write_site(tmp_path, state="own")).state_folder == tmp_path / "own"


def test_error_values_match_before_and_after_scaling():
    address = {"url": "tcp://h", "input_register": 0, "scale": 0.1}
    table = {"modbus": address, "invalid": [32767, -999.9]}
    (sensor,) = devices_at({"s": table})[0].sensors
    assert sensor.is_error_value(32767 * 0.1)
    assert sensor.is_error_value(-999.9000244140625)  # as a float32
    assert not sensor.is_error_value(3276.6)


def site_of_clients(folder, queries):
    tables = {f"clients.c{n}": {"query": query} for n, query in enumerate(queries)}
    return write_site(folder, walk(), tables=tables)


def test_each_bad_client_among_many_is_named_in_order(tmp_path):
    bad = {0: "max of z", 17: "maximum", 18: "max every 1500ms", 39: "max of y"}
    message = errors_of(site_of_clients(tmp_path, [bad.get(n, "max") for n in range(40)]))
    assert re.findall(r"clients\.c(\d+)\.query", message) == list(map(str, bad))
