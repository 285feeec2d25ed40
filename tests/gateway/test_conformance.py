"""The live gateway and a replay meet the same events, and must poll and answer alike."""

import asyncio
import csv
from dataclasses import dataclass, field

import numpy as np
import pytest

from edgecore import Kind, Model, Warp
from edgecore.engine.memory import recall, remember
from edgecore.evaluation.rollout import rollout
from edgecore.gateway.reloading import reload_site
from edgecore.gateway.storage.snapshot_format import decode, encode
from edgecore.model.tuning import Tuning
from edgecore.scenarios.world import Recording
from edgecore.site import load_site

from support.gateway import NEW_YEAR, Rig, toml
from support.sites import as_log, write_csv

DEVICES = {"hall": ("t", "rh"), "attic": ("t", "rh"), "cellar": ("t",), "porch": ("t",)}
JOINER = {"shed": ("t", "rh")}
ROWS, CHANGE_AT, DOWNTIME = 240, 120, 30
PUSHED = -1


def names_of(devices):
    return [f"{device}.{quantity}" for device in devices for quantity in devices[device]]


FITTED, COLUMNS = names_of(DEVICES), names_of(DEVICES | JOINER)


def fitted_model():
    size = len(FITTED)
    members = {kind: [name for name in FITTED if name.endswith(kind)] for kind in ("t", "rh")}
    return Model(
        0.97 * np.eye(size),
        0.02 * np.eye(size) + 0.02,
        sensor_noise=0.01,
        covariance=1,
        level=[10 if name.endswith("t") else 9 for name in FITTED],
        cycle=np.full((2, size), 0.1),
        sensors=FITTED,
        devices=[name.split(".")[0] for name in FITTED],
        kinds={"t": Kind(members["t"], "°C"), "rh": Kind(members["rh"], "%", Warp(0, 40))},
        step=1.0,
        tuning=Tuning(age_cap=20, longest_rest=4, adaptation=0.05, least_noise=0.2),
    )


@dataclass
class Events:
    """What the devices send and when, and how the site is set up and changed."""

    readings: np.ndarray
    delays: dict = field(default_factory=dict)  # a column for each device
    keys: dict = field(default_factory=dict)  # by device, or "gateway"
    change: str | None = None  # "join", "restart", or both
    asks_each: bool = False
    fitted: bool | str = True  # or "learning"
    quota: dict | None = None  # for the cellar and the porch

    def column(self, name):
        return self.readings[:, COLUMNS.index(name)]

    def delay(self, device):
        return self.delays.setdefault(device, np.zeros(ROWS))

    def write_site(self, folder, joined):
        (folder / "driver.py").write_text("def read():\n    return {}\n")
        gateway = {"http": "off", "samples": 256, **self.keys.get("gateway", {})}
        if self.fitted:
            fitted_model().save(folder / "model.json")
            gateway |= {"model": "model.json", "learn": self.fitted == "learning"}
        tables = {
            "gateway": gateway,
            "mqtt": {"url": "mqtt://127.0.0.1:1883"},
            "clients.hottest": {"query": "max of *.t every 5"},
            "clients.damp": {"query": "count 9.. of *.rh every 7 from 3"},
        }
        if self.quota:
            tables["quotas.cloud"] = self.quota
        if self.asks_each:
            del tables["clients.damp"]
            tables["clients.hottest"]["tolerance"] = 5
            tables["clients.all"] = {"query": "each every 2", "tolerance": 0.6}
        for device, quantities in (DEVICES | JOINER if joined else DEVICES).items():
            keys = dict(self.keys.get(device, {}))
            each = keys.pop("each", {})
            address = {"mqtt": {"topic": device}} if keys.pop("push", 0) else {}
            places = {name: {"value": name} for name in quantities}
            if "modbus" in keys:  # so far apart that each is a request
                places = {name: {"input_register": 200 * n} for n, name in enumerate(quantities)}
            elif not address:
                address = {"mqtt": {"request": f"ask/{device}", "reply": device}}
                if self.quota and device in ("cellar", "porch"):
                    address["mqtt"]["quota"] = "cloud"
            tables[f"devices.{device}"] = {
                **address,
                "quantities": {name: places[name] | each for name in quantities},
                **keys,
            }
        (folder / "site.toml").write_text(toml(tables))
        return folder / "site.toml"

    @property
    def parts(self):
        """The rows that run before and after the change."""
        if not self.change:
            return [range(ROWS)]
        return [range(CHANGE_AT), range(CHANGE_AT + DOWNTIME * ("restart" in self.change), ROWS)]


