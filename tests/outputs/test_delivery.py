"""What is sent, and how it waits."""

import asyncio
import shutil
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from edgecore.gateway.serving import ServingSettings, serve
from edgecore.gateway.serving.dispatcher import QueryDispatcher
from edgecore.gateway.serving.metrics import Metrics
from edgecore.outputs import delivery
from edgecore.outputs.backlog import Backlog
from edgecore.outputs.changes import Changes
from edgecore.outputs.delivery import Delivery
from edgecore.outputs.settings import OutputSettings
from edgecore.outputs.writer import AwayError, RejectedError, Row, Writer

from support.gateway import NEW_YEAR, Rig, walk, write_site
from support.links import in_event_loop, until

VERSION_1 = Path(__file__).parents[1] / "fixtures/v1/backlog"


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    for name in ("BATCH_SECONDS", "LONGEST_RETRY", "PATIENCE", "SAVE_SECONDS", "GOODBYE_SECONDS"):
        monkeypatch.setattr(delivery, name, 5.0 if name == "GOODBYE_SECONDS" else 0.005)


class Store(Writer):
    def __init__(self, **settings):
        super().__init__(OutputSettings(**settings), Path())
        self.rows, self.fault, self.hangs = [], None, False

    async def write(self, rows):
        await until(lambda: not self.hangs)
        if self.fault:
            raise self.fault
        self.rows += rows

    async def close(self):
        pass


def rows(first, end):
    return [Row("a", n, n / 7, n / 11, n / 3, False) for n in range(first, end)]


def drained(folder):
    backlog, found = Backlog(folder, 10**6), []
    backlog.open()
    while backlog.bytes:
        found += backlog.oldest()
        backlog.remove_oldest()
    return found


def test_a_row_is_sent_on_a_change_or_a_heartbeat():
    changes = Changes(OutputSettings())

    def admitted(second, value, half_width=0.0):
        row = Row("a", 1000 * second, value, value - half_width, value + half_width, not half_width)
        return changes.admit(row)

    assert [admitted(0, 5), admitted(1, 5), admitted(2, 5.001)] == [True, False, True]
    assert [admitted(10, 5.1, 1), admitted(20, 5.3, 1)] == [False, True]
    assert [admitted(21, 5.3), admitted(70, 5.3, 1), admitted(80, 5.3, 1)] == [True, False, True]


@in_event_loop
async def test_the_backlog_keeps_to_its_limit_and_says_what_it_dropped(tmp_path):
    store, warnings = Store(megabytes=0.01), {}
    store.fault = AwayError("it is away")
    async with Delivery("x", store, tmp_path, warnings.__setitem__) as output:
        output.add(rows(0, 3000))
        await until(lambda: warnings.get("outputs.x full"))
        assert 8000 < sum(file.stat().st_size for file in tmp_path.iterdir()) <= 10_000
        assert output.state.waiting + output.state.dropped == 3000
        store.fault = None
        await until(lambda: not any(warnings.values()))
    assert store.rows == rows(output.state.dropped, 3000)


@in_event_loop
async def test_rows_reach_the_disk_while_a_request_hangs(tmp_path):
    store = Store()
    store.hangs = True
    async with Delivery("x", store, tmp_path / "kept", lambda *_: None) as output:
        output.add(rows(0, 10))
        await until(lambda: output.state.waiting_bytes)
        assert drained(shutil.copytree(tmp_path / "kept", tmp_path / "copy")) == rows(0, 10)
        output.add(rows(10, 20))
        store.hangs = False
    assert set(store.rows) == set(rows(0, 20))


@in_event_loop
async def test_a_failing_disk_is_reported_and_loses_nothing(tmp_path):
    (tmp_path / "file").touch()
    store, warnings = Store(), {}
    store.fault = AwayError("it is away")
    async with Delivery("x", store, tmp_path / "file/x", warnings.__setitem__) as output:
        output.add(rows(0, 10))
        await until(lambda: "cannot keep rows" in (warnings.get("outputs.x disk") or ""))
        store.fault = None
        await until(lambda: not any(warnings.values()))
    assert store.rows == rows(0, 10)


