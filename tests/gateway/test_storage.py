"""Snapshots and the recording, through the state folder of a gateway on a made-up clock."""

import asyncio
import errno
import hashlib
import os
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from edgecore import InputError
from edgecore.gateway.storage import Storage, snapshots
from edgecore.gateway.storage.snapshot_format import decode, encode
from edgecore.logs import read_log

from support.gateway import NEW_YEAR, Rig, walk, write_site
from support.links import in_event_loop, until

VERSION_1 = Path(__file__).parents[1] / "fixtures/v1/snapshot"


def run_once(path, slots=0, *, at=0.0, value=10.0):
    """Starts a gateway `at` seconds into the year, runs it and stops it."""
    rig = Rig(path, wall=NEW_YEAR + at)
    for device in rig.devices.values():
        device.value = value

    async def run():
        async with Storage(rig.gateway):
            rig.run(slots)

    asyncio.run(run())
    return rig


async def run_and_write(rig, slots):
    rig.run(slots)
    await until(lambda: len(asyncio.all_tasks()) == 1)


def test_a_restart_carries_the_estimate_over_the_downtime(tmp_path):
    path = write_site(tmp_path, walk())
    first = run_once(path, 20, value=11.0)
    second = run_once(path, at=19 + 500)
    before, after = (rig.gateway.estimate("state") for rig in (first, second))
    assert second.gateway.status().started_from == "snapshot"
    assert (after.slot, after.value) == (519, before.value)
    assert (before.stale, after.stale) == (False, True)
    assert after.mse == pytest.approx(before.mse + 500 * 0.01)
    assert second.sensor("a").age == first.sensor("a").age + 500
    assert len(second.run(3)) == 3
    assert (second.reports[0].slot, second.gateway.status().slots.missed) == (519, 0)


@pytest.mark.parametrize("wait", [0.0, 1.6])
def test_a_push_between_the_restore_and_the_first_slot_is_used(tmp_path, wait):
    path = write_site(tmp_path, walk())
    run_once(path, 20, value=11.0)
    rig = run_once(path, at=500)
    rig.clock.now += wait
    rig["b"].push(12.0)
    rig.open_slot()
    assert rig.sensor("b").counts.late == 0
    assert rig.sensor("b").estimate == pytest.approx(12, abs=0.01)


def test_a_quiet_spell_before_the_first_slot_drops_no_push(tmp_path):
    rig = Rig(write_site(tmp_path, walk()))
    rig["a"].push(11.0)
    rig.clock.now += 2.1
    rig["b"].push(12.0)
    assert (rig.sensor("b").counts.late, rig.sensor("b").counts.readings) == (0, 1)


def test_learned_losses_and_timing_survive_a_restart(tmp_path):
    path = write_site(tmp_path, walk(), tables={"clients.top": {"query": "max"}})
    first = Rig(path)
    first["a"].script = [None, 10.0, 10.0] * 50
    for _ in range(12):
        first.run(5)
        first.gateway.ask("top")
    second = Rig(path, wall=first.clock.wall() + 3)
    second.gateway.restore(decode(encode(first.gateway.snapshot())))
    assert second.sensor("a").loss == pytest.approx(first.sensor("a").loss, abs=0.03)
    assert second.sensor("a").loss > 0.1
    assert second.gateway.status().clients[0].period == pytest.approx(5)


@pytest.mark.parametrize(
    ("model", "slot"),
    [(None, "1s"), (walk(["c", "b", "a", "new"]), "1s"), (walk(step=2.0), "2s")],
    ids=["cold", "other sensors", "other slot"],
)
def test_under_another_model_the_last_readings_keep_their_age(tmp_path, model, slot):
    first = run_once(write_site(tmp_path, walk()), 20, value=11.0)
    second = run_once(write_site(tmp_path, model, slot=slot), at=19 + 100, value=11.0)
    sensor = second.sensor("a")
    assert sensor.estimate == pytest.approx(11, abs=0.02)
    seconds = sensor.age * second.gateway.site.gateway.slot_seconds
    assert seconds == pytest.approx(first.sensor("a").age + 100, abs=2)
    second.run(1)
    second["a"].push(11.0)
    assert sensor.high - sensor.low > 5 * (second.sensor("a").high - second.sensor("a").low)


def with_number(name, place, number):
    def damage(content):
        snapshot = decode(content)
        values = np.array(snapshot.fields[name])
        values[place] = number
        return encode(replace(snapshot, fields=snapshot.fields | {name: values}))

    return damage


def without_a_cursor(content):
    snapshot = decode(content)
    snapshot.fields["plan.cursor"] = np.zeros(0)
    return encode(snapshot)


def signed(body):
    return b"edgecore snapshot v1\n" + hashlib.sha256(body).digest() + body


