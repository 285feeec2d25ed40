"""The promises and the polls' reasons in the site file, the gateway, `check` and `replay`."""

import asyncio

import numpy as np
import pandas as pd
import pytest

from edgecore import InputError
from edgecore.gateway.storage import Storage

from support.gateway import NAMES, Rig, site_from_text, walk, write_site
from support.sites import as_log, rooms, write_csv

PLANT = """
gateway.slot = "2s"

[sensors.door]
max_age = "1min"

[devices.roof]
max_age = "5min"
within = 0.5
quantities.power = { max_age = "7s", within = 20 }
quantities.temperature = {}
"""


def promising(folder, keys, query="max every 3", names=NAMES, model=None, **gateway):
    tables = {f"sensors.{name}": keys for name in names} | {"clients.top": {"query": query}}
    return write_site(folder, model, tables=tables, **gateway)


def test_a_quantitys_keys_come_before_its_devices(tmp_path):
    deployment = site_from_text(tmp_path, PLANT).scenario().deployment
    assert deployment.max_age == {"door": 30, "roof.power": 3, "roof.temperature": 150}
    assert deployment.within == {"roof.power": 20, "roof.temperature": 0.5}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[sensors.a]\nmax_age = 'soon'", "sensors.a.max_age"),
        ("[sensors.a]\nmax_age = 60", "sensors.a.max_age"),
        ("[sensors.a]\nmax_age = '0s'", "longer than zero"),
        ("[sensors.a]\nmax_age = '200ms'", "shorter than the slot of 1s"),
        ("[devices.d]\nmax_age = 'x'\nquantities.t = {}", "devices.d.max_age"),
        ("[devices.d]\nquantities.t = { within = 0 }", "quantities.t.within"),
        ("[sensors.a]\nwithin = nan", "sensors.a.within"),
        ("[sensors.a]\nwithin = inf", "write a finite number"),
        ("[sensors.a]\nwithin = '0.3'", "expected a number"),
    ],
)
def test_a_bad_promise_is_named(tmp_path, text, expected):
    with pytest.raises(InputError) as refusal:
        site_from_text(tmp_path, text)
    assert expected in str(refusal.value)


def test_check_and_health_say_how_many_polls_the_ages_need(tmp_path, cli):
    path = promising(tmp_path, {"max_age": "2s"})
    said = "needs 1.5 polls a slot and the allowance is 1, so every age is 1.5 times as long"
    assert said in cli("check", path, "--offline").err
    assert said in cli("check", path, "--offline", "--json").json()["warnings"][0]
    assert said in Rig(path).warnings
    path = promising(tmp_path, {"max_age": "2s"}, polls_per_slot=1.5)
    assert cli("check", path, "--offline").err == ""
    (rig := Rig(path)).run(20)
    assert rig.warnings == ""


def test_a_dead_devices_age_is_no_longer_asked_of_the_allowance(tmp_path):
    rig = Rig(promising(tmp_path, {"max_age": "2s"}, polls_per_slot=1.2))
    assert "needs 1.5" in rig.warnings
    rig["c"].value = None
    rig.run(40)
    assert "max_age" not in rig.warnings


def test_health_names_a_sensor_while_it_is_too_old(tmp_path):
    rig = Rig(promising(tmp_path, {"max_age": "6s"}, "max of a every 1", model=walk()))
    rig.run(20)
    rig["c"].script = [None]
    while rig["c"].script:
        assert rig.warnings == ""
        rig.run()
    rig.open_slot()
    assert rig.warnings == "older than `max_age`: 'c'"
    for device in rig.devices.values():
        device.deliver()
    rig.run(2)
    assert rig.warnings == ""


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"within": 0.3}, "`within` does nothing for 'a'"),
        ({"max_age": "1s"}, "leaves none for 'b', 'c'"),
        ({"max_age": "9s", "python": None, "mqtt": {"topic": "a"}}, "'a', which only pushes"),
        (
            {
                "max_age": "9s",
                "python": None,
                "mqtt": {"request": "ask", "reply": "a", "polls_per_day": 24},
            },
            "own budget",
        ),
    ],
)
def test_check_warns_of_a_promise_that_does_not_work(tmp_path, cli, keys, said):
    tables = {"sensors.a": keys, "mqtt": {"url": "mqtt://127.0.0.1:1883"}}
    done = cli("check", write_site(tmp_path, tables=tables), "--offline")
    assert (done.status, said in done.err) == (0, True), done.err


def test_the_recording_has_each_poll_with_its_reason(tmp_path):
    rig = Rig(promising(tmp_path, {"max_age": "5s", "within": 9}, "each every 1"))
    rig["b"].script = [10.0, None]

    async def run():
        async with Storage(rig.gateway):
            rig.run(40)

    asyncio.run(run())
    [file] = (tmp_path / "state/polls").iterdir()
    stored = pd.read_csv(file)
    shown = [(poll.sensor, poll.reason) for report in rig.reports for poll in report.polls]
    assert list(zip(stored.sensor, stored.reason, strict=True)) == shown
    assert {"first reading", "max age"} <= set(stored.reason)


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    """Its last column moves ten times as much as the others."""
    values = (rooms(rows=800) * [1, 1, 1, 1, 1, 10]).round(4)
    return write_csv(tmp_path_factory.mktemp("log") / "log.csv", as_log(values))


@pytest.mark.parametrize("start", [["--cold"], []], ids=["cold", "fitted"])
def test_replay_keeps_a_max_age_and_gives_the_reasons(cli, log, tmp_path, start):
    flags = ["--query", "top=max every 1", "--max-age", "90min", "--polls", tmp_path / "p.csv"]
    assert cli("replay", log, *start, *flags).status == 0
    polls = pd.read_csv(tmp_path / "p.csv")
    assert polls.groupby("sensor").slot.diff().max() == 9
    assert {"top", "max age"} <= set(polls.reason)


@pytest.mark.parametrize(
    ("age", "status", "said"),
    [("30min", 0, "needs 2 polls a slot"), ("1min", 2, "a row every 10min"), ("x", 2, "--max-age")],
)
def test_replay_says_what_is_wrong_with_an_age(cli, log, age, status, said):
    done = cli("replay", log, "--cold", "--query", "max every 5", "--max-age", age)
    assert (done.status, said in done.err) == (status, True), done.err


@pytest.mark.parametrize("kind", ["each", "state"])
def test_the_polls_needed_keep_every_point_within(cli, tmp_path, kind):
    values = (rooms(rows=4000) * [1, 1, 1, 1, 1, 10]).round(4)
    log = write_csv(tmp_path / "log.csv", as_log(values))
    command = ["replay", log, "--cold", "--query", f"{kind} every 1"]
    [need] = cli(*command, "--within", f"{kind}=4", "--json").json()["polls_needed"]
    assert need["by_point"]
    cli(*command, "--polls-per-slot", need["polls_per_slot"], "--estimates", tmp_path / "e.csv")
    shown = pd.read_csv(tmp_path / "e.csv").pivot(index="slot", columns="sensor", values="value")
    truth = pd.read_csv(log, index_col=0)
    errors = np.abs(shown[truth.columns].to_numpy() - truth.to_numpy())[20:]
    assert (errors <= 4).mean(axis=0).min() == pytest.approx(0.9, abs=0.04)
