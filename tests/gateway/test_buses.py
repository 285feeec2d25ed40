"""Sites with `polls_per_slot = "auto"` or with quotas, from the file to the wire."""

import threading
import urllib.request
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

from edgecore import InputError
from edgecore.cli.demo_meters import SITE, meter_bus
from edgecore.evaluation.replay import replay
from edgecore.firmware_sim.made_up import made_up_powers
from edgecore.site import load_site

from support.gateway import GatewayProcess, Rig, on_a_restart, on_sighup, toml, wait_for, write_site
from support.sites import as_log, write_csv

METERS = SITE.format(http='"127.0.0.1:0"', url="rtu:///dev/null")


def write(folder, text):
    (folder / "site.toml").write_text(text, "utf-8")
    return folder / "site.toml"


def few_meters(folder, allowance='"auto"', more=""):
    text = METERS.replace("1-40", "1-4").replace('"auto"', allowance)
    return write(folder, text + more)


def wander(rig, slots, seed=0):
    random, polls = np.random.default_rng(seed), []
    for _ in range(slots):
        for name, device in rig.devices.items():
            if device.value is not None:
                cells = {"voltage": 230.0, "power": random.normal(500, 50), "energy": 7.0}
                device.value = {f"{name}.{key}": value for key, value in cells.items()}
        polls += rig.run()
    return Counter(polls)


def test_the_forty_meters_run_on_a_real_wire(tmp_path):
    with meter_bus(made_up_powers(100, 0)) as bus:
        path = write(tmp_path, METERS.replace("rtu:///dev/null", bus.url))
        with GatewayProcess(path) as gateway:
            total = wait_for(lambda: gateway.get("/answers/total")["value"])
            health = gateway.get("/health")
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with direct.open(gateway.url + "/metrics") as response:
                metrics = response.read().decode()
        assert {each.length for each in bus.served()} == {2}
    assert 0.3 < total / made_up_powers(100, 0).sum(axis=1).mean() < 3
    assert {each["device"] for each in health["sensors"]} == {f"flat{n}" for n in range(1, 41)}
    (link,) = health["links"]
    assert (link["name"], link["devices"], link["busy"] > 0) == (bus.url, 40, True)
    assert f'edgecore_link_round_seconds{{link="{bus.url}"}}' in metrics


def test_the_fast_registers_of_an_inverter_are_read_by_themselves(tmp_path, cli):
    names, fast = [f"r{n}" for n in range(200)], slice(100, 120)
    steps = np.random.default_rng(0).normal(size=(500, 200))
    values = np.full((500, 200), 50.0)
    values[:, fast] += steps[:, fast].cumsum(axis=0)
    tables = {
        "gateway": {"polls_per_slot": "auto", "slot": "100ms"},
        "devices.inverter": {
            "modbus": {"url": "rtu:///dev/null"},
            "quantities": {name: {"input_register": n} for n, name in enumerate(names)},
        },
    }
    site = load_site(write(tmp_path, toml(tables)))
    log = as_log(values, [f"inverter.{name}" for name in names], step=0.1)
    polls = tmp_path / "polls.csv"
    run = cli("replay", write_csv(tmp_path / "log.csv", log), "--site", tmp_path, "--polls", polls)
    assert run.status == 0
    assert {line.split(",")[2] for line in polls.read_text().splitlines()[1:]} == {"inverter"}

    rig, counts = Rig(site.path), Counter()
    for row, cells in enumerate(values):
        rig["inverter"].value = dict(zip(log.names, cells, strict=True))
        counts.update(polled if (polled := rig.run()) and row >= 300 else ())
    parts = site.parts.values()
    moving = [p for p in parts if not set(log.names[fast]).isdisjoint(p.sensors)]
    assert sum(len(p.sensors) for p in moving) <= 60
    still = max(counts[p.name] for p in parts if p not in moving)
    assert min(counts[p.name] for p in moving) > 2 * still