DAMAGE = {
    "it is empty": lambda content: b"",
    "cut short": lambda content: content[: len(content) // 2],
    "it is not a snapshot": lambda content: bytes(len(content)),
    "checksum is wrong": lambda content: content[:-9] + bytes([content[-9] ^ 1]) + content[-8:],
    "last_value holds a number beyond": with_number("sensors.last_value", 1, 1e99),
    "first_size holds a number beyond": with_number("sensors.first_size", 1, 1e99),
    "change holds a number beyond": with_number("sensors.mean_square_change", 1, 1e99),
    "its slot is beyond": with_number("belief.slot", 0, 2**53),
    "plan.cursor is missing": without_a_cursor,
    "is no covariance": with_number("belief.covariance", 1, -1e99),
    "it has version 4": lambda content: content.replace(b" v3\n", b" v4\n"),
    "its content is wrong": lambda content: signed(b"\x80"),
}


@pytest.mark.parametrize(("reason", "damage"), DAMAGE.items(), ids=list(DAMAGE))
def test_a_bad_snapshot_gives_way_to_the_previous_then_the_prior(tmp_path, caplog, reason, damage):
    path = write_site(tmp_path, walk())
    run_once(path, 20, value=11.0)
    run_once(path, 20, at=100, value=12.0)
    for file, source, value in (
        ("snapshot", "previous snapshot", 11),
        ("snapshot.previous", "prior", 10),
    ):
        victim = tmp_path / "state" / file
        victim.write_bytes(damage(victim.read_bytes()))
        caplog.clear()
        rig = run_once(path, at=200)
        assert rig.gateway.status().started_from == source
        assert rig.sensor("a").estimate == pytest.approx(value, abs=0.01)
        assert reason in caplog.text
        assert f"starting from the {source}" in caplog.text


@pytest.mark.parametrize("at", [-NEW_YEAR, -3600, 50], ids=["1970", "behind both", "between"])
def test_a_clock_that_is_behind_the_snapshots_loses_no_learning(tmp_path, at):
    path = write_site(tmp_path)
    run_once(path, 20)
    learned = run_once(path, 20, at=100).gateway.status().learning.readings
    behind = run_once(path, 5, at=at).gateway.status()
    assert (behind.started_from, behind.status) == ("snapshot", "degraded")
    assert "behind the snapshot" in behind.warnings[0]
    later = run_once(path, at=200).gateway.status()
    assert later.learning.readings >= behind.learning.readings > learned > 0
    assert later.warnings == []


@in_event_loop
async def test_the_warning_about_the_clock_ends_when_it_is_set(tmp_path):
    path = write_site(tmp_path, walk())
    await asyncio.to_thread(run_once, path, 3)
    rig = Rig(path, wall=0)
    async with Storage(rig.gateway):
        rig.run(2)
        assert "set the clock" in rig.warnings
        rig.clock.wall_offset += NEW_YEAR + 60
        rig.run(1)
        assert rig.warnings == ""


def test_snapshots_that_were_all_refused_are_not_overwritten(tmp_path):
    path = write_site(tmp_path, walk())
    run_once(path, 3)
    latest = tmp_path / "state/snapshot"
    latest.write_bytes(newer := DAMAGE["it has version 4"](latest.read_bytes()))
    assert run_once(path, 3, at=10).gateway.started_from == "prior"
    assert (tmp_path / "state/snapshot.refused").read_bytes() == newer


def test_no_flipped_bit_goes_unnoticed():
    content = VERSION_1.read_bytes()
    for bit in range(8 * len(content)):
        damaged = bytearray(content)
        damaged[bit // 8] ^= 1 << bit % 8
        with pytest.raises(InputError):
            decode(bytes(damaged))


def test_a_bad_snapshot_does_not_push_out_the_good_one(tmp_path):
    path = write_site(tmp_path, walk())
    run_once(path, 5)
    run_once(path, 5, at=10)
    good = (tmp_path / "state/snapshot.previous").read_bytes()
    (tmp_path / "state/snapshot").write_bytes(b"")
    run_once(path, 5, at=20)
    assert (tmp_path / "state/snapshot.previous").read_bytes() == good


def test_the_version_1_snapshot_opens(tmp_path):
    (tmp_path / "state").mkdir()
    shutil.copy(VERSION_1, tmp_path / "state")
    rig = run_once(write_site(tmp_path, walk()), at=19)
    assert rig.gateway.status().started_from == "snapshot"
    state = rig.gateway.estimate("state")
    assert (state.slot, state.value) == (19, pytest.approx([11, 11, 11], abs=1e-3))
    assert state.mse < 0.03


class PowerCut(BaseException):
    pass


@pytest.mark.parametrize("step", range(4))
def test_a_crash_at_each_step_of_a_save_leaves_a_snapshot(tmp_path, monkeypatch, step):
    snapshot = decode(VERSION_1.read_bytes())
    files = snapshots.SnapshotFiles(tmp_path)
    files.save(snapshot)
    steps = iter(range(4))

    def or_crash(call):
        def wrapped(*arguments):
            if next(steps) == step:
                raise PowerCut
            return call(*arguments)

        return wrapped

    monkeypatch.setattr(os, "fsync", or_crash(os.fsync))
    monkeypatch.setattr(Path, "replace", or_crash(Path.replace))
    with pytest.raises(PowerCut):
        files.save(snapshot)
    found = []
    assert snapshots.SnapshotFiles(tmp_path).restore(found.append, snapshot.time)[1] == []
    assert list(map(encode, found)) == [encode(snapshot)]


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
@in_event_loop
async def test_a_failing_disk_is_reported_and_loses_nothing(tmp_path, monkeypatch, code):
    def fail(_):
        raise OSError(code, os.strerror(code))

    rig = Rig(
        write_site(tmp_path, snapshot_every="60s", tables={"recording": {"flush_every": "1s"}})
    )
    async with Storage(rig.gateway):
        await run_and_write(rig, 70)
        saved = (tmp_path / "state/snapshot").read_bytes()
        with monkeypatch.context() as broken:
            broken.setattr(os, "fsync", fail)
            await run_and_write(rig, 70)
        assert rig.warnings.count(os.strerror(code)) == 2
        assert rig.gateway.answer("top").slot == 139
        assert (tmp_path / "state/snapshot").read_bytes() == saved
        await run_and_write(rig, 70)
        assert rig.warnings == ""
    assert np.isfinite(read_log([tmp_path / "state/readings"]).values).sum() == 210


def test_a_state_folder_that_cannot_be_made_stops_nothing(tmp_path):
    rig = run_once(write_site(tmp_path, state="driver.py/state"), 6)
    assert not rig.gateway.answer("top").stale
    assert "cannot write snapshots in" in rig.warnings


@in_event_loop
async def test_two_gateways_do_not_share_a_folder(tmp_path):
    path = write_site(tmp_path)
    async with Storage(Rig(path).gateway):
        with pytest.raises(InputError, match="another gateway is using"):
            await Storage(Rig(path).gateway).__aenter__()


@in_event_loop
async def test_a_day_of_running_writes_little(tmp_path, monkeypatch):
    written = []

    def write(memory, file):
        written.append(encode(memory))
        file.write(written[-1])

    monkeypatch.setattr(snapshots, "write", write)
    rig = Rig(write_site(tmp_path, walk([f"s{n}" for n in range(20)], step=60.0), slot="1min"))
    async with Storage(rig.gateway):
        for _ in range(24 * 6):
            await run_and_write(rig, 10)
    assert len(written) == 25
    assert sum(map(len, written)) < 70_000
    assert sorted(os.listdir(tmp_path / "state")) == ["snapshot", "snapshot.previous"]


def test_the_recording_is_what_fit_reads_and_names_stay_text(tmp_path):
    names = ["<script>", "=cmd()", "a/b/#", 'Küche "Süd"', "x, y"]
    rig = run_once(write_site(tmp_path, names=names), 50, value=21.0625)
    log = read_log([tmp_path / "state/readings"])
    assert (sorted(log.names), log.step, log.start) == (sorted(names), 1, NEW_YEAR)
    assert [log.names[column] for column in np.nonzero(log.values == 21.0625)[1]] == rig.polls
    [file] = (tmp_path / "state/polls").iterdir()
    assert ",'=cmd()," in file.read_text("utf-8")


@in_event_loop
async def test_the_recording_keeps_to_its_cap_by_dropping_the_oldest(tmp_path):
    rig = Rig(write_site(tmp_path, tables={"recording": {"megabytes": 0.02}}))
    folder = shutil.copytree(VERSION_1.with_name("recording"), tmp_path / "state/readings")
    for device, noise in zip(
        rig.devices.values(), np.random.default_rng(0).normal(size=(3, 2000)), strict=True
    ):
        device.script = noise.tolist()
    async with Storage(rig.gateway):
        for _ in range(5):
            await run_and_write(rig, 400)
            assert sum(file.stat().st_size for file in folder.iterdir()) <= 20_000
    log = read_log([folder])
    assert log.times()[-1] == NEW_YEAR + 1999
    assert np.isfinite(log.values).sum() == len(log.values) > 450
    assert log.start > NEW_YEAR


@in_event_loop
async def test_a_clock_corrected_after_boot_corrects_the_unwritten_readings(tmp_path):
    rig = Rig(write_site(tmp_path), wall=0.0)
    async with Storage(rig.gateway):
        rig.run(10)
        rig.clock.wall_offset += NEW_YEAR
        rig.run(10)
    log = read_log([tmp_path / "state/readings"])
    assert (log.start, len(log.values)) == (NEW_YEAR, 20)
