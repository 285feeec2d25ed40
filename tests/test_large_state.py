"""A large site's state is saved and carried over with no copy of it in memory."""

import errno
import os
import tracemalloc

import numpy as np
import pytest

from edgecore import Engine, InputError
from edgecore.engine.fields import PIECE
from edgecore.engine.memory import recall, remember
from edgecore.engine.spool import LARGE_SITE, Spool, SpooledField
from edgecore.gateway.storage.snapshots import SnapshotFiles

NAMES = [f"s{n}" for n in range(LARGE_SITE)]
WIDE_FIELDS = (
    "learning.belief.sensors.own_roots",
    "learning.sensors.history_values",
    "points.sensors.habits",
    "sensors.last_value",
)


def cold(names):
    return Engine.cold(names, ["mean every 5"], policy="round-robin", polls_per_slot=1000)


@pytest.fixture(scope="module")
def engine():
    engine, random = cold(NAMES), np.random.default_rng(0)
    for slot in range(36):
        engine.open_slot(slot, 1.7e9 + 60 * slot)
        shared = random.normal()
        for sensor in engine.plan():
            engine.receive(sensor, [sensor + shared + random.normal()])
        engine.close_slot()
    engine.learn()
    return engine


@pytest.fixture(scope="module")
def details(engine):
    return engine.state().details


def test_a_snapshot_is_exact_and_holds_only_pieces_in_memory(engine, details, tmp_path):
    restored, files = cold(NAMES), SnapshotFiles(tmp_path)
    tracemalloc.start()
    try:
        files.save(remember(engine, folder=tmp_path))
        found = files.restore(lambda memory: recall(restored, memory, folder=tmp_path), 2e9)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert found == ("snapshot", [])
    assert peak < sum(each.nbytes for each in details.values()) / 5
    for name, values in restored.state().details.items():
        assert np.array_equal(values, details[name]), name
    assert os.listdir(tmp_path) == ["snapshot"]


@pytest.mark.parametrize("is_shuffled", [False, True])
def test_each_sensor_takes_its_rows_to_its_new_place(engine, details, tmp_path, is_shuffled):
    order = np.random.default_rng(0).permutation(len(NAMES)) if is_shuffled else range(len(NAMES))
    kept = [n for n in order if n % 700 != 3]
    changed = cold(["new", *(NAMES[n] for n in kept)])
    recall(changed, remember(engine, folder=tmp_path), folder=tmp_path)
    after = changed.state().details
    for name in WIDE_FIELDS:
        rows = after[name].reshape(1 + len(kept), -1)
        assert rows[1:].any(), name
        assert np.array_equal(rows[1:], details[name].reshape(len(NAMES), -1)[kept]), name
    assert changed.sensor_record(0).last_value is None


def test_what_a_full_disk_does_not_take_stays_in_memory(engine, details, tmp_path, monkeypatch):
    pwrite = os.pwrite

    def fill_up(file, content, place):
        if place > 10**6:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return pwrite(file, content[:100_000], place)

    monkeypatch.setattr(os, "pwrite", fill_up)
    for name, values in remember(engine, folder=tmp_path).fields.items():
        assert np.array_equal(values, details[name]), name


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="reads /proc")
def test_the_file_goes_with_the_memory(engine, tmp_path):
    def open_files():
        links = (os.path.realpath(each.path) for each in os.scandir("/proc/self/fd"))
        return sum(link.startswith(str(tmp_path)) for link in links)

    memory = remember(engine, folder=tmp_path)
    assert open_files() == 1
    del memory
    assert open_files() == 0


@pytest.mark.parametrize("place", [0, PIECE, 2 * PIECE])
def test_nan_in_any_piece_shows(place):
    field = SpooledField(Spool(None, 0), is_single=True)
    for first, room in enumerate(field.rooms(2 * PIECE + 1)):
        room[:] = 1.0
        room[0] = np.nan if first * PIECE == place else 2.0
    assert not field.is_finite


def test_a_refused_memory_leaves_an_engine_that_runs():
    first, second = cold(["a", "b"]), cold(["a", "b"])
    first.advance()
    memory = remember(first)
    memory.fields["timeline.updates"] = -5
    with pytest.raises(InputError, match="timeline is damaged"):
        recall(second, memory)
    second.advance()
    assert (second.slot, second.observe(0, 1.0)) == (0, True)