def test_what_no_client_asks_about_is_read_about_as_seldom_as_its_max_age_allows(tmp_path):
    scenario = load_site(write(tmp_path, METERS.replace("1-40", "1-20"))).scenario()
    powers = made_up_powers(180, 0)[:, :20].repeat(5, axis=0)
    voltages = np.random.default_rng(0).normal(230, 0.2, powers.shape)
    values = np.stack([voltages, powers, powers.cumsum(axis=0) / 1.8e7], axis=2).reshape(900, -1)
    polls = replay(scenario, as_log(values, scenario.model.sensors, step=0.2), "auto").polls[300:]
    counts = np.bincount(polls[polls >= 0]).reshape(20, 3)
    assert counts[:, [0, 2]].min() >= 2  # in two minutes
    assert counts[:, [0, 2]].mean() < 2.5


def test_a_site_keeps_what_it_learned_when_it_changes_to_auto_and_back(tmp_path):
    rig = Rig(few_meters(tmp_path, "2"))
    for allowance in ('"auto"', "2"):
        for row in range(60):
            for name, device in rig.devices.items():
                device.value = {f"{name}.{q}": row % 7 for q in ("voltage", "power", "energy")}
            rig.run()
        before = rig.gateway.status()
        rig = on_a_restart(rig, few_meters(tmp_path, allowance))
        after = rig.gateway.status()
        assert after.learning.readings == before.learning.readings > 0
        assert [s.last_value for s in after.sensors] == [s.last_value for s in before.sensors]
        rig.run()
        assert "first reading" not in {p.reason for r in rig.reports for p in r.polls}


def test_a_dead_meter_is_named_by_its_sensors_and_all_its_requests_come_back_together(tmp_path):
    rig = Rig(few_meters(tmp_path))
    wander(rig, 30)
    rig["flat2"].value = None
    wander(rig, 900)
    assert {s.device for s in rig.gateway.status().sensors if s.health == "dead"} == {"flat2"}
    assert rig.sensor("flat2.energy").health == "dead"
    assert "…" not in rig.warnings
    rig["flat2"].value = 1.0
    while rig.gateway.status().sensor_health["dead"] == 3:
        wander(rig, 1)
    wander(rig, 4)
    assert rig.gateway.status().sensor_health["dead"] == 0


def test_a_reload_with_requests_out_loses_none(tmp_path):
    rig = Rig(path := few_meters(tmp_path))
    wander(rig, 20)
    assert rig.queued
    write(tmp_path, path.read_text().replace("1-4", "1-5"))
    counts = wander(on_sighup(rig, path), 400)
    assert len(counts) == 15
    assert rig.gateway.status().links[0].busy > 0.95


def test_an_answer_uses_a_reading_of_a_slot_that_is_still_open(tmp_path):
    rig = Rig(write_site(tmp_path, polls_per_slot=3))
    rig.run(3)
    rig["a"].value = 10.5
    assert len(rig.open_slot()) == 3
    before, reports = rig.gateway.answer("top"), len(rig.reports)
    rig["a"].deliver()
    answer = rig.gateway.answer("top")
    assert (before.value, answer.value) == pytest.approx((10, 10.5), abs=0.05)
    assert (answer.slot, len(rig.reports)) == (before.slot + 1, reports)


def test_check_says_how_full_a_link_is_and_warns_of_a_number_that_does_not_fit(tmp_path, cli):
    run = cli("check", write(tmp_path, METERS), "--offline")
    assert run.out.splitlines()[-1].split() == ["rtu:///dev/null", "40", "100%", "about", "5600ms"]
    assert not run.err
    run = cli("check", write(tmp_path, METERS.replace('"auto"', "10")), "--offline", "--json")
    (link,), (warning,) = run.json()["links"], run.json()["warnings"]
    assert link["asked"] == pytest.approx(7, abs=0.1)
    assert 'set it to "auto", or to 1.4 at most' in warning


