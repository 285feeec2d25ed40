"""The page's history: what it keeps, its file, and its route."""

import math
import shutil
from pathlib import Path

import numpy as np
import pytest

from edgecore.gateway.history import FINE_UP_TO, SPANS, History, Series
from edgecore.gateway.storage.history_file import load_history, prepare_saving

from support.gateway import NEW_YEAR, GatewayProcess, Rig, on_sighup, write_site
from support.serving import ScriptedGateway, Served
from support.unknown import run_served

VERSION_1 = Path(__file__).parents[1] / "fixtures/v1/history"
CODE = Series("point", "code", "")


def add(history, second, series, *numbers):
    history.add(NEW_YEAR + second, history.places_of([series]), np.array([numbers]).T)


def test_a_stretch_keeps_its_last_value_and_its_extremes_and_no_mean():
    history = History()
    add(history, 30, CODE, 512, 512, 512, 512, 512)
    add(history, 60, CODE, 2, 2, 4, math.nan, math.nan)
    add(history, 90, CODE, 2, 2, 2, 2, 2)
    assert len(history.chart(CODE, "hour", NEW_YEAR + 90)) == 3
    assert history.chart(CODE, "day", NEW_YEAR + 90) == [[NEW_YEAR + 90, 2, 2, 512, 2, 512]]


@pytest.mark.parametrize("others", [0, FINE_UP_TO])
def test_each_span_is_covered_in_bounded_memory(others):
    history = History()
    history.places_of(Series("point", str(number), "") for number in range(others))
    end = 9 * 86400
    for second in [*range(0, end - 4200, 600), *range(end - 4200, end + 1, 30)]:
        add(history, second, CODE, *[second] * 5)
    for span, (length, _) in SPANS.items():
        times = [row[0] - NEW_YEAR for row in history.chart(CODE, span, NEW_YEAR + end)]
        assert (times[0], times[-1]) == (end - length, end)
        assert len(history.stretches[span]) == len(times) < (90 if others else 170)


def test_a_clock_that_was_wrong_for_a_while_wipes_nothing():
    history = History()
    for second in (30, -NEW_YEAR, 1e9, 60):
        add(history, second, CODE, *[second] * 5)
    assert [row[1] for row in history.chart(CODE, "hour", NEW_YEAR + 60)] == [30, 60]


def test_version_1_opens_and_is_saved_again(tmp_path):
    path = Path(shutil.copy(VERSION_1, tmp_path))
    for _ in range(2):
        load_history(path, history := History())
        rows = history.chart(Series("point", "Küche", "°C"), "week", NEW_YEAR + 60)
        assert rows == [[NEW_YEAR + 60, 21.5, 20, 22, 21, 21.25]]
        prepare_saving(path, history)()


@pytest.mark.parametrize("content", [b"", b"# edgecore history v1\nxx", b"# edgecore history v2\n"])
def test_a_file_that_cannot_be_used_is_kept_aside(tmp_path, caplog, content):
    (tmp_path / "history").write_bytes(content)
    load_history(tmp_path / "history", History())
    assert (tmp_path / "history.refused").read_bytes() == content
    assert "starts afresh" in caplog.text


def test_it_outlives_a_restart(tmp_path):
    path = write_site(tmp_path, slot="20ms", http="127.0.0.1:0", names="a")
    for value in (3, 4):
        (tmp_path / "driver.py").write_text(f"def read():\n    return {value}{'.0' * (value - 3)}")
        with GatewayProcess(path) as gateway:
            gateway.health_when(lambda now, value=value: now["sensors"][0]["last_value"] == value)
            rows = gateway.get("/history?point=a&span=week")["rows"]
            gateway.process.terminate()
            gateway.process.wait()
    assert (rows[0][4], rows[-1][5]) == (3, 4)


def test_the_engine_is_asked_once_a_stretch_and_a_new_unit_starts_afresh(tmp_path, monkeypatch):
    rig = Rig(write_site(tmp_path, tables={"sensors.a": {"unit": "W"}}))
    looks, points = [], rig.gateway.points
    monkeypatch.setattr(rig.gateway, "points", lambda: looks.append(1) or points())
    with Served(rig.gateway) as site:
        for _ in range(20):
            run_served(site, rig)
            site.get("/health")
        assert len(looks) == 1
        assert site.get("/history?point=a").json()["rows"][-1][4:] == [10, 10]
        rig["a"].value = 0.01
        on_sighup(rig, write_site(tmp_path, tables={"sensors.a": {"unit": "kW"}}))
        run_served(site, rig, 3)
        chart = site.get("/history?point=a&span=day").json()
    assert (chart["unit"], [row[4:] for row in chart["rows"]]) == ("kW", [[0.01, 0.01]])


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("/history", 400),
        ("/history?point=north&answer=top", 400),
        ("/history?point=north&span=year", 400),
        ("/history?point=top", 404),
        ("/history?answer=all", 404),
        ("/history?answer=top", 200),
        ("/live?sort=colour", 400),
        ("/live?most=0", 400),
    ],
)
def test_a_bad_request_is_refused(path, status):
    with Served(ScriptedGateway({"top": "max", "all": "state"})) as site:
        site.finish_slot()
        assert site.get(path).status == status