def calm(fitted=True):
    steps = np.random.default_rng(3).standard_normal((ROWS, len(COLUMNS) + 1))
    values = np.zeros((ROWS, len(COLUMNS)))
    for row in range(1, ROWS):
        values[row] = 0.97 * values[row - 1] + 0.14 * (steps[row, 1:] + steps[row, 0])
    values += [10 if name.endswith("t") else 9 for name in COLUMNS]
    return Events(values.round(4), fitted=fitted)


def spikes(events):
    events.column("attic.t")[30::11] += 40
    events.column("cellar.t")[200:] += 25  # a true step


def losses(events):
    events.readings[::4] = np.nan
    events.column("cellar.t")[20:110] = np.nan  # it dies, and comes back
    events.column("hall.rh")[10:] = np.nan  # one quantity of two


def late_replies(events):
    events.delay("attic")[:100] = 2
    events.delay("hall")[40:60] = 17  # too late to use
    events.delay("cellar")[160:220] = 5


def pushes(events):
    events.keys["porch"] = {"push": True}
    events.delay("porch")[:] = PUSHED
    events.column("porch.t")[np.arange(ROWS) % 3 > 0] = np.nan
    events.column("porch.t")[60] += 30


def a_disabled_sensor(events):
    events.keys["cellar"] = {"enabled": False}


def settings(events):
    events.keys["gateway"] = {"confidence": 0.5, "polls_per_slot": 1.5, "seed": 7}
    events.keys["hall"] = {"cost": 2, "each": {"valid": [8.5, 10.5]}}
    events.keys["attic"] = {"mqtt": {"request": "ask", "reply": "attic", "polls_per_day": 9000}}


def lies(events):
    events.column("hall.t")[90:200] = events.column("hall.t")[89]
    events.column("attic.rh")[60:75] = 850


def promises(events):
    events.asks_each = True
    events.keys["cellar"] = {"max_age": "6s"}
    events.keys["attic"] = {"max_age": "15s", "each": {"within": 0.3}}
    events.column("cellar.t")[50:90] = np.nan
    events.delay("attic")[150:180] = 2
    events.change = "join and restart"


def a_join(events):
    events.change = "join"


def a_restart(events):
    events.change = "restart"


def everything(events):
    for add in (spikes, losses, late_replies, pushes, settings, lies):
        add(events)
    events.change = "join and restart"


def a_quota(events):
    events.quota = {"requests": 12, "per": "1min"}


def on_links(events):
    """Two devices share a bus with no time for all their requests, and one spans slots."""
    events.keys["gateway"] = events.keys.get("gateway", {}) | {"polls_per_slot": "auto"}
    bus = {"url": "rtu:///dev/null", "request_gap": "370ms"}
    dongle = {"url": "tcp://127.0.0.1", "request_gap": "1710ms", "link_share": 0.8}
    addresses = {"hall": bus | {"unit": 1}, "attic": bus | {"unit": 2}, "cellar": dongle}
    for device, address in addresses.items():
        keys = {k: v for k, v in events.keys.get(device, {}).items() if k not in ("mqtt", "cost")}
        events.keys[device] = keys | {"modbus": address}


def run_live(events, folder):
    polls, answers, rig = {}, {}, None
    for part, rows in enumerate(events.parts):
        path = events.write_site(folder, joined=part and "join" in events.change)
        if rig and "restart" not in events.change:
            asyncio.run(reload_site(rig.gateway))
        else:
            stopped, rig = rig, Rig(path, wall=NEW_YEAR + rows.start)
            if stopped:
                rig.gateway.restore(decode(encode(stopped.gateway.snapshot())))
        for row in rows:
            for name, device in rig.devices.items():
                cells = {
                    each: events.column(each)[row] for each in COLUMNS if each.startswith(name)
                }
                device.value, device.delay = cells, events.delay(name)[row]
            polls[row] = rig.open_slot()
            rig.play_links()
            on_time = [name for name in polls[row] if name in rig.devices and rig[name].delay == 0]
            for name in on_time:
                rig[name].deliver()
            for name, device in rig.devices.items():
                if name not in on_time:
                    device.deliver()
                if device.delay == PUSHED:
                    device.push(device.value)
            rig.finish_slot()
            if row % 3:  # a replay learns as each slot begins, and a gateway whenever it is idle
                rig.gateway.learn()
            assert rig.reports[-1].slot == row
            for client in rig.reports[-1].due:
                answer = rig.gateway.ask(client)
                numbers = answer.value, answer.low, answer.high, answer.mse
                if isinstance(answer.value, list):  # a replay keeps the means over the points
                    numbers = [np.nanmean(np.array(each, float)) for each in numbers[:3]]
                answers[row, client] = [number for number in numbers if number is not None]
    return polls, answers


