"""New sensors, models and policies on SIGHUP."""

import asyncio

import numpy as np
import pytest

from edgecore import InputError
from edgecore.engine.memory import recall
from edgecore.gateway import loop
from edgecore.gateway.reloading import reload_site

from support.gateway import Rig, walk, write_site


def reload(rig):
    asyncio.run(reload_site(rig.gateway))


def test_a_new_policy_keeps_the_estimate(tmp_path):
    rig = Rig(write_site(tmp_path, walk()))
    rig.run(10)
    before = rig.gateway.estimate("state")
    write_site(tmp_path, walk(), policy="max-age")
    reload(rig)
    assert rig.gateway.estimate("state") == before
    assert (rig.gateway.status().policy, rig.warnings) == ("max-age", "")


def test_a_cold_gateway_takes_its_first_model_without_a_restart(tmp_path):
    rig = Rig(write_site(tmp_path))
    rig["a"].value, rig["a"].delay = 12.0, 1
    rig.run(10)  # the last poll is still unanswered
    write_site(tmp_path, walk(["c", "b", "a"]))
    reload(rig)
    assert (rig.gateway.status().cold, rig.gateway.status().policy) == (False, "lookahead")
    assert rig.sensor("a").estimate == pytest.approx(12, abs=0.05)
    rig.run(10)
    assert (rig.gateway.answer("top").likeliest, rig.sensor("a").counts.late) == ("a", 0)
    assert [report.slot for report in rig.reports[:19]] == list(range(19))


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda folder: (folder / "model.json").write_text("{"), "model.json"),
        (lambda folder: (folder / "model.json").unlink(), "model.json"),
        (lambda folder: walk(["x", "y"]).save(folder / "model.json"), "none of the site's sensors"),
        (
            lambda folder: write_site(folder, walk(), tables={"sensors.d": {}}),
            "d: this sensor has no",
        ),
        (
            lambda folder: write_site(folder, tables={"sensors.d": {"mqtt": {"topic": "t"}}}),
            "add an [mqtt] table",
        ),
        (lambda folder: (folder / "site.toml").write_text("[gateway"), "not valid TOML"),
    ],
)
def test_a_bad_site_leaves_the_gateway_as_it_was(tmp_path, spoil, reason):
    model = walk()
    rig = Rig(write_site(tmp_path, model))
    rig.run(10)
    before = rig.gateway.estimate("state")
    spoil(tmp_path)
    reload(rig)
    assert rig.gateway.estimate("state") == before
    assert "runs on as it was" in rig.warnings
    assert reason in rig.warnings
    write_site(tmp_path, model)
    reload(rig)
    assert rig.warnings == ""


@pytest.mark.parametrize("refuser", ["policy", "state"])
def test_a_refused_engine_loses_nothing_of_what_the_old_one_knew(tmp_path, monkeypatch, refuser):
    rig = Rig(write_site(tmp_path))
    rig["a"].script = [10.0, 11.0, 13.0, 12.0] * 10
    rig.run(40)
    before, refusals = dict(rig.gateway.snapshot().fields), [InputError("it is damaged")]
    write_site(tmp_path, names="abcd", **{"policy": "gone.tflite"} if refuser == "policy" else {})

    def refuse_once(*arguments, **options):
        recall(*arguments, **options)
        if refusals:
            raise refusals.pop()

    if refuser == "state":
        monkeypatch.setattr(loop, "recall", refuse_once)
    reload(rig)
    assert "runs on as it was" in rig.warnings
    np.testing.assert_equal(dict(rig.gateway.snapshot().fields), before)
    assert set(rig.run(30)) == set("abc")


def test_a_reload_keeps_one_copy_of_the_devices_that_are_unchanged(tmp_path):
    rig = Rig(write_site(tmp_path))
    before = rig.gateway.site.devices
    write_site(tmp_path, tables={"sensors.b": {"unit": "W"}})
    reload(rig)
    pairs = zip(before, rig.gateway.site.devices, strict=True)
    assert [old is new for old, new in pairs] == [True, False, True]
    assert rig.sensor("b").unit == "W"


def test_changes_that_need_a_restart_are_named(tmp_path):
    rig = Rig(write_site(tmp_path, walk()))
    write_site(
        tmp_path, walk(), tables={"recording": {"megabytes": 2}, "clients.top": {"weight": 3}}
    )
    reload(rig)
    assert rig.warnings == "other changes in [recording] need a restart"
    assert rig.gateway.site.clients["top"].weight == 3


def test_a_new_sensor_that_changes_a_clients_unit_is_warned_of_and_the_cure_works(tmp_path):
    tables = {"sensors.b": {"unit": "W"}, "clients.top": {"alert": {"on": 5, "off": 4}}}
    rig = Rig(write_site(tmp_path, names="b", tables=tables))
    tables["sensors.a"] = {"unit": "kW"}
    write_site(tmp_path, names="ab", tables=tables)
    reload(rig)
    assert "now works in kW" in rig.warnings
    assert 'unit = "W"' in rig.warnings
    tables["clients.top"]["unit"] = "W"
    write_site(tmp_path, names="ab", tables=tables)
    reload(rig)
    assert (rig.gateway.answer("top").unit, rig.warnings) == ("W", "")