def test_a_links_load_allows_for_its_quota(tmp_path, cli):
    text = METERS.replace('"auto"', "10").replace("baud = 9600", 'quota = "q"')
    text = text.replace(', max_age = "1min"', "")
    path = write(tmp_path, text + '[quotas.q]\nrequests = 120\nper = "56s"\n')
    found = cli("check", path, "--offline", "--json").json()
    assert found["links"][0]["asked"] == pytest.approx(0.1, abs=0.002)
    assert "warnings" not in found


def test_the_health_warns_of_a_number_that_does_not_fit(tmp_path):
    rig = Rig(few_meters(tmp_path, "4"))
    for device in rig.devices.values():
        device.seconds = 0.14
    wander(rig, 20)
    assert "polls_per_slot = 4 asks for 280% of the time of rtu:///dev/null" in rig.warnings


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"auto"', '"Auto"', 'polls_per_slot: got "Auto": expected a number or "auto"'),
        ('"auto"', "true", 'expected a number or "auto"'),
        ("baud = 9600", 'quota = "cloud"', r"add a table \[quotas.cloud\]"),
        ("baud = 9600", "link_share = 0", "link_share"),
        ("[clients", '[quotas.q]\nrequests = 0\nper = "1d"\n[clients', "requests"),
        ("[clients", '[quotas.q]\nrequests = 1\nper = "0s"\n[clients', "per"),
        ("[clients", "[quotas.q]\nrequests = 1\n[clients", "per"),
    ],
)
def test_bad_keys_are_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load_site(write(tmp_path, METERS.replace(old, new))).scenario()


def test_a_poll_that_a_quota_could_never_pay_for_is_refused(tmp_path):
    path = few_meters(tmp_path, "1", '[quotas.q]\nrequests = 2\nper = "1h"\n')
    write(tmp_path, path.read_text().replace("baud = 9600", 'quota = "q"'))
    with pytest.raises(InputError, match="a poll takes 3 requests, and its quota allows 2"):
        load_site(path).scenario()


def test_keys_that_do_nothing_and_ages_that_do_not_fit_are_warned_of(tmp_path, cli):
    text = METERS.replace('"1min"', '"2s"') + '[quotas.q]\nrequests = 2\nper = "1h"\n'
    err = cli("check", write(tmp_path, text), "--offline").err
    assert "times the time that rtu:///dev/null has" in err
    assert 'no device has quota = "q"' in err


@pytest.fixture
def host():
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.paths.append(self.path)
            self.send_response(200)
            self.end_headers()
            self.wfile.write(b"5")

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.paths = []
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize("allowance", [1, "auto"])
def test_budgets_and_quotas_survive_being_killed(tmp_path, host, allowance):
    def table(path, **keys):
        return {"http": {"url": f"http://127.0.0.1:{host.server_port}/{path}", **keys}}

    tables = {
        "gateway": {"slot": "50ms", "http": "127.0.0.1:0", "polls_per_slot": allowance},
        "quotas.cloud": {"requests": 20, "per": "1d"},
        **{f"sensors.daily{n}": table(f"daily{n}", polls_per_day=24) for n in range(3)},
        **{f"sensors.cloud{n}": table("cloud", quota="cloud") for n in range(5)},
        "sensors.free": table("free"),
    }
    path = write(tmp_path, toml(tables))
    for _ in range(3):
        with GatewayProcess(path) as gateway:
            enough = host.paths.count("/free") + 15
            wait_for(lambda: host.paths.count("/free") > enough)  # noqa: B023
            (quota,) = gateway.get("/health")["quotas"]
    counts = Counter(host.paths)
    assert [counts[f"/daily{n}"] for n in range(3)] == [1, 1, 1]
    assert 2 <= counts["/cloud"] <= 4  # what it may save up, and no more after each start
    assert quota["spent"] >= counts["/cloud"]


def test_the_demo_races_a_plain_poller(cli):
    report = cli("demo", "--meters", "--slots", "5", "--json").json()
    assert report.keys() >= {"error", "poller_error", "busy", "coverage"}
    assert "--meters has its own site" in cli("demo", "--meters", "--cold").err