def by_device(polls, owner):
    """A gateway sends a device's requests together."""
    owners = list(map(owner, polls))
    return sorted(polls, key=lambda name: owners.index(owner(name)))


def run_replay(events, folder):
    polls, answers, engine = {}, {}, None
    for part, rows in enumerate(events.parts):
        site = load_site(events.write_site(folder, joined=part and "join" in events.change))
        scenario, stopped = site.scenario(), engine
        engine, devices = scenario.engine(site.policy), list(scenario.model.device_sensors)
        if stopped:
            recall(engine, remember(stopped))
            engine.open_slot(rows.start - 1, NEW_YEAR + rows.start - 1)
            engine.close_slot()
        recording = Recording(
            np.column_stack([events.column(name) for name in scenario.model.sensors]),
            NEW_YEAR,
            first_rows=[rows.start],
            delays=np.column_stack([events.delay(scenario.pools.owner(d)) for d in devices]),
        )
        trace = rollout(scenario, engine, recording=recording, slots=len(rows))
        measures = np.stack([trace.value, trace.low, trace.high, trace.mse], axis=-1)[0]
        for step, row in enumerate(rows):
            polls[row] = [devices[device] for device in trace.polls[0, step] if device >= 0]
            polls[row] = by_device(polls[row], scenario.pools.owner)
            for index in np.flatnonzero(trace.asked[0, step]):
                # For `each`, a trace holds its absolute cost in place of the MSE.
                is_each = scenario.clients[index].query.kind == "each"
                numbers = measures[step, index, : 3 if is_each else 4].tolist()
                answers[row, scenario.clients[index].name] = [] if np.isnan(numbers[0]) else numbers
    return polls, answers


CASES = [spikes, losses, late_replies, pushes, a_disabled_sensor, settings, a_join, a_restart]


@pytest.mark.parametrize("fitted", [True, "learning", False], ids=["fixed", "learning", "cold"])
@pytest.mark.parametrize("add", [*CASES, lies, promises, a_quota, everything])
def test_the_gateway_and_a_replay_poll_and_answer_alike(tmp_path, add, fitted):
    add(events := calm(fitted))
    check_alike(events, tmp_path)


@pytest.mark.parametrize("fitted", [True, False], ids=["fixed", "cold"])
@pytest.mark.parametrize("add", [losses, late_replies, promises, a_quota, everything])
def test_they_do_so_on_links_too(tmp_path, add, fitted):
    add(events := calm(fitted))
    on_links(events)
    polls = check_alike(events, tmp_path)
    assert {"hall.t…", "hall.rh…", "cellar"} <= {name for row in polls.values() for name in row}


def check_alike(events, tmp_path):
    polls, answers = run_live(events, tmp_path)
    replayed_polls, replayed_answers = run_replay(events, tmp_path)
    assert polls == replayed_polls
    assert answers.keys() == replayed_answers.keys()
    for key, numbers in answers.items():
        assert numbers == pytest.approx(replayed_answers[key], rel=1e-6, abs=1e-9), key
    assert (polls, answers) != run_replay(calm(events.fitted), tmp_path)  # they made a difference
    return polls


def test_the_replay_command_is_that_replay(tmp_path, cli):
    events = calm()
    for add in (spikes, losses, a_disabled_sensor, settings):
        add(events)
    polls, answers = run_live(events, tmp_path)
    log = write_csv(tmp_path / "log.csv", as_log(events.readings, COLUMNS, step=1, start=NEW_YEAR))
    files = "--answers", tmp_path / "answers.csv", "--polls", tmp_path / "polls.csv"
    assert cli("replay", log, "--site", tmp_path, *files).status == 0
    replayed_answers, replayed_polls = (
        list(csv.DictReader(path.read_text().splitlines())) for path in files[1::2]
    )
    assert [(int(row["slot"]), row["sensor"]) for row in replayed_polls] == [
        (row, device) for row in polls for device in polls[row]
    ]
    assert len(replayed_answers) == len(answers)
    for row in replayed_answers:
        numbers = [float(row[key]) for key in ("value", "low", "high")]
        assert numbers == pytest.approx(answers[int(row["slot"]), row["client"]][:3], rel=1e-6)