@in_event_loop
async def test_rejected_rows_hold_up_no_others(tmp_path):
    store, warnings = Store(), {}
    store.fault = RejectedError("too old", 2)
    async with Delivery("x", store, tmp_path, warnings.__setitem__) as output:
        output.add(rows(0, 3))
        await until(lambda: output.state.rejected and not output.state.waiting)
        store.fault = None
        output.add(rows(3, 5))
    assert store.rows == rows(3, 5)
    assert "too old" in warnings["outputs.x rejected"]


def test_version_1_opens_and_a_newer_file_is_left_alone(tmp_path):
    folder = shutil.copytree(VERSION_1, tmp_path / "x")
    (newer := folder / "rows-000000000002").write_bytes(b"# edgecore backlog v2\n...")
    assert drained(folder) == [
        Row("north", 1767225600000, 21.5, 21.5, 21.5, True),
        Row('Küche "Süd"', 1767225610000, -0.25, -1.0, 0.5, False),
    ]
    assert list(folder.iterdir()) == [newer]


def test_damage_anywhere_costs_only_its_own_frame(tmp_path):
    backlog = Backlog(tmp_path, 10**6)
    for first in (0, 2, 4):
        backlog.append(rows(first, first + 2))
    (file,) = tmp_path.iterdir()
    content = file.read_bytes()
    for place in range(len(b"# edgecore backlog v1\n"), len(content)):
        file.write_bytes(content[:place] + bytes([content[place] ^ 4]) + content[place + 1 :])
        assert len(set(drained(tmp_path)) & set(rows(0, 6))) == 4
        file.write_bytes(content[:place])
        assert drained(tmp_path) in (rows(0, 0), rows(0, 2), rows(0, 4))


@in_event_loop
async def test_a_gateway_sends_readings_and_estimates_but_no_guess(tmp_path, monkeypatch):
    rig, store = Rig(write_site(tmp_path, walk()), push_only="c"), Store(heartbeat="10s")
    rig["a"].script, rig["b"].delay = [10.0, 10.125, 500.0, 10.25], 2
    rig["a"].value, looks, points = 10.25, [], rig.gateway.points
    monkeypatch.setattr(rig.gateway, "points", lambda: looks.append(1) or points())
    output = Delivery("x", store, tmp_path / "x", rig.gateway.warn)
    async with output, serve(rig.gateway, ServingSettings(), http=None, outputs=[output]):
        for slot in range(25):
            rig.run()
            if slot % 10 == 1:
                await until(lambda slot=slot: len(looks) > slot // 10)
                await asyncio.sleep(0.02)
    assert len(looks) == 3
    read = [row for row in store.rows if row.point == "a" and row.measured]
    assert [row.value for row in read[:3]] == [10, 10.125, 10.25]
    assert all(row.low == row.value == row.high for row in read)
    late = next(row for row in store.rows if row.point == "b" and row.measured)
    polled_in = next(each.slot for each in rig.reports if "b" in [p.sensor for p in each.polls])
    assert late.milliseconds == 1000 * (NEW_YEAR + polled_in)
    assert {row.point for row in store.rows} == {"a", "b"}

    dispatcher = QueryDispatcher(rig.gateway, ServingSettings().limits, [output])
    parts = [part.decode() async for part in await Metrics(dispatcher).render()]
    families = text_string_to_metric_families("".join(parts))
    samples = {s.name: s.value for f in families for s in f.samples if s.labels.get("output")}
    assert samples["edgecore_output_sent_rows_total"] == len(store.rows)
    assert (samples["edgecore_output_up"], samples["edgecore_output_waiting_rows"]) == (1, 0)


@in_event_loop
async def test_a_point_that_is_left_alone_gets_its_estimate_on_the_heartbeat(tmp_path):
    rig, store = Rig(write_site(tmp_path, walk()), push_only="c"), Store(heartbeat="10s")
    output = Delivery("x", store, tmp_path / "x", rig.gateway.warn)
    async with output, serve(rig.gateway, ServingSettings(), http=None, outputs=[output]):
        rig.run()
        rig["c"].push(11.0)
        rig.run(10)
        await until(lambda: len([row for row in store.rows if row.point == "c"]) == 2)
    read, estimate = (row for row in store.rows if row.point == "c")
    assert (read.value, read.measured, estimate.measured) == (11, True, False)
    assert estimate.milliseconds == 1000 * (NEW_YEAR + 10)
    assert (estimate.value, estimate.low) == (rig.sensor("c").estimate, rig.sensor("c").low)
